"""SciPy's callable strategies, which make one trial at a time on the host."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gpude_backends.records import Array
from gpude_problems.space import Space

from ..algorithms._parts.method import Method
from ..algorithms._parts.selection import select
from ..algorithms._parts.step import Members, Step
from ..algorithms._parts.strategies import best
from ._functions import Refusal
from ._stopping import SpreadRule


class State(NamedTuple):
    members: Members


@dataclass(frozen=True, kw_only=True)
class CallableStrategy(SpreadRule, Method[State, None]):
    """For one run on NumPy alone: unlike every other method, it loops over members and has a generator of its own."""

    breed: Callable[[np.ndarray, int], np.ndarray]  # (members, the best one's index) -> trials

    checks: ClassVar = {}
    fewest = 5

    @classmethod
    def of(
        cls, strategy: Callable[..., Any], space: Space, generator: np.random.Generator, legacy: bool, **rule: float
    ) -> Self:
        rng = np.random.RandomState(generator.integers(2**32, size=4)) if legacy else generator
        decode, (lower, upper) = space.decoder(np, np.asarray, "float64"), space.search_box("float64")
        offset = np.where(space.discrete, 0.5 - space.lower, 0)  # a whole number is the middle of its cell

        def breed(members: np.ndarray, leader: int) -> np.ndarray:
            order = np.arange(len(members))
            order[[0, leader]] = leader, 0  # a strategy finds the best member first
            population = decode(members[order])
            trials = [np.array(strategy(k, population, rng=rng), dtype=float) for k in range(len(members))]
            if any(trial.shape != (space.dim,) for trial in trials):
                raise Refusal(
                    f"strategy must have signature (candidate, population, rng=None), and return shape ({space.dim},)"
                )
            points = np.array(trials)[order] + offset
            return np.where(
                (points >= lower) & (points <= upper), points, generator.uniform(lower, upper, points.shape)
            )

        return cls(breed=breed, **rule)

    def init(self, sample: Members, step: Step) -> State:
        return State(sample)

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        return self.breed(state.members.x[0], int(best(step, state.members)[0, 0]))[None], None

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        return State(select(step, state.members, trials)[0])
