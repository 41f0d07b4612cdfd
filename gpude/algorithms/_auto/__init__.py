"""The default method: adaptive DE and an evolution strategy find the basin, and batched SQP finishes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpude_backends.records import Array, Footprint

from .._parts.method import Method, flag
from .._parts.selection import beats, either, subset
from .._parts.step import Members, Phase, Shape, Step
from .._parts.strategies import best
from . import archive as archives
from . import evidence as evidence_for
from . import explorers as exploring
from . import gaussian, listing, scoring, scouts, shade, timetable
from . import local as local_phase
from .archive import Archive
from .explorers import Explorers
from .findings import Findings
from .local import Local

LARGEST_GRID = 5000  # points: about what a search takes to be sure of its answer on the smallest problems
# Of the archive: enough that scouts seldom share a start, and few enough that the last are still worth one.
ENTRIES_A_SCOUT, FEWEST_ENTRIES, MOST_ENTRIES = 4, 20, 256


class State(NamedTuple):
    explorers: Explorers
    local: Local | None
    weights: Array | None  # (runs, constraints): one over each constraint's typical size
    found: Findings
    queue: Array | None  # (runs, grid): the order in which a grid is listed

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
        matrices = 8 * timetable.searches(shape, self.local) * timetable.matrix_numbers(shape)
        if not scouts.climbs(shape):
            matrices += 5 * (1 + scouts.count(shape, shape.size)) * gaussian.matrix_numbers(shape)
        matrices += shape.grid * (3 * shape.dim + 4)
        return Footprint(kept=4 * shape.dim, peak=9 * shape.dim + matrices / shape.size, scores=30)

    def init(self, sample: Members, step: Step) -> State:
        weights = scoring.first_weights(step)
        sample = scoring.scored(step, sample, weights)
        count = timetable.opening_searches(step.shape, self.local)
        local = local_phase.open_searches(step, sample, count) if count else None
        found = first_findings(step, sample, subset(step, sample, best(step, sample)))
        explorers = exploring.begin(step, shade.new_population(step, sample), found)
        return State(explorers, local, weights, found, listing.begin(step, found.elite) if step.shape.grid else None)

    def ask(self, state: State, step: Step) -> tuple[Array, Memo]:
        phase = step.phase
        if phase.name == "grow":
            return step.scatter("newcomers", phase.rows), Memo()
        if phase.name == "list":
            return listing.ask(step, state.queue), Memo()
        if phase.name == "again":
            return state.found.elite.x + step.full(0.0, phase.rows, 1), Memo()
        parts, memo = [], Memo()
        if state.local is not None and phase.name in ("part", "stencil", "line"):
            points, left = local_phase.ask(step, state.local, state.explorers, state.found)
            parts, memo = [points], Memo(local=left)
        if not parts or parts[0].shape[1] < phase.rows:
            points, bred = exploring.ask(step, state.explorers, state.found.elite)
            parts, memo = [*parts, points], memo._replace(generation=bred)
        return parts[0] if len(parts) == 1 else step.xp.concat(parts, axis=1), memo

    def tell(self, state: State, trials: Members, memo: Memo | None, step: Step) -> State:
        """`memo` is None for points that this method did not choose."""
        explorers, local, weights, found, queue = state
        trials, memo, before = scoring.scored(step, trials, weights), memo or Memo(), found.elite
        if step.phase.name == "again":
            found = found._replace(evidence=evidence_for.after_second_look(step, found.evidence, before, trials))
        challenger = subset(step, trials, best(step, trials))
        is_new = beats(challenger, before) & step.running
        found = found._replace(elite=either(step, is_new, challenger, before))
        if step.phase.name == "list":
            queue = listing.tell(step, queue, found.elite, is_new)
        split = step.phase.rows - (0 if memo.generation is None else state.members.f.shape[1])
        if local is not None and memo.local is not None:
            own = Members(*(array[:, :split, ...] for array in trials))
            local, explorers, found = local_phase.tell(step, local, explorers, found, own, memo.local)
        if memo.generation is not None:
            own = Members(*(array[:, split:, ...] for array in trials))
            found = found._replace(evidence=evidence_for.after_generation(step, found.evidence, own))
            explorers, found = exploring.tell(step, explorers, before, found, own, memo.generation)
        if step.phase.name == "grow":
            explorers = exploring.enlarged(step, explorers, trials, found)
        if local is not None and step.phase.name == "widen":
            local = local_phase.widened(step, local, timetable.searches(step.shape, self.local))
        return State(explorers, local, weights, found, queue)

    def converged(self, state: State, step: Step) -> Array:
        if step.shape.grid:
            return step.clock > timetable.listing(step.shape).repeats
        return state.found.evidence.verdict[:, 0] >= 0

    def grounds(self, state: State) -> Array:
        return state.found.evidence.verdict

    def kept_optima(self, state: State) -> tuple[Archive, Members]:
        return state.found.archive, state.found.elite

    def other_optima(self, kept: tuple[Archive, Members], step: Step) -> Members:
        return archives.others(step, *kept)

    def explain(self, grounds: np.ndarray, shape: Shape, noisy: bool) -> str | None:
        if noisy:
            return f"All {shape.grid:,} points of the grid were tried." if shape.grid else None
        if shape.grid and grounds[1] > 0:
            return f"All {shape.grid:,} points of the grid were tried, but the best gave other values when tried again."
        if shape.grid:
            return f"All {shape.grid:,} points of the grid were tried, so this is the optimum."
        return evidence_for.in_words(*grounds.tolist())


def first_findings(step: Step, sample: Members, elite: Members) -> Findings:
    size = min(max(FEWEST_ENTRIES, ENTRIES_A_SCOUT * scouts.count(step.shape, step.shape.size)), MOST_ENTRIES)
    return Findings(elite, archives.empty(step, elite.x, size), evidence_for.begin(step, sample))
