"""The local half of `auto`: where searches start, and DE trials in the rows that no search is using."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array

from .._parts.selection import either, extremes, relaxed, subset
from .._parts.step import Members, Step
from .._parts.strategies import best
from . import shade, sqp
from .shade import Population
from .sqp import Searches

# The chances of starting from the best member, from any member and near the elite; otherwise anywhere.
FROM_BEST, FROM_MEMBER, FROM_ELITE = 0.15, 0.2, 0.3
FORGET, LEAST_CREDIT = 0.6, 0.01  # what a search that did not pay leaves of the credit
ROUGH_SHORT_STEPS, ROUGH_WEIGHT = 8, 4  # one with this many short steps counts as that many more


class Local(NamedTuple):
    searches: Searches
    credit: Array  # (runs, 1): the chance that an idle search starts again
    record: Array  # (runs, 1) float64: the lowest f at which a search has ended feasibly
    agreement: Array  # (runs, 1): how many searches have ended there
    resolution: Array  # (runs, 1) float64: values closer than this count as one


class Memo(NamedTuple):
    starting: Array  # (runs, searches)
    idle: Array  # (runs, rows): the rows that hold DE trials


def open_searches(step: Step, sample: Members, count: int) -> Local:
    """From the first sample's best points."""
    chosen = step.ops.order(sample.f, sample.violation)[:, :count]
    values = step.ops.take(sqp.limits(step, 1, sample.f.shape[1])[:, 0, :, :], chosen)
    xp, ranked = step.xp, step.ops.take(sample.f, step.ops.order(sample.f)[:, : 2 + sample.f.shape[1] // 4])
    least, greatest = extremes(step, xp.astype(ranked, xp.float64), ranked < inf)
    resolution = float(np.finfo(step.ops.host_dtype).eps) ** 0.7 * xp.where(greatest > least, greatest - least, 0.0)
    searches = sqp.begin(step, step.ops.take(sample.x, chosen), values)
    return Local(searches, step.full(1.0, 1), xp.full_like(least, inf), step.full(0, 1), resolution)


def _matches(step: Step, local: Local, f: Array, record: Array) -> Array:
    return step.xp.abs(f - record) <= local.resolution + 100 * float(np.finfo(step.ops.host_dtype).eps) * step.xp.abs(f)


def confirmed(step: Step, local: Local, elite: Members) -> Array:
    """(runs, 1): whether several searches have ended at the elite's value, so that DE need not polish it."""
    return (local.agreement >= 2) & _matches(step, local, step.xp.astype(elite.f, step.xp.float64), local.record)


def widened(step: Step, local: Local, count: int) -> Local:
    """With idle searches added, up to `count`."""
    place, now = step.ops.arange(count), local.searches.live.shape[1]
    searches = Searches(*(step.xp.take(array, place % now, axis=1) for array in local.searches))
    return local._replace(searches=searches._replace(live=searches.live & (place < now)))


def _starts(step: Step, population: Population, elite: Members, rows: int) -> Array:
    """(runs, rows, D)"""
    xp, ops, (lower, upper), dim = step.xp, step.ops, step.box, step.shape.dim
    members, kind = population.members, step.uniform("kind", rows)
    leader = best(step, relaxed(step, members, shade.epsilon(step, population)))
    member = xp.where(kind < FROM_BEST, leader, step.integers("member", members.f.shape[1], rows))
    anywhere = step.scatter("anywhere", rows)
    # A hop changes one or two variables: a discrete one by about a level, another by any amount.
    changed = (ops.arange(dim) == step.integers("hop", dim, rows, 1)) | (step.uniform("also", rows, dim) < 1 / dim)
    nudged = xp.minimum(xp.maximum(elite.x + 1.2 * step.normal("nudge", rows, dim), lower), upper)
    hop = xp.where(changed, xp.where(step.setting.discrete, nudged, anywhere), elite.x)
    start = either(step, kind < FROM_BEST + FROM_MEMBER + FROM_ELITE, hop, anywhere)
    return either(step, kind < FROM_BEST + FROM_MEMBER, ops.take(members.x, member), start)


def _each_row(step: Step, flags: Array) -> Array:
    """(runs, rows) from (runs, searches)."""
    rows = step.phase.rows
    return step.xp.take(flags, step.ops.arange(rows) // (rows // flags.shape[1]), axis=1)


def _window(step: Step, population: Population) -> tuple[int, Array]:
    """Idle rows hold consecutive trials out of this many views, from this random one on."""
    n = population.members.f.shape[1]
    return -(-step.phase.rows // n), step.integers("window", n, 1)


def _breeds_in_idle_rows(step: Step, local: Local, population: Population) -> bool:
    """Beside a far larger population, idle rows are not worth the breeding of trials: their searches start again."""
    return (
        8 * local.searches.live.shape[1] * (step.shape.continuous + len(sqp.LENGTHS)) >= population.members.f.shape[1]
    )


def ask(step: Step, local: Local, population: Population, elite: Members) -> tuple[Array, Memo]:
    xp, ops, searches, rows = step.xp, step.ops, local.searches, step.phase.rows
    breeds = _breeds_in_idle_rows(step, local, population)
    if step.phase.name == "stencil":
        points, starting = sqp.stencil(step, searches), xp.zeros_like(searches.live)
    else:
        starting = ~searches.live & (step.uniform("start", searches.live.shape[1]) < (local.credit if breeds else 1.0))
        along = sqp.line(step, searches)
        points = ops.when(
            starting,
            lambda: either(step, _each_row(step, starting), _starts(step, population, elite, rows), along),
            along,
        )
    idle = _each_row(step, ~(searches.live | starting))

    def with_trials() -> Array:
        views, first = _window(step, population)
        trials, _ = shade.breed(step, population, views)
        return either(step, idle, ops.take(trials, (first + ops.arange(rows)) % trials.shape[1]), points)

    return ops.when(idle, with_trials, points) if breeds else points, Memo(starting, idle)


def tell(
    step: Step, local: Local, population: Population, elite: Members, trials: Members, memo: Memo
) -> tuple[Local, Population]:
    if _breeds_in_idle_rows(step, local, population):
        population = step.ops.when(memo.idle, lambda: _offer(step, population, trials, memo.idle), population)
    xp, ops, before = step.xp, step.ops, local.searches
    runs, count = before.live.shape
    if step.phase.name == "stencil":
        after = ops.when(before.live, lambda: sqp.propose(step, before, trials.x), before)
        searches = after
    else:
        k = len(sqp.LENGTHS)
        points, values = xp.reshape(trials.x, (runs, count, k, -1)), sqp.limits(step, count, k)
        after = ops.when(before.live, lambda: sqp.advance(step, before, points, values, elite), before)

        def started() -> Searches:
            proper = xp.argmax(xp.astype(xp.reshape(trials.f, (runs, count, k)) < inf, xp.int8), axis=2)
            return either(
                step,
                memo.starting,
                sqp.begin(step, sqp.among(step, points, proper), sqp.among(step, values, proper)),
                after,
            )

        searches = ops.when(memo.starting, started, after)

    ended = before.live & ~after.live
    local = ops.when(ended, lambda: _reviewed(step, local._replace(searches=after), ended, population.members), local)
    return local._replace(searches=searches), population


def _reviewed(step: Step, local: Local, ended: Array, members: Members) -> Local:
    """A search paid if it ended ahead of the whole population, after real moves: noise gives a lucky one or two."""
    xp, searches, leader = step.xp, local.searches, subset(step, members, best(step, members))
    f, genuine = searches.values[:, :, 0], ended & (searches.moves >= 3)
    rough = ended & (searches.short_steps >= ROUGH_SHORT_STEPS)
    paid = genuine & ~rough & ((leader.violation > 0) | (f < xp.astype(leader.f, xp.float64)))
    decayed = local.credit * FORGET ** xp.sum(step.real(ended) + ROUGH_WEIGHT * step.real(rough), axis=1, keepdims=True)
    credit = xp.where(xp.any(paid, axis=1, keepdims=True), 1.0, xp.where(decayed > LEAST_CREDIT, decayed, LEAST_CREDIT))

    counted = genuine & xp.all(searches.values[:, :, 1:] <= 0, axis=2)
    record = xp.minimum(local.record, extremes(step, f, counted)[0])
    agreeing = xp.sum(xp.astype(counted & _matches(step, local, f, record), xp.int64), axis=1, keepdims=True)
    agreement = xp.where(_matches(step, local, record, local.record), local.agreement, 0) + agreeing
    return local._replace(credit=credit, record=record, agreement=agreement)


def _offer(step: Step, population: Population, trials: Members, idle: Array) -> Population:
    """The idle rows meet their parents. Every other member meets itself."""
    xp, ops, members, rows = step.xp, step.ops, population.members, step.phase.rows
    views, first = _window(step, population)
    n = members.f.shape[1]
    row = (ops.arange(views * n) - first) % (views * n)
    inside, row = row < rows, xp.where(row < rows, row, 0)
    met = inside & ops.take(idle, row) & (ops.take(trials.f, row) < inf)
    f, violation = (xp.where(met, ops.take(array, row), inf) for array in trials[1:])
    own = members.x if views == 1 else xp.take(members.x, ops.arange(views * n) % n, axis=1)
    return shade.compete(step, population, Members(either(step, met, ops.take(trials.x, row), own), f, violation))
