"""The default method: adaptive DE and an evolution strategy find the basin, and batched SQP finishes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpude_backends.records import Array, Footprint

from .._parts.method import Method, flag, optional_count
from .._parts.selection import beats, either, joined, subset
from .._parts.step import Members, Phase, Shape, Step, in_whole_batches
from .._parts.strategies import best
from . import archive as archives
from . import evidence as evidence_for
from . import explorers as exploring
from . import gaussian, listing, scoring, scouts, shade, timetable
from . import local as local_phase
from . import tracker as tracking
from .archive import Archive
from .explorers import Explorers
from .findings import Findings
from .gaussian import Draws
from .local import Local
from .tracker import Tracker

LARGEST_GRID = 5000  # points: about what a search takes to be sure of its answer on the smallest problems
# Of the archive: enough that scouts seldom share a start, and few enough that the last are still worth one.
ENTRIES_A_SCOUT, FEWEST_ENTRIES, MOST_ENTRIES = 4, 20, 256


class State(NamedTuple):
    explorers: Explorers
    local: Local | None
    weights: Array | None  # (runs, constraints): one over each constraint's typical size
    found: Findings
    queue: Array | None  # (runs, grid): the order in which a grid is listed
    tracker: Tracker | None = None  # under noise

    @property
    def members(self) -> Members:
        return self.explorers.population.members


class Memo(NamedTuple):
    """A batch has the local searches' rows first, then a generation. It may lack either."""

    local: local_phase.Memo | None = None
    generation: exploring.Memo | None = None
    tracked: Draws | None = None


@dataclass(frozen=True, kw_only=True)
class Auto(Method[State, Memo]):
    """Adaptive DE and an evolution strategy with restarts, beside local searches by sequential quadratic programming.

    Parameters
    ----------
    local : False leaves out the local searches.
    batch_size : How many points can be evaluated at once, such as one or two for each worker. Every batch then has
        about that many. The search takes fewer batches, and more evaluations.
    """

    local: bool = True
    batch_size: int | None = None

    checks: ClassVar = {"local": flag, "batch_size": optional_count}
    fewest = 4
    generations = 20_000
    default_tol = 1e-10
    races = True

    def default_size(self, dim: int, max_evals: int | None) -> int:
        size = min(max(30, 4 * dim), 400)
        size = size if max_evals is None else min(size, max(8, max_evals // 15))
        # The first sample's check compares two batches, if the budget can spare them.
        fewest = 2 if max_evals is None or max_evals >= 20 * self.width else 1
        return max(fewest * self.width, in_whole_batches(size, self.width))

    @property
    def width(self) -> int:
        return self.batch_size or 0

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
        queue = listing.begin(step, found.elite) if step.shape.grid else None
        tracker = tracking.begin(step, sample) if timetable.tracks(step.shape) else None
        return State(explorers, local, weights, found, queue, tracker)

    def ask(self, state: State, step: Step) -> tuple[Array, Memo]:
        phase = step.phase
        if phase.name == "grow":
            return step.scatter("newcomers", phase.rows), Memo()
        if phase.name == "list":
            return listing.ask(step, state.queue), Memo()
        if phase.name == "again":
            return state.found.elite.x + step.full(0.0, phase.rows, 1), Memo()
        if phase.name == "track" and state.tracker is not None:
            points, draws = tracking.ask(step, state.tracker)
            return points, Memo(tracked=draws)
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
        explorers, local, weights, found, queue, tracker = state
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
        if tracker is not None and memo.tracked is not None:
            tracker = tracking.tell(step, tracker, trials, memo.tracked)
        return State(explorers, local, weights, found, queue, tracker)

    def with_noise(self, state: State, step: Step) -> tuple[State, int]:
        members = joined(step, state.found.elite, state.members)
        tracker = tracking.begin(step, members) if timetable.tracks(step.shape) else None
        return state._replace(tracker=tracker), timetable.first_step_with(step.phase.stage, step.shape, self.local)

    def contenders(self, state: State, step: Step) -> tuple[Array | None, Members]:
        found, favourite = state.found, state.tracker and state.tracker.average
        return favourite, joined(step, found.elite, found.archive.entries, state.members, state.explorers.scouts.best)

    def after_race(self, state: State, step: Step, winner: Array, is_upset: Array, noise: Array) -> State:
        return state._replace(
            tracker=state.tracker and tracking.after_race(step, state.tracker, winner, is_upset, noise)
        )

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
        if noisy:  # as in a run from before there were races
            return None
        if shape.grid and grounds[1] > 0:
            return f"All {shape.grid:,} points of the grid were tried, but the best gave other values when tried again."
        if shape.grid:
            return f"All {shape.grid:,} points of the grid were tried, so this is the optimum."
        return evidence_for.in_words(*grounds.tolist())


def first_findings(step: Step, sample: Members, elite: Members) -> Findings:
    size = min(max(FEWEST_ENTRIES, ENTRIES_A_SCOUT * scouts.count(step.shape, step.shape.size)), MOST_ENTRIES)
    return Findings(elite, archives.empty(step, elite.x, size), evidence_for.begin(step, sample))
