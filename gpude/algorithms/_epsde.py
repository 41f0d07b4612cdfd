"""EPSDE."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint

from ._parts.adaptation import EPSDE_STRATEGIES, epsde_codes, epsde_triples
from ._parts.method import RULE, Method
from ._parts.selection import either, epsilon_now, relaxed, rule_start, select
from ._parts.step import Members, Shape, Step
from ._parts.strategies import best, mixed, plan


class State(NamedTuple):
    members: Members
    epsilon: Array | None  # at the start
    codes: Array  # (runs, members): of each member's triple


@dataclass(frozen=True, kw_only=True)
class EPSDE(Method[State, None]):
    """Each member keeps its strategy, F and CR while they win, and redraws them when not (Mallipeddi et al. 2011).

    Parameters
    ----------
    rule : "feasibility" or "epsilon"
    """

    rule: str = "feasibility"

    checks: ClassVar = {"rule": RULE}
    fewest = 5

    def footprint(self, shape: Shape) -> Footprint:
        return Footprint(kept=shape.dim, peak=2 * shape.dim, scores=24)

    def init(self, sample: Members, step: Step) -> State:
        return State(sample, rule_start(step, self.rule, sample), epsde_codes(step, step.shape.size))

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        strategy, F, CR = epsde_triples(step, state.codes)
        leader = best(step, relaxed(step, state.members, epsilon_now(step, state.epsilon)))
        index = mixed(step, EPSDE_STRATEGIES, strategy, step.donors("donors", step.shape.size, 4), leader)
        return step.trials(state.members.x, plan(step, index, F, CR)), None

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        members, view, _ = select(step, state.members, trials, epsilon_now(step, state.epsilon))
        return State(
            members,
            state.epsilon,
            either(step, view >= 0, state.codes, epsde_codes(step, step.shape.size)),
        )
