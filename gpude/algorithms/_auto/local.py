"""The local half of `auto`: where searches start, and DE trials in the rows that no search is using."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.selection import beats, either, relaxed
from .._parts.step import Members, Step
from .._parts.strategies import best
from . import shade, sqp, timetable
from .evidence import Ends, Evidence, after_searches, gained, reached, rounding
from .explorers import Explorers
from .hops import hops
from .regions import region, scaled_down, scattered
from .shade import Population
from .sqp import Searches
from .sqp_ends import is_blind, resolution
from .sqp_line import advance, debt
from .sqp_model import propose

# The chances of starting from a leader, from any member and near the elite; otherwise anywhere.
FROM_LEADER, FROM_MEMBER, FROM_ELITE = 0.15, 0.1, 0.2
SPARE_STARTS = 3  # of the rows of a search that starts. Its others are probes, which try the elite, scaled down.
FORGET, LEAST_CREDIT = 0.6, 0.01  # what a search that did not pay leaves of the credit
# Beside a permutation or a subset, a hop shows its worth only once the continuous variables have been polished for it.
HOPPING_FROM_ELITE, HOPPING_CREDIT = 0.55, 0.3
ROUGH_SHORT_STEPS, ROUGH_WEIGHT = 12, 4  # one with this many short steps counts as that many more


class Local(NamedTuple):
    searches: Searches
    independent: Array  # (runs, searches): it started at a random point
    credit: Array  # (runs, 1): the chance that an idle search starts again


class Memo(NamedTuple):
    starting: Array  # (runs, searches)
    idle: Array  # (runs, rows): the rows that hold DE trials


def open_searches(step: Step, sample: Members, count: int) -> Local:
    """From the first sample's best points."""
    chosen = step.ops.order(sample.f, sample.violation)[:, :count]
    values = step.ops.take(sqp.limits(step, 1, sample.f.shape[1])[:, 0, :, :], chosen)
    searches = sqp.begin(step, step.ops.take(sample.x, chosen), values, free=chosen >= 0)
    return Local(searches, chosen >= 0, step.full(1.0, 1))


def widened(step: Step, local: Local, count: int) -> Local:
    """With idle searches added, up to `count`."""
    place, now = step.ops.arange(count), local.searches.live.shape[1]
    searches = Searches(*(step.xp.take(array, place % now, axis=1) for array in local.searches))
    independent = step.xp.take(local.independent, place % now, axis=1)
    return Local(searches._replace(live=searches.live & (place < now)), independent, local.credit)


def _hops_pay(step: Step) -> bool:
    return bool(step.shape.arrangements and step.shape.continuous)


def _dependent_share(step: Step) -> float:
    """Of the starts: those that are not at a random point."""
    return FROM_LEADER + FROM_MEMBER + (HOPPING_FROM_ELITE if _hops_pay(step) else FROM_ELITE)


def _start_kinds(step: Step, evidence: Evidence, count: int) -> Array:
    """(runs, searches) in [0, 1]. While all searches agree, only an independent one can tell anything new."""
    return step.xp.where(evidence.dissent > 0, step.uniform("kind", count), 1.0)


def _starts(step: Step, explorers: Explorers, elite: Members, kind: Array) -> Array:
    """(runs, rows, D), for a `kind` (runs, rows). A search takes the first proper one of its rows."""
    xp, ops, population, rows = step.xp, step.ops, explorers.population, kind.shape[1]
    members = population.members
    leader = ops.take(members.x, best(step, relaxed(step, members, shade.epsilon(step, population))))
    other = explorers.climber.summit if explorers.climber else explorers.record
    leaders = xp.where((kind < FROM_LEADER / 2)[:, :, None], other.x, leader)
    member = ops.take(members.x, step.integers("member", members.f.shape[1], rows))
    start = scattered(step, "anywhere", rows, region(step, "region", elite.x, rows))
    start = either(step, kind < _dependent_share(step), hops(step, elite.x, rows), start)
    return either(step, kind < FROM_LEADER, leaders, either(step, kind < FROM_LEADER + FROM_MEMBER, member, start))


def _probes(step: Step, rows: int) -> Array:
    """(1, rows): those of the starting searches' rows that try the elite, scaled down."""
    first = SPARE_STARTS if step.shape.continuous else len(sqp.LENGTHS)
    return step.ops.arange(rows)[None, :] % len(sqp.LENGTHS) >= first


def _each_row(step: Step, values: Array) -> Array:
    """(runs, rows) from (runs, searches)."""
    each = step.shape.movable if step.phase.name == "stencil" else len(sqp.LENGTHS)
    return step.xp.take(values, step.ops.arange(each * values.shape[1]) // each, axis=1)


def _window(step: Step, population: Population, rows: int) -> tuple[int, Array]:
    """Idle rows hold consecutive trials out of this many views, from this random one on."""
    n = population.members.f.shape[1]
    return -(-rows // n), step.integers("window", n, 1)


def ask(step: Step, local: Local, explorers: Explorers, elite: Members, evidence: Evidence) -> tuple[Array, Memo]:
    """Beside a wide generation, idle rows are not worth the breeding of trials: their searches start again."""
    xp, ops, searches, wide = step.xp, step.ops, local.searches, timetable.is_wide(step.shape)
    count = searches.live.shape[1]
    if step.phase.name == "stencil":
        points, starting = sqp.stencil(step, searches), xp.zeros_like(searches.live)
    else:
        starting = ~searches.live & (step.uniform("start", count) < (1.0 if wide else local.credit))
        along = sqp.line(step, searches)

        def with_starts() -> Array:
            kind = _each_row(step, _start_kinds(step, evidence, count))
            starts = _starts(step, explorers, elite, kind)
            is_probe = _probes(step, kind.shape[1])
            starts = either(step, is_probe, scaled_down(step, elite.x, kind.shape[1]), starts)
            return either(step, _each_row(step, starting), starts, along)

        points = ops.when(starting, with_starts, along)
    idle, rows = _each_row(step, ~(searches.live | starting)), points.shape[1]

    def with_trials() -> Array:
        views, first = _window(step, explorers.population, rows)
        trials, _ = shade.breed(step, explorers.population, views)
        return either(step, idle, ops.take(trials, (first + ops.arange(rows)) % trials.shape[1]), points)

    return points if wide else ops.when(idle, with_trials, points), Memo(starting, idle)


def tell(
    step: Step, local: Local, explorers: Explorers, elite: Members, evidence: Evidence, trials: Members, memo: Memo
) -> tuple[Local, Explorers, Evidence]:
    xp, ops, before, population = step.xp, step.ops, local.searches, explorers.population
    if not timetable.is_wide(step.shape):
        population = ops.when(memo.idle, lambda: _offer(step, population, trials, memo.idle), population)
    runs, count = before.live.shape
    k = len(sqp.LENGTHS)

    def line_points() -> tuple[Array, Array]:
        return xp.reshape(trials.x, (runs, count, k, -1)), sqp.limits(step, count, k)

    if step.phase.name == "stencil":
        after = ops.when(before.live, lambda: propose(step, before, trials.x), before)
    else:
        after = ops.when(
            before.live,
            lambda: advance(step, before, *line_points(), elite, reached(step, evidence, elite)),
            before,
        )
    ended, local = before.live & ~after.live, local._replace(searches=after)

    def started() -> Local:
        # A search starts from a probe that has become the elite, or else from its first proper point.
        rows = Members(None, trials.f, trials.violation)
        is_probe = _probes(step, count * k)
        has_won = is_probe & ~beats(elite, rows) & gained(step, rows, asked_with.claim, asked_with.resolution)
        rank = xp.reshape(xp.astype(trials.f < inf, xp.int8) + xp.astype(has_won, xp.int8), (runs, count, k))
        proper = xp.argmax(rank, axis=2)
        is_probing = (proper >= SPARE_STARTS) & is_probe[:, -1:]
        free = (kinds >= _dependent_share(step)) & ~is_probing
        x, values = (sqp.among(step, array, proper) for array in line_points())
        searches = either(step, memo.starting, sqp.begin(step, x, values, free), after)
        return local._replace(searches=searches, independent=xp.where(memo.starting, free, local.independent))

    asked_with = evidence
    local, evidence = ops.when(
        ended, lambda: _reviewed(step, local, ended, explorers.record, elite, evidence), (local, evidence)
    )
    if step.phase.name == "line":
        kinds = _start_kinds(step, asked_with, count)
        local = ops.when(memo.starting, started, local)
    return local, explorers._replace(population=population), evidence


def _reviewed(
    step: Step, local: Local, ended: Array, record: Members, elite: Members, evidence: Evidence
) -> tuple[Local, Evidence]:
    """A search paid if it ended ahead of all generations so far, after real moves: noise gives a lucky one or two.

    While a stop is sought, so did one that reached the elite's value: more like it will bring the stop.
    """
    xp, searches = step.xp, local.searches
    f = step.real(searches.values[:, :, 0])
    genuine = ended & ((searches.moves >= 3) | ((searches.moves > 0) & searches.settled))
    # A search often ends a hair outside its limits, so it is judged by how far from the elite's value that leaves it.
    # One that never made a long move has only shown that it was stuck.
    travelled = ended & (searches.relief > 0) & (genuine | (searches.moves > 1))
    miss = xp.where(travelled, xp.abs(f - elite.f) + step.real(debt(step, searches)), inf)
    blur = step.real(resolution(step, searches, elite, miss))
    landed = (elite.violation == 0) & (miss < inf) & (miss <= blur + rounding(step) * xp.abs(elite.f))

    rough = ended & (searches.short_steps >= ROUGH_SHORT_STEPS)
    paid = genuine & ~rough & ((record.violation > 0) | (f < record.f))
    if step.tol:
        paid = paid | (landed & (local.independent | ~rough))
    decayed = local.credit * FORGET ** xp.sum(step.real(ended) + ROUGH_WEIGHT * step.real(rough), axis=1, keepdims=True)
    least = HOPPING_CREDIT if _hops_pay(step) else LEAST_CREDIT
    credit = xp.where(xp.any(paid, axis=1, keepdims=True), 1.0, xp.where(decayed > least, decayed, least))
    ends = Ends(ended, local.independent, landed & ~is_blind(step, searches, elite), blur)
    return local._replace(credit=credit), after_searches(step, evidence, elite, ends)


def _offer(step: Step, population: Population, trials: Members, idle: Array) -> Population:
    """The idle rows meet their parents. Every other member meets itself."""
    xp, ops, members, rows = step.xp, step.ops, population.members, idle.shape[1]
    views, first = _window(step, population, rows)
    n = members.f.shape[1]
    row = (ops.arange(views * n) - first) % (views * n)
    inside, row = row < rows, xp.where(row < rows, row, 0)
    met = inside & ops.take(idle, row) & (ops.take(trials.f, row) < inf)
    f, violation = (xp.where(met, ops.take(array, row), inf) for array in trials[1:])
    own = members.x if views == 1 else xp.take(members.x, ops.arange(views * n) % n, axis=1)
    rivals = Members(either(step, met, ops.take(trials.x, row), own), f, violation)
    return shade.compete(step, population, rivals, xp.any(idle, axis=1, keepdims=True))
