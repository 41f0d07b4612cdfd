"""The second half of a local iteration: which point of the line to move to, and whether the search goes on."""

from __future__ import annotations

from math import inf, sqrt

from gpude_backends.records import Array

from .._parts.selection import either
from .._parts.step import Step
from .evidence import reached_by_one
from .findings import Findings, is_bound_for_best
from .sqp import LENGTHS, MOST_SHORT_STEPS, Searches, among, cells, column, dot, movable, proper
from .sqp_audit import is_stationary
from .sqp_ends import is_beside, remembered
from .sqp_noise import heard, may_listen
from .sqp_units import FRESH_RADIUS, too_coarse, zoomed
from .sqp_walls import is_beyond

SMALLEST_RADIUS = 1e-9
FULL_REACH, SHORT_REACH = 30, 3  # the trust region after a full and after a shortened step, in lengths of that step
MOST_STALLS = 3
SUSPICIOUS = 6  # short steps, after which it listens for noise: few smooth searches take so many
LONGEST = 50  # iterations a variable, and as many for ten more. One that lags is ended long before.
WORTHWHILE = 1e-2  # the share of what a search lacks that an iteration should gain
CREEPING = 1e-8  # units: a smooth problem needs few steps this short, and a kink allows no others
MOST_DEBT = 1e7  # times its gain, that a step along a curved limit may leave to be mended; a hundredth before it
ACTIVE = 0.02  # of a limit's merit weight: a smaller multiplier is an interior-point method's 0
SEASONED = 30  # moves. Such a search is in a winding valley, and its model would cost much to learn again.


def _penalty(step: Step, searches: Searches, values: Array) -> Array:
    excess = step.xp.where(values[..., 1:] > 0, values[..., 1:], 0.0)
    return dot(step, excess, searches.penalties[:, :, None, :])


def debt(step: Step, searches: Searches) -> Array:
    """(runs, searches): about what f will rise by when the violations are mended."""
    return _penalty(step, searches, searches.values[:, :, None, :])[:, :, 0]


def _along_limits(step: Step, searches: Searches, values: Array) -> Array:
    """(runs, searches, k): how far the Lagrangian falls at each point, or -inf where that is no fair measure.

    A good step along a curved limit ends outside it, and the merit would refuse it (the Maratos effect). Later
    iterations come back inside.
    """
    xp, change = step.xp, searches.values[:, :, None, :] - values
    is_active = searches.multipliers > ACTIVE * searches.penalties
    others = searches._replace(penalties=xp.where(is_active, 0.0, searches.penalties))
    fall = change[..., 0] + dot(step, searches.multipliers[:, :, None, :], change[..., 1:])
    fall = fall + (debt(step, others)[..., None] - _penalty(step, others, values))
    owed = xp.maximum(100 * debt(step, searches)[..., None], _penalty(step, searches, values))
    is_fair = (owed < MOST_DEBT * fall) & (fall < inf) & (column(step, LENGTHS)[:, 0] <= 1)
    return xp.where(is_fair, fall, -inf)


def advance(step: Step, searches: Searches, points: Array, values: Array, found: Findings) -> Searches:
    """After the line search's `points` and `values` (runs, searches, k, ...): move to the lowest merit.

    A search ends when it has converged, or gains too little to catch up with the elite.
    """
    xp, elite, polished = step.xp, found.elite, reached_by_one(step, found.evidence, found.elite)
    f, owed = searches.values[:, :, 0], debt(step, searches)
    gains = xp.where(
        proper(step, values),
        (f[..., None] - values[..., 0]) + (owed[..., None] - _penalty(step, searches, values)),
        -inf,
    )
    if searches.values.shape[2] > 1:
        falls = _along_limits(step, searches, values)
        lenient = (gains[:, :, 0] <= 0) & xp.any(falls > 0, axis=2) & ~searches.free
        gains, owed = either(step, lenient, falls, gains), xp.where(lenient, 0.0, owed)
        f = xp.where(lenient, f + dot(step, searches.multipliers, searches.values[:, :, 1:]), f)
    gains = xp.where(xp.isnan(gains), -inf, gains)
    choice, gain = xp.argmax(gains, axis=2), xp.max(gains, axis=2)
    moved = gain > 0
    x, reached = (
        either(step, moved, among(step, new, choice), old)
        for new, old in ((points, searches.x), (values, searches.values))
    )
    taken = (movable(step, x) - movable(step, searches.x)) / searches.units
    length, proposed = xp.max(xp.abs(taken), axis=2), xp.max(xp.abs(searches.step), axis=2)

    radius = xp.where(choice < 2, xp.maximum(FULL_REACH * length, 0.1 * searches.radius), SHORT_REACH * length)
    radius = xp.where(moved, radius, LENGTHS[-1] * proposed)
    radius = xp.where(radius > 1, 1.0, xp.where(radius > SMALLEST_RADIUS, radius, SMALLEST_RADIUS))
    behind = xp.where((elite.violation == 0) & ~is_beyond(searches), f - xp.astype(elite.f, xp.float64), 0.0)
    f = xp.where(is_beyond(searches), 0.0, f)
    eps = step.eps
    poor = gain <= WORTHWHILE * (xp.where(behind > 0, behind, 0.0) + owed) + 4 * eps * xp.abs(f)
    if searches.values.shape[2] > 1:  # f may fall without end outside a limit that no move changes
        poor = poor | xp.any((reached[:, :, 1:] > 0) & (reached[:, :, 1:] == searches.values[:, :, 1:]), axis=2)
    stalls = xp.where(poor, searches.stalls + 1, 0)
    # A model that is always too timid, long after it should have learnt, creeps as one at a kink does.
    is_seasoned = searches.moves > SEASONED
    is_sound = moved & (choice < 3) & (length > CREEPING) & ~(is_seasoned & (choice == 1))
    short_steps = searches.short_steps + xp.where(is_sound, -xp.astype(searches.short_steps > 0, xp.int64), 1)
    feasible = xp.all(reached[:, :, 1:] <= 0, axis=2)
    settled = (proposed < sqrt(eps) / 1000) & feasible
    # Before it ends for want of finer differences, it gets them, unless it has only to confirm a `polished` elite.
    ending = (
        searches.live
        & (settled | (stalls >= 2))
        & ~(polished & (behind > 0) & is_beside(step, searches, elite, behind))
    )
    coarse = too_coarse(step, searches) & ending[..., None]
    zooms = xp.any(coarse, axis=2)
    settled, stalls = settled & ~zooms, xp.where(zooms, 0, stalls)
    radius = xp.where(zooms, xp.maximum(radius, searches.radius), radius)
    most_stalls = MOST_STALLS * (1 + xp.astype(is_seasoned, xp.int64))
    is_old = searches.age >= LONGEST * (10 + step.shape.movable)
    going = (short_steps < MOST_SHORT_STEPS) & (stalls < most_stalls) & ~is_old
    going = going & ~(is_bound_for_best(step, found, x) & (behind > 0) & (searches.moves >= 2))
    keeps_model, free = moved | (stalls < 2), searches.free
    if step.shape.lattice:
        stuck = free & (stalls >= 2)
        if step.shape.continuous:
            free, settled, keeps_model = free & ~stuck, settled & ~free, keeps_model & ~stuck
            stalls = xp.where(stuck, 0, stalls)
        else:
            settled = feasible & (stuck | (proposed < 0.01 * xp.min(cells(step, searches), axis=2)))
        radius = xp.where(free, xp.maximum(radius, 2 * xp.max(cells(step, searches), axis=2)), radius)
    moves = searches.moves + xp.astype(moved, xp.int64)
    hampered = ((stalls == 2) & (~moved | (choice >= 3))) | (short_steps == SUSPICIOUS)
    after = searches._replace(
        live=searches.live & ~settled & going,
        listening=hampered & (moves > searches.moves_heard) & may_listen(step, searches) & ~free,
        stationary=settled | is_stationary(step, searches, taken),
        free=free,
        settled=settled,
        x=x,
        values=reached,
        hessian=xp.where(keeps_model[..., None, None], searches.hessian, 0.0),
        step=taken,
        radius=radius,
        age=searches.age + 1,
        moves=moves,
        short_steps=short_steps,
        stalls=stalls,
    )
    after = remembered(step, searches, after, gain)
    return step.ops.when(zooms, lambda: either(step, zooms, zoomed(step, after, coarse), after), after)


def after_listening(step: Step, searches: Searches, values: Array) -> Searches:
    """If the differences change, the search begins again where it is. Otherwise it goes on as it was."""
    xp, (searches, changed) = step.xp, heard(step, searches, values)
    is_first = changed & ((searches.listens == 1) | (searches.noise[:, :, 0] == 0))
    return searches._replace(
        live=searches.live & (changed | xp.any(searches.gradient != 0, axis=2)),
        listening=xp.zeros_like(changed),
        stationary=searches.stationary & ~changed,
        hessian=xp.where(is_first[..., None, None], 0.0, searches.hessian),
        step=xp.zeros_like(searches.step),
        radius=xp.where(changed & (searches.radius < FRESH_RADIUS), FRESH_RADIUS, searches.radius),
        short_steps=xp.where(changed, 0, searches.short_steps),
        stalls=xp.where(changed, 0, searches.stalls),
    )
