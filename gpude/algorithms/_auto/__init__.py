"""The default method: adaptive DE and an evolution strategy find the basin, and batched SQP finishes it."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import ClassVar, NamedTuple

import numpy as np

from gpude_backends.records import Array, Footprint

from .._parts.method import Method, flag
from .._parts.selection import beats, either, subset
from .._parts.step import Members, Phase, Shape, Step
from .._parts.strategies import best
from . import evidence as evidence_for
from . import explorers as exploring
from . import gaussian, timetable
from . import local as local_phase
from .evidence import Evidence
from .explorers import Explorers
from .local import Local

LARGEST_GRID = 5000  # points: about what a search takes to be sure of its answer on the smallest problems


class State(NamedTuple):
    explorers: Explorers
    local: Local | None
    weights: Array | None  # (runs, constraints): one over each constraint's typical size
    elite: Members  # (runs, 1): the best point so far
    evidence: Evidence

    @property
    def members(self) -> Members:
        return self.explorers.population.members


class Memo(NamedTuple):
    """A batch has the local searches' rows first, then a generation. It may lack either."""

    local: local_phase.Memo | None = None
    generation: exploring.Memo | None = None


@dataclass(frozen=True, kw_only=True)
class Auto(Method[State, Memo]):
    """Adaptive DE and an evolution strategy with restarts, beside local searches by sequential quadratic programming.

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

    def largest_grid(self, size: int) -> int:
        return max(LARGEST_GRID, 20 * size)

    def schedule(self, done: int, shape: Shape) -> tuple[tuple[Phase, ...], int]:
        return timetable.schedule(done, shape, self.local)

    def reshapes(self, phase: Phase) -> bool:
        return phase.name in ("widen", "grow")

    def footprint(self, shape: Shape) -> Footprint:
        matrices = 8 * timetable.searches(shape, self.local) * shape.movable**2
        matrices += 4 * shape.dim**2 * (shape.dim <= gaussian.MOST_VARIABLES)
        return Footprint(kept=4 * shape.dim, peak=9 * shape.dim + matrices / shape.size, scores=30)

    def init(self, sample: Members, step: Step) -> State:
        weights = _weights(step)
        sample = _scored(step, sample, weights)
        count = timetable.opening_searches(step.shape, self.local)
        local = local_phase.open_searches(step, sample, count) if count else None
        elite = subset(step, sample, best(step, sample))
        return State(exploring.begin(step, sample), local, weights, elite, evidence_for.begin(step, sample))

    def ask(self, state: State, step: Step) -> tuple[Array, Memo]:
        phase = step.phase
        if phase.name == "grow":
            return step.scatter("newcomers", phase.rows), Memo()
        if phase.name == "list":
            grid: Array = step.setting.grid
            place = ((step.clock[:, None] - 1) * phase.rows + step.ops.arange(phase.rows)) % grid.shape[0]
            points = step.xp.take(grid, step.xp.reshape(place, (-1,)), axis=0)
            return step.xp.reshape(points, (-1, phase.rows, step.shape.dim)), Memo()
        if phase.name == "again":
            return state.elite.x + step.full(0.0, phase.rows, 1), Memo()
        parts, memo = [], Memo()
        if state.local is not None and phase.name in ("stencil", "line"):
            points, left = local_phase.ask(step, state.local, state.explorers, state.elite, state.evidence)
            parts, memo = [points], Memo(local=left)
        if not parts or parts[0].shape[1] < phase.rows:
            points, bred = exploring.ask(step, state.explorers)
            parts, memo = [*parts, points], memo._replace(generation=bred)
        return parts[0] if len(parts) == 1 else step.xp.concat(parts, axis=1), memo

    def tell(self, state: State, trials: Members, memo: Memo | None, step: Step) -> State:
        """`memo` is None for points that this method did not choose."""
        explorers, local, weights, elite, evidence = state
        trials, memo = _scored(step, trials, weights), memo or Memo()
        if step.phase.name == "again":
            evidence = evidence_for.after_second_look(step, evidence, elite, trials)
        challenger = subset(step, trials, best(step, trials))
        elite = either(step, beats(challenger, elite), challenger, elite)
        split = step.phase.rows - (0 if memo.generation is None else state.members.f.shape[1])
        if local is not None and memo.local is not None:
            own = Members(*(array[:, :split, ...] for array in trials))
            local, explorers, evidence = local_phase.tell(step, local, explorers, elite, evidence, own, memo.local)
        if memo.generation is not None:
            own = Members(*(array[:, split:, ...] for array in trials))
            evidence = evidence_for.after_generation(step, evidence, own)
            explorers, evidence = exploring.tell(step, explorers, elite, evidence, own, memo.generation)
        if step.phase.name == "grow":
            explorers = exploring.enlarged(step, explorers, trials)
        if local is not None and step.phase.name == "widen":
            local = local_phase.widened(step, local, timetable.searches(step.shape, self.local))
        return State(explorers, local, weights, elite, evidence)

    def converged(self, state: State, step: Step) -> Array:
        if step.shape.grid:
            return step.clock > timetable.listing(step.shape).repeats
        return state.evidence.verdict[:, 0] >= 0

    def grounds(self, state: State) -> Array:
        return state.evidence.verdict

    def explain(self, grounds: np.ndarray, shape: Shape, noisy: bool) -> str | None:
        if noisy:
            return f"All {shape.grid:,} points of the grid were tried." if shape.grid else None
        if shape.grid and grounds[1] > 0:
            return f"All {shape.grid:,} points of the grid were tried, but the best gave other values when tried again."
        if shape.grid:
            return f"All {shape.grid:,} points of the grid were tried, so this is the optimum."
        return evidence_for.in_words(*grounds.tolist())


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
