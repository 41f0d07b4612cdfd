"""JADE."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint

from ._parts.adaptation import Parameters, around, constant_parameters, jade_means
from ._parts.method import RATE, RULE, Method
from ._parts.selection import duplicate, epsilon_now, relaxed, rule_start, select
from ._parts.step import Members, Shape, Step
from ._parts.strategies import indices, pbest, plan


class State(NamedTuple):
    members: Members
    epsilon: Array | None  # at the start
    archive: Array
    means: Parameters


@dataclass(frozen=True, kw_only=True)
class JADE(Method[State, Parameters]):
    """current-to-pbest/1 with an archive, and F and CR drawn around learnt means (Zhang and Sanderson 2009).

    Parameters
    ----------
    p : The share of the population that counts as best.
    c : How far the means move in a generation.
    rule : "feasibility" or "epsilon"
    """

    p: float = 0.05
    c: float = 0.1
    rule: str = "feasibility"

    checks: ClassVar = {"p": RATE, "c": RATE, "rule": RULE}
    size = 100
    fewest = 3

    def footprint(self, shape: Shape) -> Footprint:
        return Footprint(kept=2 * shape.dim, peak=3 * shape.dim, scores=19)

    def init(self, sample: Members, step: Step) -> State:
        means = constant_parameters(step, 0.5, 0.5, 1)
        return State(sample, rule_start(step, self.rule, sample), duplicate(step, sample.x), means)

    def ask(self, state: State, step: Step) -> tuple[Array, Parameters]:
        leader = pbest(step, relaxed(step, state.members, epsilon_now(step, state.epsilon)), self.p)
        index = indices(step, "current-to-pbest/1", step.shape.size, leader, archive=True)
        used = around(step, state.means, step.shape.size)
        return step.trials(state.members.x, plan(step, index, *used), archive=state.archive), used

    def tell(self, state: State, trials: Members, memo: Parameters, step: Step) -> State:
        members, view, archive = select(step, state.members, trials, epsilon_now(step, state.epsilon), state.archive)
        return State(members, state.epsilon, archive, jade_means(step, state.means, memo, view >= 0, self.c))
