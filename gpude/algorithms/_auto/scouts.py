"""Many small searches side by side, which share a generation. Most start from the archive, and all end in it.

A scout is a small evolution strategy. Where variables have no order it climbs instead: its points are hops off its
best one. Scouts race: one ends as soon as its progress could not bring it to the best value (Wales and Doye 1997 hop
between basins, and Vasile, Minisci and Locatelli 2011 restart from an archive).
"""

from __future__ import annotations

from math import ceil, inf, isqrt, log
from typing import NamedTuple

from gpude_backends.records import Array, Box

from .._parts.closeness import magnitude
from .._parts.selection import beats, either, subset
from .._parts.step import Members, Shape, Step
from . import archive as archives
from . import gaussian as gaussians
from .archive import Archive
from .evidence import BASIN, Ends, Evidence, gained, is_finished, next_to, point_tolerance, rounding, within
from .gaussian import Draws, Gaussian
from .hops import hops
from .regions import region, scattered, surroundings

FEWEST_POINTS, FEWEST_HOPS = (
    10,
    30,
)  # of a scout's generation. Climbers that shared a default one would each be too slow.
RACE_EVERY, RACE = 20, 20  # generations of a stretch, and the stretches like its last that a scout is given to catch up
STALE, LONGEST = 60, 60  # generations without a gain, and generations a variable: twice what learning a shape takes
# The share that start anywhere. It is more while the archive is all but empty, or a stop is sought and all agree.
FRESH, FRESH_ALONE = 0.3, 0.8
KICK = 2  # hops: a climber's next one cannot undo them
# Standard deviations at the start, log-uniform between two since the basins' size is unknown. As shares of the range:
FRESH_SPREAD, REDRAWN_SPREAD = (0.03, 0.25), 0.15
KEPT_SPREAD, SPANNING_LIMITS = (0.003, 0.1), (0.002, 0.3)  # of the surroundings
SPANNING_SPREAD = (0.3, 1.0)  # of the difference between two entries
MOST_REDRAWN = 4  # variables, on average: with more, the entry's good values would be lost


class Scouts(NamedTuple):
    """Every array starts with (runs, scouts)."""

    best: Members  # of its life; at first its start, which is not evaluated
    mark: Members  # its best when it was last reviewed; without x
    age: Array  # generations
    stalled: Array  # generations since its best gained
    independent: Array  # it started at a random point
    gaussian: Gaussian | None  # None if they climb


class Report(NamedTuple):
    """What a review found, each (runs, scouts)."""

    ends: Ends
    settled: Array


def climbs(shape: Shape) -> bool:
    return bool(shape.arrangements) or (shape.categories > 0 and not shape.continuous)


def count(shape: Shape, n: int) -> int:
    """Of scouts in a generation of `n`. Width makes them more and larger, and their matrices no larger than it."""
    fewest = max(FEWEST_HOPS, 4 * shape.dim) if climbs(shape) else max(FEWEST_POINTS, shape.dim)
    return max(1, min(n // fewest, isqrt(2 * n)))


def _between(step: Step, label: str, limits: tuple[float, float], scouts: int) -> Array:
    """(runs, scouts, 1): log-uniform."""
    return limits[0] * step.xp.exp(step.uniform(label, scouts, 1) * log(limits[1] / limits[0]))


def _near_entries(step: Step, home: Array, other: Array, box: Box) -> tuple[Array, Array]:
    """Each (runs, scouts, D): which variables of `home` are drawn anew, and the spread of all.

    Half of the scouts draw a few anew, and half search where `home` and an `other` entry differ.
    """
    xp, (_, scouts, dim), near, apart = step.xp, home.shape, surroundings(step, home), step.xp.abs(home - other)
    spans = (step.uniform("spans", scouts, 1) < 0.5) & xp.any(apart > BASIN * near, axis=2, keepdims=True)
    how_many = 1 + (MOST_REDRAWN - 1) * step.uniform("how many", scouts, 1)
    redrawn = ~spans & (step.uniform("moved", scouts, dim) * dim < how_many)
    kept = _between(step, "kept", KEPT_SPREAD, scouts) * near
    across = _between(step, "across", SPANNING_SPREAD, scouts) * apart
    across = xp.minimum(xp.maximum(across, SPANNING_LIMITS[0] * near), SPANNING_LIMITS[1] * near)
    return redrawn, xp.where(spans, across, xp.where(redrawn, REDRAWN_SPREAD * (box.upper - box.lower), kept))


def begin(step: Step, scouts: int, archive: Archive, elite: Members, fresh_share: Array | float) -> Scouts:
    independent = step.uniform("scout's kind", scouts) < fresh_share
    start, box = archives.drawn(step, archive, elite, "scout's home", scouts), region(step, "scout's", elite.x, scouts)
    anywhere, gaussian = scattered(step, "scout's start", scouts, box), None
    if climbs(step.shape):
        for hop in range(KICK):
            start = hops(step, start, 1, f"kick {hop}", discrete_only=True)
        start = either(step, independent, anywhere, start)
    else:
        redrawn, spread = _near_entries(step, start, archives.drawn(step, archive, elite, "other", scouts), box)
        fresh = _between(step, "fresh", FRESH_SPREAD, scouts) * (box.upper - box.lower)
        start = step.xp.where(redrawn | independent[..., None], anywhere, start)
        gaussian = gaussians.begin(step, start * 1, either(step, independent, fresh, spread))
    best, mark = (Members(x, step.full(inf, scouts), step.full(inf, scouts)) for x in (start, None))
    return Scouts(best, mark, step.full(0, scouts), step.full(0, scouts), independent, gaussian)


def sample(step: Step, scouts: Scouts, elite: Members, n: int) -> tuple[Array, Draws | None]:
    """(runs, n, D). The few rows that do not divide among the scouts are hops off the elite."""
    each, spare = divmod(n, scouts.age.shape[1])
    if scouts.gaussian is None:
        # A climber never moves continuous variables, so it takes those that other searches have polished.
        start = step.xp.where(step.setting.discrete | step.setting.arranged, scouts.best.x, elite.x)
        points, draws = hops(step, start, each, "climb", discrete_only=True), None
    else:
        points, draws = gaussians.sample(step, scouts.gaussian, each)
    return step.xp.concat([points, hops(step, elite.x, spare, "spare")], axis=1) if spare else points, draws


def learn(step: Step, scouts: Scouts, trials: Members, draws: Draws | None, turn: Array) -> tuple[Scouts, Members]:
    """After a generation, in the runs whose `turn` it was. Also gives each scout's median, without x."""
    xp, ops, (runs, many) = step.xp, step.ops, scouts.age.shape
    each = trials.f.shape[1] // many
    f, violation = (xp.reshape(array[:, : many * each], (runs * many, each)) for array in trials[1:])
    ranked, first = xp.reshape(ops.order(f, violation, turn), (runs, many, each)), ops.arange(many) * each
    leader = subset(step, trials, first + ranked[:, :, 0])
    median = subset(step, trials._replace(x=None), first + ranked[:, :, each // 2])
    gaussian = scouts.gaussian
    if gaussian is not None and draws is not None:
        parents = step.full(gaussians.parents_among(each), 1, 1)
        gaussian = gaussians.updated(step, gaussian, gaussians.lesson(step, gaussian, draws, ranked, parents), parents)
    after = scouts._replace(
        best=either(step, beats(scouts.best, leader), scouts.best, leader),  # a tie moves it along a plateau
        age=scouts.age + 1,
        stalled=xp.where(beats(leader, scouts.best), 0, scouts.stalled + 1),
        gaussian=gaussian,
    )
    return either(step, turn, after, scouts), median


def _patience(shape: Shape, each: int) -> int:
    """Generations in which a climber tries about as many hops as there are neighbours."""
    paired = sum((group.stop - group.start) * group.n for group in shape.arrangements)
    return ceil((2 * paired + 4 * shape.dim) / each)


def due(step: Step, scouts: Scouts, each: int) -> Array:
    """(runs, scouts): whether a review could end it now."""
    if scouts.gaussian is None:
        return scouts.stalled >= _patience(step.shape, each)
    return scouts.age % RACE_EVERY == 0


def _progress(step: Step, scouts: Scouts, median: Members) -> tuple[Array, Array]:
    """Each scout's gain in its last stretch, or the spread of its values if that is more; and that spread.

    They are of the violation until it is feasible.
    """
    xp, feasible = step.xp, scouts.best.violation == 0
    own, before, middle = (xp.where(feasible, each.f, each.violation) for each in (scouts.best, scouts.mark, median))
    before = xp.where(feasible & (scouts.mark.violation > 0), inf, before)
    spread = xp.where((middle < inf) & (feasible == (median.violation == 0)), xp.abs(middle - own), 0.0)
    return xp.maximum(xp.where(own < inf, before - own, 0.0), spread), spread


def review(step: Step, scouts: Scouts, due: Array, median: Members, elite: Members, evidence: Evidence) -> Report:
    xp, best = step.xp, scouts.best
    beside, feasible = within(step, best.x, elite.x, BASIN), best.violation == 0
    if scouts.gaussian is None:
        # It does not polish continuous variables, so any value will do on the elite's levels.
        landed = due & (~gained(step, elite, best, evidence.resolution) | beside)
        ends = Ends(due, scouts.independent, landed, xp.zeros_like(due), due, xp.zeros_like(best.f))
        return Report(ends, due & (step.shape.continuous == 0))
    progress, spread = _progress(step, scouts, median)
    own, lead = (xp.where(feasible, each.f, each.violation) for each in (best, elite))
    outrun = RACE * progress <= own - lead + 10 * rounding(step) * xp.abs(own)

    deviations = gaussians.deviations(step, scouts.gaussian)
    deviations = xp.where(step.setting.discrete & (deviations < gaussians.LEAST_LEVELS), 0.0, deviations)
    size = magnitude(step, best.x, step.box.upper - step.box.lower)
    shrunk = xp.all(deviations <= point_tolerance(step) * size, axis=2)
    narrow = xp.all(deviations <= 0.01 * BASIN * surroundings(step, best.x), axis=2)
    is_old = (scouts.age >= LONGEST * step.shape.dim + 100) & beats(elite, best)
    stale = (scouts.stalled >= STALE + 4 * step.shape.dim) | is_old
    relieved = beside & is_finished(step, evidence, elite)
    ended = due & (outrun | shrunk | stale | relieved)
    done = ended & feasible & narrow & (shrunk | (progress <= 1000 * rounding(step) * xp.abs(own)))
    blur = xp.where(done & beside, 100 * spread, 0.0)
    landed = done & ~gained(step, elite, best, evidence.resolution + blur)
    return Report(
        Ends(ended, scouts.independent, landed, ended & feasible & next_to(step, best.x, elite.x), ended, blur), done
    )


def renewed(
    step: Step, scouts: Scouts, due: Array, ended: Array, archive: Archive, elite: Members, evidence: Evidence
) -> Scouts:
    """After a review. Those that have `ended` start again."""
    scouts = scouts._replace(mark=either(step, due, scouts.best._replace(x=None), scouts.mark))
    alone = (archive.entries.f[:, 1:2] == inf) | ((evidence.dissent == 0) & (step.tol > 0))
    share = FRESH + (FRESH_ALONE - FRESH) * step.real(alone)

    def restarted() -> Scouts:
        return either(step, ended, begin(step, ended.shape[1], archive, elite, share), scouts)

    return step.ops.when(ended, restarted, scouts)
