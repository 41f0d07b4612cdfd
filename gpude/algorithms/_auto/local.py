"""The local half of `auto`: where searches start, and DE trials in the rows that no search is using."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from gpude_backends.records import Array
from gpude_backends.tree import tree_map

from .._parts.selection import beats, either, relaxed
from .._parts.step import Members, Step
from .._parts.strategies import best
from . import archive as archives
from . import shade, sqp, sqp_audit, sqp_noise, sqp_walls, timetable
from .archive import Archive
from .evidence import NEAR, Ends, Evidence, after_searches, gained, is_being_repeated, next_to, rounding
from .explorers import Explorers
from .findings import Findings, is_bound_for_best
from .hops import hops
from .regions import region, scaled_down, scattered, surroundings
from .shade import Population
from .sqp import Searches
from .sqp_ends import is_blind, resolution
from .sqp_line import advance, after_listening, debt
from .sqp_model import after_part, propose

# The chances of starting from a leader, from any member and a hop off an optimum; otherwise anywhere.
FROM_LEADER, FROM_MEMBER, FROM_HOP = 0.15, 0.1, 0.2
FROM_HOP_IF_ARRANGED = 0.55  # a permutation's hop shows its worth only once the other variables are polished for it
STILL_DEPENDENT = 0.3  # of those chances, while random starts keep hitting the best value
SPARE_STARTS = 3  # of the rows of a search that starts. Its others are probes, which try the elite, scaled down.
FORGET, LEAST_CREDIT = 0.6, 0.01  # what a search that did not pay leaves of the credit
ROUGH_SHORT_STEPS, ROUGH_WEIGHT = 12, 4  # one with this many short steps counts as that many more


class Local(NamedTuple):
    searches: Searches
    independent: Array  # (runs, searches): it started at a random point
    reporting: Array  # (runs, searches): it has just ended, and joins the archive after the next stencil
    checking: Array  # (runs, searches): it starts, or has started, a little off the new optimum at which it ended
    is_walled: Array  # (runs, searches): it has found the objective undefined beyond a limit
    credit: Array  # (runs, 1): the chance that an idle search starts again


class Memo(NamedTuple):
    starting: Array  # (runs, searches)
    idle: Array  # (runs, rows): the rows that hold DE trials


def open_searches(step: Step, sample: Members, count: int) -> Local:
    """From the first sample's best points."""
    chosen = step.ops.order(sample.f, sample.violation)[:, :count]
    values = step.ops.take(sqp.limits(step, 1, sample.f.shape[1])[:, 0, :, :], chosen)
    searches = sqp.begin(step, step.ops.take(sample.x, chosen), values, free=chosen >= 0)
    return Local(searches, chosen >= 0, chosen < 0, chosen < 0, chosen < 0, step.full(1.0, 1))


def widened(step: Step, local: Local, count: int) -> Local:
    """With idle searches added, up to `count`."""
    place, now = step.ops.arange(count), local.searches.live.shape[1]
    searches, independent, *flags = tree_map(lambda array: step.xp.take(array, place % now, axis=1), local[:5])
    live, *flags = (flag & (place < now) for flag in (searches.live, *flags))
    return Local(searches._replace(live=live), independent, *flags, local.credit)  # type: ignore[call-arg]


def _hops_pay(step: Step) -> bool:
    return bool(step.shape.arrangements and step.shape.continuous)


def _dependent_share(step: Step) -> float:
    """Of the starts: those that are not at a random point."""
    return FROM_LEADER + FROM_MEMBER + (FROM_HOP_IF_ARRANGED if _hops_pay(step) else FROM_HOP)


def _start_kinds(step: Step, found: Findings, count: int) -> Array:
    """(runs, searches), from 0 up. While all searches agree, only an independent one can tell anything new."""
    xp, kind = step.xp, step.uniform("kind", count)
    if not _hops_pay(step):
        kind = xp.where(is_being_repeated(step, found.evidence, found.elite), kind / STILL_DEPENDENT, kind)
    return xp.where(found.evidence.dissent > 0, kind, 1.0)


def _chance_to_start(step: Step, local: Local, found: Findings) -> Array | float:
    """Beside a wide generation, idle rows are not worth the breeding of trials."""
    if timetable.is_wide(step.shape) or _hops_pay(step):
        return 1.0
    return step.xp.where(is_being_repeated(step, found.evidence, found.elite), 1.0, local.credit)


def _starts(step: Step, explorers: Explorers, found: Findings, kind: Array) -> Array:
    """(runs, rows, D), for a `kind` (runs, rows). A search takes the first proper one of its rows."""
    ops, population, rows = step.ops, explorers.population, kind.shape[1]
    members, elite = population.members, found.elite
    leader = ops.take(members.x, best(step, relaxed(step, members, shade.epsilon(step, population))))
    home = archives.drawn(step, found.archive, elite, "home", rows)
    leader = either(step, kind < FROM_LEADER * 2 / 3, home, leader)
    leaders = either(step, kind < FROM_LEADER / 3, explorers.record.x, leader)
    member = ops.take(members.x, step.integers("member", members.f.shape[1], rows))
    start = scattered(step, "anywhere", rows, region(step, "region", elite.x, rows))
    start = either(step, kind < _dependent_share(step), hops(step, home, 1, discrete_only=_hops_pay(step)), start)
    return either(step, kind < FROM_LEADER, leaders, either(step, kind < FROM_LEADER + FROM_MEMBER, member, start))


def _a_little_off(step: Step, x: Array) -> Array:
    xp, setting, (lower, upper) = step.xp, step.setting, step.box
    off = x + NEAR * surroundings(step, x) * (2 * step.uniform("a little off", *x.shape[1:]) - 1)
    off = xp.minimum(xp.maximum(xp.where((off < lower) | (off > upper), 2 * x - off, off), lower), upper)
    return xp.where(setting.discrete | setting.arranged, x, off)


def _probes(step: Step, rows: int) -> Array:
    """(1, rows): those of the starting searches' rows that try the elite, scaled down."""
    first = SPARE_STARTS if step.shape.continuous else len(sqp.LENGTHS)
    return step.ops.arange(rows)[None, :] % len(sqp.LENGTHS) >= first


def _rows_each(step: Step) -> int:
    """Of a search, in this batch."""
    return len(sqp.LENGTHS) if step.phase.name == "line" else sqp.stencil_rows(step.shape)


def _each_row(step: Step, values: Array) -> Array:
    """(runs, rows, ...) from (runs, searches, ...)."""
    each = _rows_each(step)
    return step.xp.take(values, step.ops.arange(each * values.shape[1]) // each, axis=1)


def _window(step: Step, population: Population, rows: int) -> tuple[int, Array]:
    """Idle rows hold consecutive trials out of this many views, from this random one on."""
    n = population.members.f.shape[1]
    return -(-rows // n), step.integers("window", n, 1)


def _is_audited(local: Local) -> Array:
    return local.reporting & local.searches.stationary


def ask(step: Step, local: Local, explorers: Explorers, found: Findings) -> tuple[Array, Memo]:
    xp, ops, searches, wide = step.xp, step.ops, local.searches, timetable.is_wide(step.shape)
    count, elite = searches.live.shape[1], found.elite

    def in_place_of(points: Array, flags: Array, others: Callable[[], Array]) -> Array:
        """`points`, with `others` in the rows of the searches that have `flags`."""
        return ops.when(flags, lambda: either(step, _each_row(step, flags), others(), points), points)

    def starts() -> Array:
        kind = _each_row(step, _start_kinds(step, found, count))
        probes = scaled_down(step, elite.x, kind.shape[1])
        own = _starts(step, explorers, found, kind)
        own = either(step, _each_row(step, local.checking), _a_little_off(step, _each_row(step, searches.x)), own)
        return either(step, _probes(step, kind.shape[1]), probes, own)

    if step.phase.name == "line":
        starting = ~searches.live & (
            (step.uniform("start", count) < _chance_to_start(step, local, found)) | local.checking
        )
        listening, busy = searches.live & searches.listening, searches.live | starting
        points = in_place_of(sqp.line(step, searches), listening, lambda: sqp_noise.points(step, searches))
        points = in_place_of(points, starting, starts)
    else:
        starting, audited = xp.zeros_like(searches.live), _is_audited(local) & (step.phase.name == "stencil")
        points = in_place_of(sqp.stencil(step, searches), audited, lambda: sqp_audit.points(step, searches, elite))
        busy = searches.live | audited
    idle = _each_row(step, ~busy)
    if spare := 0 if wide else step.phase.rows - points.shape[1]:  # which fill up a batch of the user's width
        points = xp.concat([points, elite.x + step.full(0.0, spare, 1)], axis=1)
        idle = xp.concat([idle, step.full(0, spare) == 0], axis=1)
    rows = points.shape[1]

    def with_trials() -> Array:
        views, first = _window(step, explorers.population, rows)
        trials, _ = shade.breed(step, explorers.population, views)
        return either(step, idle, ops.take(trials, (first + ops.arange(rows)) % trials.shape[1]), points)

    return points if wide else ops.when(idle, with_trials, points), Memo(starting, idle)


def tell(
    step: Step, local: Local, explorers: Explorers, found: Findings, trials: Members, memo: Memo
) -> tuple[Local, Explorers, Findings]:
    ops, before, population, (elite, archive, evidence) = step.ops, local.searches, explorers.population, found
    if not timetable.is_wide(step.shape):
        population = ops.when(memo.idle, lambda: _offer(step, population, trials, memo.idle), population)
    explorers = explorers._replace(population=population)
    if step.shape.width:
        own = before.live.shape[1] * _rows_each(step)
        trials = Members(*(array[:, :own, ...] for array in trials))
    if step.shape.n_ineq:
        local = local._replace(is_walled=local.is_walled | sqp_walls.are_met(step, before, _rows_each(step)))
    if step.phase.name == "part":
        return local._replace(searches=after_part(step, before, trials.x)), explorers, found
    if step.phase.name == "stencil":
        both = local.checking, archive
        checking, archive = ops.when(local.reporting, lambda: _reported(step, local, found, trials.x), both)
        after = ops.when(
            before.live,
            lambda: either(step, before.live, propose(step, before, trials.x, local.is_walled), before),
            before,
        )
        after = after._replace(part=tree_map(step.xp.zeros_like, after.part))
        local = local._replace(checking=checking & (after.live | ~before.live))
    else:
        after = _after_line(step, local, found, trials)
    ended = before.live & ~after.live
    local = local._replace(searches=after, reporting=ended & (step.phase.name == "line"))
    local, learnt = ops.when(ended, lambda: _reviewed(step, local, ended, explorers.record, found), (local, evidence))
    if step.phase.name == "line":
        local = ops.when(memo.starting, lambda: _started(step, local, found, trials, memo.starting), local)
    return local, explorers, Findings(elite, archive, learnt)


def _line_points(step: Step, searches: Searches, trials: Members) -> tuple[Array, Array]:
    """Points and values, each (runs, searches, 5, ...)."""
    (runs, count), k = searches.live.shape, len(sqp.LENGTHS)
    return step.xp.reshape(trials.x, (runs, count, k, -1)), sqp.limits(step, count, k)


def _after_line(step: Step, local: Local, found: Findings, trials: Members) -> Searches:
    ops, before = step.ops, local.searches
    listening = before.live & before.listening

    def advanced() -> Searches:
        points, values = _line_points(step, before, trials)
        if not step.shape.n_ineq:
            return advance(step, before, points, values, found)
        values = sqp_walls.without_overshoot(step, before, values, local.is_walled)
        return sqp_walls.after_line(step, before, advance(step, before, points, values, found))

    after = ops.when(before.live, advanced, before)

    def listened() -> Searches:
        return either(step, listening, after_listening(step, before, _line_points(step, before, trials)[1]), after)

    return ops.when(listening, listened, after)


def _started(step: Step, local: Local, found: Findings, trials: Members, starting: Array) -> Local:
    """A search starts from a probe that has become the elite, or else from its first proper point or best hop."""
    xp, (elite, _, evidence), (runs, count), k = step.xp, found, starting.shape, len(sqp.LENGTHS)
    rows, is_probe = Members(None, trials.f, trials.violation), _probes(step, count * k)
    has_won = is_probe & ~beats(elite, rows) & gained(step, rows, evidence.claim, evidence.resolution)
    points, values = _line_points(step, local.searches, trials)
    rank = xp.astype(sqp.proper(step, values), xp.int8) + xp.reshape(xp.astype(has_won, xp.int8), (runs, count, k))
    proper = xp.argmax(rank, axis=2)
    if _hops_pay(step):
        proper = xp.argmin(xp.reshape(xp.where(is_probe, inf, trials.f), (runs, count, k)), axis=2)
    is_probing = (proper >= SPARE_STARTS) & is_probe[:, -1:]
    free = (_start_kinds(step, found, count) >= _dependent_share(step)) & ~is_probing & ~local.checking
    x, values = (sqp.among(step, array, proper) for array in (points, values))
    searches = either(step, starting, sqp.begin(step, x, values, free), local.searches)
    independent, is_walled = xp.where(starting, free, local.independent), local.is_walled & ~starting
    return local._replace(searches=searches, independent=independent, is_walled=is_walled)


def _reported(step: Step, local: Local, found: Findings, audit: Array) -> tuple[Array, Archive]:
    """Which searches are `checking` now, and the archive with the ends of those that were `reporting`."""
    xp, searches = step.xp, local.searches
    excess = xp.sum(xp.where(searches.values[:, :, 1:] > 0, searches.values[:, :, 1:], 0.0), axis=2)
    ends = Members(searches.x, step.real(searches.values[:, :, 0]), step.real(excess))
    passed = _is_audited(local) & sqp_audit.passed(step, searches, audit)
    archive = archives.admitted(
        step, found.archive, ends, local.reporting, passed & (local.independent | local.checking)
    )
    wanted = passed & local.independent & archives.awaits_second_search(step, archive, searches.x)
    if step.shape.n_ineq + step.shape.n_eq and not step.phase.stage:  # an opening, whose ends are mostly poor corners
        wanted = xp.zeros_like(wanted)
    if step.tol:  # the searches that bring the stop will end there too
        wanted = wanted & ~next_to(step, searches.x, found.elite.x)
    return xp.where(local.reporting, wanted, local.checking), archive


def _reviewed(step: Step, local: Local, ended: Array, record: Members, found: Findings) -> tuple[Local, Evidence]:
    """A search paid if it ended ahead of all generations so far, after real moves: noise gives a lucky one or two.

    While a stop is sought, so did one that reached the elite's value: more like it will bring the stop.
    """
    xp, searches, (elite, _, evidence) = step.xp, local.searches, found
    f = step.real(searches.values[:, :, 0])
    genuine = ended & ((searches.moves >= 3) | ((searches.moves > 0) & searches.settled))
    # A search often ends a hair outside its limits, so it is judged by how far from the elite's value that leaves it.
    # One that never made a long move has only shown that it was stuck.
    travelled = ended & (searches.relief > 0) & (genuine | (searches.moves > 1))
    miss = xp.where(travelled, xp.abs(f - elite.f) + step.real(debt(step, searches)), inf)
    blur = step.real(resolution(step, searches, elite, miss))
    if step.shape.n_ineq:
        blur = blur + step.real(sqp_walls.toll(step, searches, local.is_walled))
    landed = (elite.violation == 0) & (miss < inf) & (miss <= blur + rounding(step) * xp.abs(elite.f))

    relieved = is_bound_for_best(step, found, searches.x)
    beside = travelled & (relieved | (next_to(step, searches.x, elite.x) & ~searches.stationary))
    telling = ended & (not step.shape.arrangements)  # a polish leaves the arrangement as it found it
    ends = Ends(ended, local.independent, landed & ~is_blind(step, searches, elite), beside, telling, blur)

    rough = ended & ((searches.short_steps >= ROUGH_SHORT_STEPS) | (searches.coarse >= sqp.COARSEST))
    paid = genuine & ~rough & ((record.violation > 0) | (f < record.f))
    if step.tol:
        paid = paid | (landed & (local.independent | ~rough)) | (local.independent & travelled & relieved)
    decayed = local.credit * FORGET ** xp.sum(step.real(ended) + ROUGH_WEIGHT * step.real(rough), axis=1, keepdims=True)
    credit = xp.where(xp.any(paid, axis=1, keepdims=True), 1.0, xp.where(decayed > LEAST_CREDIT, decayed, LEAST_CREDIT))
    return local._replace(credit=credit), after_searches(step, evidence, elite, ends)


def _offer(step: Step, population: Population, trials: Members, idle: Array) -> Population:
    """The idle rows meet their parents. Every other member meets itself."""
    xp, ops, members, rows = step.xp, step.ops, population.members, idle.shape[1]
    views, first = _window(step, population, rows)
    n = members.f.shape[1]
    row = (ops.arange(views * n) - first) % (views * n)
    inside, row = row < rows, xp.where(row < rows, row, 0)
    met = inside & ops.take(idle, row) & (ops.take(trials.violation, row) < inf)
    f, violation = (xp.where(met, ops.take(array, row), inf) for array in trials[1:])
    own = members.x if views == 1 else xp.take(members.x, ops.arange(views * n) % n, axis=1)
    rivals = Members(either(step, met, ops.take(trials.x, row), own), f, violation)
    return shade.compete(step, population, rivals, xp.any(idle, axis=1, keepdims=True))
