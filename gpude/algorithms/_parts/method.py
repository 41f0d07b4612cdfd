"""What the loop asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, Generic, Protocol, Self, TypeAlias, TypeVar, get_args

import numpy as np

from gpude_backends.records import Array, Footprint, Tree
from gpude_problems.inputs import real_number, truth_value, unknown, whole_number

from .closeness import collapsed
from .step import Members, Phase, Shape, Step

FOREVER = 1 << 62
Check = Callable[[str, Any], Any]  # (a setting's name, what the user gave) -> its value


class HasMembers(Protocol):
    @property
    def members(self) -> Members: ...


StateT = TypeVar("StateT", bound=HasMembers)  # a named tuple of arrays, which lasts from step to step
MemoT = TypeVar("MemoT")  # the arrays that `ask` leaves for `tell`, or None


def number(low: float, high: float) -> Check:
    return lambda name, value: real_number(name, value, low, high)


def interval(low: float, high: float) -> Check:
    def check(name: str, value: Any) -> tuple[float, float]:
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise TypeError(f"{name} must be a pair (least, greatest), not {value!r}")
        least = real_number(name, value[0], low, high)
        return least, real_number(f"the greatest {name}", value[1], least, high)

    return check


def one_of(known: Collection[str]) -> Check:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in known:
            raise ValueError(unknown(name, value, known))
        return value

    return check


def optional_count(name: str, value: Any) -> int | None:
    return None if value is None else whole_number(name, value, 1)


flag = truth_value
SCALE, RATE, RULE = number(0, 2), number(0, 1), one_of(("feasibility", "epsilon"))


@dataclass(frozen=True, kw_only=True)
class Method(ABC, Generic[StateT, MemoT]):
    """Frozen settings with pure `init`, `ask` and `tell`."""

    checks: ClassVar[dict[str, Check]]  # one for each setting
    size: ClassVar[int] = 50
    fewest: ClassVar[int] = 6
    generations: ClassVar[int] = 1000
    batches: ClassVar[int] = 1  # steps in a generation
    oversample: ClassVar[int] = 1  # first sample, in populations
    default_tol: ClassVar[float] = 0.0
    races: ClassVar[bool] = (
        False  # under noise. It then has `contenders`, and `tell` takes points that it did not choose.
    )

    def __new__(cls, *positional: Any, **settings: Any) -> Self:
        known = [field.name for field in fields(cls)]
        if positional:
            raise TypeError(f"{cls.__name__}'s settings are keyword-only: {', '.join(known) or 'it has none'}")
        for name in settings.keys() - set(known):
            raise TypeError(unknown(f"{cls.__name__} setting", name, known))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, check in self.checks.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))

    @classmethod
    def state_type(cls) -> type:
        """The `State` of ``class Name(Method[State, Memo])``, from which a checkpoint rebuilds one."""
        return get_args(cls.__orig_bases__[0])[0]  # type: ignore[attr-defined]

    def settings(self) -> dict[str, Any]:
        """For stored files. `batch_size` is left out unless it is given, so that files from before it still match."""
        return {name: value for name, value in asdict(self).items() if name != "batch_size" or value}

    @property
    def width(self) -> int:
        """The most points of a run that are handed out at once, or 0 for a whole step's."""
        return 0

    def default_size(self, dim: int, max_evals: int | None) -> int:
        return self.size

    def least_size(self) -> int:
        return self.fewest

    def default_budget(self, shape: Shape) -> int:
        return self.oversample * shape.size + self.generations * sum(phase.rows for phase in self.schedule(0, shape)[0])

    def largest_grid(self, size: int) -> int:
        """How many points it would rather list than search among."""
        return 0

    def views(self, shape: Shape) -> int:
        """Trials that a member has in a generation."""
        return 1

    def schedule(self, done: int, shape: Shape) -> tuple[tuple[Phase, ...], int]:
        """After `done` steps: the cycle of phases that starts now, and how many times it repeats."""
        return (Phase("evolve", self.views(shape) * shape.size),), FOREVER

    def reshapes(self, phase: Phase) -> bool:
        """Whether `tell` changes the shapes of the state in this phase, which then cannot repeat."""
        return False

    def footprint(self, shape: Shape) -> Footprint:
        views = max(self.oversample, self.views(shape))
        return Footprint(kept=shape.dim, peak=(1 + views) * shape.dim, scores=8 * views)

    def sample(self, step: Step) -> Array:
        """The first points, (runs, rows, D)."""
        return step.scatter("sample", step.phase.rows)

    @abstractmethod
    def init(self, sample: Members, step: Step) -> StateT: ...

    @abstractmethod
    def ask(self, state: StateT, step: Step) -> tuple[Array, MemoT]:
        """Points (runs, rows, D), and any arrays that `tell` will need."""

    @abstractmethod
    def tell(self, state: StateT, trials: Members, memo: MemoT, step: Step) -> StateT:
        """The next state. `state` is donated."""

    def converged(self, state: StateT, step: Step) -> Array:
        """(runs,): whether the members agree to `tol` of every variable's size, or in their values."""
        return collapsed(step, state.members)

    def grounds(self, state: StateT) -> Array | None:
        """(runs, ...): for `explain`. A run's must not change once it has converged."""
        return None

    def kept_optima(self, state: StateT) -> Tree | None:
        """The arrays that `other_optima` needs, if it keeps any. A run's must not change once it has stopped."""
        return None

    def other_optima(self, kept: Tree, step: Step) -> Members:
        """(runs, k): the feasible local optima beside the best point, best first, with an f of inf for none."""
        raise NotImplementedError

    def with_noise(self, state: StateT, step: Step) -> tuple[StateT, int]:
        """Noise has shown late, before this `step`. Gives the state for it, and the place in its schedule."""
        raise NotImplementedError

    def contenders(self, state: StateT, step: Step) -> tuple[Array | None, Members]:
        """For a race: any point (runs, 1, D) that should win unless it clearly loses, and others with their values."""
        raise NotImplementedError

    def after_race(self, state: StateT, step: Step, winner: Array, is_upset: Array, noise: Array) -> StateT:
        """`winner` is (runs, 1, D). `is_upset` (runs, 1) says that the favourite lost; `noise` is (runs, outputs)."""
        return state

    def explain(self, grounds: np.ndarray, shape: Shape, noisy: bool) -> str | None:
        """Why one run converged, if there is more to say than that it did. `noisy` values prove no optimum."""
        return None


AnyMethod: TypeAlias = Method[Any, Any]  # for code that passes states on without looking inside
