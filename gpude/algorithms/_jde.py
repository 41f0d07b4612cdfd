"""jDE."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array

from ._parts.adaptation import Parameters, constant_parameters, jde_parameters
from ._parts.method import RATE, RULE, Method
from ._parts.selection import either, epsilon_now, rule_start, select
from ._parts.step import Members, Step
from ._parts.strategies import indices, plan


class State(NamedTuple):
    members: Members
    epsilon: Array | None  # at the start
    carried: Parameters


@dataclass(frozen=True, kw_only=True)
class JDE(Method[State, Parameters]):
    """rand/1/bin, where each member carries the F and CR that made it (Brest et al. 2006).

    Parameters
    ----------
    tau : The chance that a trial redraws F, and that it redraws CR.
    rule : "feasibility" or "epsilon"
    """

    tau: float = 0.1
    rule: str = "feasibility"

    checks: ClassVar = {"tau": RATE, "rule": RULE}
    size = 100
    fewest = 4

    def init(self, sample: Members, step: Step) -> State:
        return State(sample, rule_start(step, self.rule, sample), constant_parameters(step, 0.5, 0.9, step.shape.size))

    def ask(self, state: State, step: Step) -> tuple[Array, Parameters]:
        used = jde_parameters(step, state.carried, self.tau)
        return step.trials(state.members.x, plan(step, indices(step, "rand/1", step.shape.size), *used)), used

    def tell(self, state: State, trials: Members, memo: Parameters, step: Step) -> State:
        members, view, _ = select(step, state.members, trials, epsilon_now(step, state.epsilon))
        return State(members, state.epsilon, either(step, view >= 0, memo, state.carried))
