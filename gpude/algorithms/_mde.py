"""MDE."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint, Plan, Repair

from ._parts.method import Method, interval
from ._parts.selection import extremes, normalised, select, subset
from ._parts.step import Members, Shape, Step
from ._parts.strategies import indices, plan


class State(NamedTuple):
    members: Members  # best first


@dataclass(frozen=True, kw_only=True)
class MDE(Method[State, None]):
    """rand/1/bin, where worse members take larger steps (Zhao et al. 2011). Its mapping is `gpude.Ordered`.

    Parameters
    ----------
    F : The scale factors of the best and the worst member; linear in rank between them.
    CR : Their crossover rates; linear in fitness between them.
    """

    F: tuple[float, float] = (0.4, 0.9)
    CR: tuple[float, float] = (0.2, 0.9)

    checks: ClassVar = {"F": interval(0, 2), "CR": interval(0, 1)}
    size = 100
    fewest = 4
    generations = 200

    def footprint(self, shape: Shape) -> Footprint:
        return Footprint(kept=shape.dim, peak=3 * shape.dim, scores=12)

    def init(self, sample: Members, step: Step) -> State:
        return State(subset(step, sample, step.ops.order(sample.f, sample.violation)))

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        """Only a coordinate that leaves the box is redrawn. The paper's prose redraws the vector, which does worse."""
        return step.trials(state.members.x, self._plan(state, step), Repair.REDRAW), None

    def _plan(self, state: State, step: Step) -> Plan:
        xp, n, (_, f, violation) = step.xp, step.shape.size, state.members
        # An infeasible member's fitness is its violation above the worst feasible f (Deb 2000).
        worst = extremes(step, f, violation == 0)[1]
        fitness = xp.where(violation == 0, f, violation + xp.where(worst > -inf, worst, 0.0))
        badness = xp.where(fitness < inf, normalised(step, fitness, fitness < inf), 1.0)
        CR = self.CR[0] + (self.CR[1] - self.CR[0]) * badness  # eq. 9
        F = self.F[0] + (self.F[1] - self.F[0]) / (n - 1) * step.real(step.ops.arange(n))[None, :]  # eq. 10
        return plan(step, indices(step, "rand/1", n), F, CR)

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        return self.init(select(step, state.members, trials)[0], step)
