"""Classic differential evolution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from gpude_backends.records import Array, Crossover, Footprint, Repair

from ._parts.method import RATE, RULE, SCALE, Method, flag, interval, one_of
from ._parts.selection import duplicate, epsilon_now, relaxed, rule_start, select
from ._parts.step import Members, Shape, Step
from ._parts.strategies import STRATEGIES, best, donors_needed, indices, pbest, plan

CROSSOVERS = {
    "binomial": Crossover.BINOMIAL,
    "exponential": Crossover.EXPONENTIAL,
    "none": Crossover.BINOMIAL,
}
REPAIRS = {repair.name.lower(): repair for repair in Repair}


class State(NamedTuple):
    members: Members
    epsilon: Array | None  # at the start
    archive: Array | None


def _scale(name: str, value: Any) -> float | tuple[float, float]:
    return interval(0, 2)(name, value) if isinstance(value, tuple | list) else SCALE(name, value)


def _crossover(name: str, value: Any) -> str:
    return one_of(CROSSOVERS)(name, {"bin": "binomial", "exp": "exponential", None: "none"}.get(value, value))


@dataclass(frozen=True, kw_only=True)
class DE(Method[State, None]):
    """One trial a member, which replaces it unless worse (Storn and Price 1997).

    Parameters
    ----------
    strategy : "rand/1", "rand/2", "best/1", "best/2", "rand-to-best/1", "current-to-rand/1",
        "current-to-best/1" or "current-to-pbest/1"
    F : The scale factor, or a pair (least, greatest) to draw it from in each generation.
    CR : The crossover rate.
    crossover : "binomial", "exponential" or "none"
    repair : "midpoint", "reflect", "clip", "redraw" or "mix"
        What becomes of a coordinate outside the box.
    rule : "feasibility" or "epsilon"
    p : The share of the population that "current-to-pbest/1" counts as best.
    archive : Whether the last donor may also be a beaten parent.
    """

    strategy: str = "rand/1"
    F: float | tuple[float, float] = 0.5
    CR: float = 0.9
    crossover: str = "binomial"
    repair: str = "midpoint"
    rule: str = "feasibility"
    p: float = 0.05
    archive: bool = False

    checks: ClassVar = {
        "strategy": one_of(STRATEGIES), "F": _scale, "CR": RATE, "crossover": _crossover,
        "repair": one_of(REPAIRS), "rule": RULE, "p": RATE, "archive": flag,
    }  # fmt: skip

    def default_size(self, dim: int, max_evals: int | None) -> int:
        return min(max(50, 10 * dim), 1000)

    def least_size(self) -> int:
        return donors_needed(self.strategy) + 1

    def footprint(self, shape: Shape) -> Footprint:
        kept = (1 + self.archive) * shape.dim
        return Footprint(kept=kept, peak=kept + shape.dim, scores=8)

    def init(self, sample: Members, step: Step) -> State:
        return State(sample, rule_start(step, self.rule, sample), duplicate(step, sample.x) if self.archive else None)

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        leader = None
        if "best" in self.strategy:
            ranked = relaxed(step, state.members, epsilon_now(step, state.epsilon))
            leader = pbest(step, ranked, self.p) if "pbest" in self.strategy else best(step, ranked)
        index = indices(step, self.strategy, step.shape.size, leader, archive=self.archive)
        F = self.F[0] + (self.F[1] - self.F[0]) * step.uniform("F", 1) if isinstance(self.F, tuple) else self.F
        table = plan(step, index, F, 1.0 if self.crossover == "none" else self.CR)
        return step.trials(
            state.members.x, table, REPAIRS[self.repair], CROSSOVERS[self.crossover], state.archive
        ), None

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        members, _, archive = select(step, state.members, trials, epsilon_now(step, state.epsilon), state.archive)
        return State(members, state.epsilon, archive)
