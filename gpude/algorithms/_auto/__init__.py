"""The default method: restarted adaptive DE finds the basin, and batched SQP finishes it."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint

from .._parts.adaptation import Parameters
from .._parts.method import Method, flag
from .._parts.selection import beats, duplicate, either, subset
from .._parts.step import Members, Phase, Shape, Step
from .._parts.strategies import best
from . import local as local_phase
from . import shade, timetable
from .local import Local
from .restarts import Watch, review, watch_from
from .shade import Population

FRUITLESS_RESTARTS = 2

Memo = local_phase.Memo | Parameters | None


class State(NamedTuple):
    population: Population
    local: Local | None
    weights: Array | None  # (runs, constraints): one over each constraint's typical size
    elite: Members  # (runs, 1): the best point so far
    watch: Watch

    @property
    def members(self) -> Members:
        return self.population.members


@dataclass(frozen=True, kw_only=True)
class Auto(Method[State, Memo]):
    """Adaptive DE with restarts, beside local searches by sequential quadratic programming.

    Parameters
    ----------
    local : False leaves out the local searches.
    """

    local: bool = True

    checks: ClassVar = {"local": flag}
    fewest = 4
    generations = 20_000
    default_tol = 1e-10

    def default_size(self, dim: int, max_evals: int | None) -> int:
        size = min(max(30, 4 * dim), 400)
        return size if max_evals is None else min(size, max(8, max_evals // 15))

    def default_budget(self, shape: Shape) -> int:
        return self.generations * shape.size

    def schedule(self, done: int, shape: Shape) -> tuple[tuple[Phase, ...], int]:
        return timetable.schedule(done, shape, self.local)

    def reshapes(self, phase: Phase) -> bool:
        return phase.name in ("widen", "grow")

    def footprint(self, shape: Shape) -> Footprint:
        matrices = 8 * timetable.searches(shape, self.local) * shape.dim**2 / shape.size
        return Footprint(kept=2 * shape.dim, peak=6 * shape.dim + matrices, scores=24)

    def init(self, sample: Members, step: Step) -> State:
        weights = _weights(step)
        sample = _scored(step, sample, weights)
        count = timetable.opening_searches(step.shape, self.local)
        local = local_phase.open_searches(step, sample, count) if count else None
        elite = subset(step, sample, best(step, sample))
        return State(
            shade.new_population(step, sample), local, weights, elite, watch_from(step, duplicate(step, elite))
        )

    def ask(self, state: State, step: Step) -> tuple[Array, Memo]:
        if step.phase.name in ("stencil", "line"):
            assert state.local is not None
            return local_phase.ask(step, state.local, state.population, state.elite)
        if step.phase.name == "grow":
            return step.scatter("newcomers", step.phase.rows), None
        return shade.breed(step, state.population)

    def tell(self, state: State, trials: Members, memo: Memo, step: Step) -> State:
        population, local, weights, elite, watch = state
        trials = _scored(step, trials, weights)
        challenger = subset(step, trials, best(step, trials))
        elite = either(step, beats(challenger, elite), challenger, elite)
        if step.phase.name in ("stencil", "line"):
            assert local is not None and isinstance(memo, local_phase.Memo)
            local, population = local_phase.tell(step, local, population, elite, trials, memo)
        elif step.phase.name == "grow":
            population = shade.enlarged(step, population, trials)
        else:
            assert isinstance(memo, Parameters)
            population = shade.evolve(step, population, trials, memo)
            population, watch = review(step, population, local, elite, watch, step.tol)
        if step.phase.name == "widen":
            assert local is not None
            local = local_phase.widened(step, local, timetable.searches(step.shape, self.local))
        return State(population, local, weights, elite, watch)

    def converged(self, state: State, step: Step) -> Array:
        return state.watch.fruitless[:, 0] >= FRUITLESS_RESTARTS


def _weights(step: Step) -> Array | None:
    """From the first sample: the reciprocal of each constraint's median magnitude."""
    xp, (outputs, runs, n) = step.xp, step.values.shape
    if outputs == 1:
        return None
    n = min(n, 1000)
    sizes = xp.reshape(xp.abs(step.values[1:, :, :n]), (-1, n))
    usable = (sizes > 0) & (sizes < inf)
    sizes = xp.where(usable, sizes, inf)
    middle = xp.sum(xp.astype(usable, xp.int64), axis=1) // 2
    weights = 1 / step.ops.take(sizes, step.ops.take(step.ops.order(sizes), middle))
    return xp.reshape(xp.where((weights > 0) & (weights < inf), weights, 1.0), (outputs - 1, runs)).T * 1


def _scored(step: Step, points: Members, weights: Array | None) -> Members:
    return points if weights is None else step.rescored(points, weights=weights)
