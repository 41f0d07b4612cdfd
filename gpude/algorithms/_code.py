"""CoDE."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array

from ._parts.method import RULE, Method
from ._parts.selection import epsilon_now, rule_start, select
from ._parts.step import Members, Shape, Step
from ._parts.strategies import indices, plan


class State(NamedTuple):
    members: Members
    epsilon: Array | None  # at the start


@dataclass(frozen=True, kw_only=True)
class CoDE(Method[State, None]):
    """Three children of different strategies, each with one of three (F, CR) pairs (Wang, Cai and Zhang 2011).

    Parameters
    ----------
    rule : "feasibility" or "epsilon"
    """

    rule: str = "feasibility"

    checks: ClassVar = {"rule": RULE}
    size = 30

    def views(self, shape: Shape) -> int:
        return 3

    def init(self, sample: Members, step: Step) -> State:
        return State(sample, rule_start(step, self.rule, sample))

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        xp, n = step.xp, step.shape.size
        index = xp.concat(
            [indices(step, name, n, terms=2) for name in ("rand/1", "rand/2", "current-to-rand/1")], axis=1
        )
        pair = step.integers("pair", 3, 3, n)  # (1, 0.1), (1, 0.9) or (0.8, 0.2)
        second, third = step.real(pair == 1), step.real(pair == 2)
        CR = xp.where(
            step.ops.arange(3)[:, None] == 2, 1.0, 0.1 + 0.8 * second + 0.1 * third
        )  # the last is not crossed
        return step.trials(state.members.x, plan(step, index, 1 - 0.2 * third, CR)), None

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        return State(select(step, state.members, trials, epsilon_now(step, state.epsilon))[0], state.epsilon)
