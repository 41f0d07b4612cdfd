"""EPSDE."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from gpude_backends.records import Array

from ._adaptation import Triples, epsde_indices, epsde_triples
from ._method import RULE, Method
from ._selection import either, epsilon_now, relaxed, rule_start, select
from ._step import Members, Step
from ._strategies import best, plan


class State(NamedTuple):
    members: Members
    epsilon: Array | None  # at the start
    triples: Triples


@dataclass(frozen=True, kw_only=True)
class EPSDE(Method):
    """Each member keeps its strategy, F and CR while they win, and redraws them when not (Mallipeddi et al. 2011).

    Parameters
    ----------
    rule : "feasibility" or "epsilon"
    """

    rule: str = "feasibility"

    State = State
    checks: ClassVar = {"rule": RULE}
    fewest = 5

    def init(self, sample: Members, step: Step) -> Any:
        return State(sample, rule_start(step, self.rule, sample), epsde_triples(step, step.shape.size))

    def ask(self, state: Any, step: Step) -> tuple[Array, None]:
        strategy, F, CR = state.triples
        leader = best(step, relaxed(step, state.members, epsilon_now(step, state.epsilon)))
        index = epsde_indices(step, strategy, step.donors("donors", step.shape.size, 4), leader)
        return step.trials(state.members.x, plan(step, index, F, CR)), None

    def tell(self, state: Any, trials: Members, memo: None, step: Step) -> Any:
        members, view, _ = select(step, state.members, trials, epsilon_now(step, state.epsilon))
        return State(
            members,
            state.epsilon,
            either(step, view >= 0, state.triples, epsde_triples(step, step.shape.size)),
        )
