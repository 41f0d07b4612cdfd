"""The second half of a local iteration: which point of the line to move to, and whether the search goes on."""

from __future__ import annotations

from math import inf, sqrt

from gpude_backends.records import Array

from .._parts.selection import either
from .._parts.step import Members, Step
from .sqp import LENGTHS, Searches, among, cells, dot, movable, proper
from .sqp_ends import is_beside, remembered
from .sqp_units import too_coarse, zoomed

SMALLEST_RADIUS = 1e-9
FULL_REACH, SHORT_REACH = 30, 3  # the trust region after a full and after a shortened step, in lengths of that step
MOST_STALLS, MOST_SHORT_STEPS = 3, 40  # a curved valley takes many short steps too, so the second is generous
WORTHWHILE = 1e-2  # the share of what a search lacks that an iteration should gain
CREEPING = 1e-8  # units: a smooth problem needs few steps this short, and a kink allows no others
CRAMPED = 0.05  # a trust region this small suggests that curved limits are refusing good steps
MOST_DEBT = 1e4  # times its gain, that such a step may leave to be mended; a hundredth of that is allowed before it


def _penalty(step: Step, searches: Searches, values: Array) -> Array:
    excess = step.xp.where(values[..., 1:] > 0, values[..., 1:], 0.0)
    return dot(step, excess, searches.penalties[:, :, None, :])


def debt(step: Step, searches: Searches) -> Array:
    """(runs, searches): about what f will rise by when the violations are mended."""
    return _penalty(step, searches, searches.values[:, :, None, :])[:, :, 0]


def _despite_curvature(step: Step, searches: Searches, values: Array, gains: Array, owed: Array) -> Array:
    """`gains`, with the full step's taken as the Lagrangian's fall if that is more, for a cramped search.

    A good step along a curved limit ends outside it, and the merit would refuse it (the Maratos effect). The next
    iteration comes back inside.
    """
    xp, full = step.xp, values[:, :, 0, :]
    change = searches.values - full
    fall = change[:, :, 0] + dot(step, searches.multipliers, change[:, :, 1:])
    debt_then = _penalty(step, searches, values[:, :, :1, :])[:, :, 0]
    affordable = (100 * owed < MOST_DEBT * fall) & (debt_then < MOST_DEBT * fall) & (fall < inf)
    allowed = (fall > gains[:, :, 0]) & affordable & (searches.radius < CRAMPED) & ~searches.free
    return xp.concat([xp.where(allowed, fall, gains[:, :, 0])[..., None], gains[:, :, 1:]], axis=2)


def advance(step: Step, searches: Searches, points: Array, values: Array, elite: Members, polished: Array) -> Searches:
    """After the line search's `points` and `values` (runs, searches, k, ...): move to the lowest merit.

    A search ends when it has converged, or gains too little to catch up with the `elite`.
    """
    xp = step.xp

    f, owed = searches.values[:, :, 0], debt(step, searches)
    gains = xp.where(
        proper(step, values),
        (f[..., None] - values[..., 0]) + (owed[..., None] - _penalty(step, searches, values)),
        -inf,
    )
    if searches.values.shape[2] > 1:
        gains = _despite_curvature(step, searches, values, gains, owed)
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
    behind = xp.where(elite.violation == 0, f - xp.astype(elite.f, xp.float64), 0.0)
    eps = step.eps
    poor = gain <= WORTHWHILE * (xp.where(behind > 0, behind, 0.0) + owed) + 4 * eps * xp.abs(f)
    stalls = xp.where(poor, searches.stalls + 1, 0)
    short_steps = searches.short_steps + xp.where(
        moved & (choice < 3) & (length > CREEPING), -xp.astype(searches.short_steps > 0, xp.int64), 1
    )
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
    # One that is ahead of all others may follow a curved valley for as long as it gains.
    longest = (100 + 10 * step.shape.movable) * (1 + 4 * xp.astype((behind <= 0) & feasible, xp.int64))
    going = (short_steps < MOST_SHORT_STEPS) & (stalls < MOST_STALLS) & (searches.age < longest)
    keeps_model, free = moved | (stalls < 2), searches.free
    if step.shape.lattice:
        stuck = free & (stalls >= 2)
        if step.shape.continuous:
            free, settled, keeps_model = free & ~stuck, settled & ~free, keeps_model & ~stuck
            stalls = xp.where(stuck, 0, stalls)
        else:
            settled = feasible & (stuck | (proposed < 0.01 * xp.min(cells(step, searches), axis=2)))
        radius = xp.where(free, xp.maximum(radius, 2 * xp.max(cells(step, searches), axis=2)), radius)
    after = searches._replace(
        live=searches.live & ~settled & going,
        free=free,
        settled=settled,
        x=x,
        values=reached,
        hessian=xp.where(keeps_model[..., None, None], searches.hessian, 0.0),
        step=taken,
        radius=radius,
        age=searches.age + 1,
        moves=searches.moves + xp.astype(moved, xp.int64),
        short_steps=short_steps,
        stalls=stalls,
    )
    after = remembered(step, searches, after, gain)
    return step.ops.when(zooms, lambda: either(step, zooms, zoomed(step, after, coarse), after), after)
