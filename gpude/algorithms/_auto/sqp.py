"""Local searches by sequential quadratic programming, many at once.

An iteration is two batches: a forward-difference stencil, then points along the step. The searches work in the
unit box, and their own arithmetic is float64 whatever the points' type.

A search that is `free` moves the lattice variables too: their differences are whole levels, the quadratic program
treats them as continuous, and its step is rounded (after Exler and Schittkowski's MISQP, 2007). When that fails, it
goes on with the continuous variables alone.
"""

from __future__ import annotations

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from gpude_backends.records import QP, Array

from .._parts.selection import either
from .._parts.step import Members, Step

LENGTHS = (1.0, 2.0, 0.4, 0.1, 0.01)  # the first two are full steps; the second can land inside a curved limit
FREE_LENGTHS = (1.0, 1.0, 0.6, 0.3, 0.1)  # of which all but the first are rounded at random
SMALLEST_RADIUS = 1e-9
FULL_REACH, SHORT_REACH = 30, 3  # the trust region after a full and after a shortened step, in lengths of that step
MOST_STALLS, MOST_SHORT_STEPS = 3, 40
CRAMPED = 0.05  # a trust region this small suggests that curved limits are refusing good steps
MOST_DEBT = 1e4  # times its gain, that such a step may leave to be mended; a hundredth of that is allowed before it
RESTING = 1e-8  # of the range: after a step this short, only the last digits are left to settle
PINCHED = 100  # a scaled multiplier: a hundredth of the most that the elastic program can give
CREEPING = 1e-8  # of the range: a smooth problem needs few steps this short, and a kink allows no others
ON_BOUND = 1e-10  # of the range: an interior-point step stops this short of a bound, and is taken the rest of the way
BIAS = 1e-4  # the share of the gradient by which curvature may spoil a forward difference
FINEST = 2e-3  # of the usual difference: below it, an offset hidden in the function would drown the difference
FEW_LEVELS, FLAT = 3, 1e-3  # such a variable shows no curvature, and at first the model gives it next to none
OVERWEIGHT, DECAY, IDLE_WEIGHT = 1.3, 0.3, 0.01  # a limit's merit weight follows its multiplier (Powell 1978)
STRONGEST_SCALING = 0.3  # of the Hessian in one update
WORTHWHILE = 1e-2  # the share of what a search lacks that an iteration should gain


class Searches(NamedTuple):
    """Every array starts with (runs, searches). n is the number of movable variables, m that of limits."""

    live: Array
    free: Array
    settled: Array  # it ended because no step was left to take
    x: Array  # (..., D)
    values: Array  # (..., 1 + m): f, then the limits, each <= 0; an equality is the two sides of its band
    hessian: Array  # (..., n, n): of the Lagrangian; zero asks for a fresh one
    gradient: Array  # (..., n): of the Lagrangian, where the last step began
    step: Array  # (..., n): proposed after a stencil, taken after a line search
    multipliers: Array  # (..., m)
    penalties: Array  # (..., m): the merit function's weights
    radius: Array  # of the trust region
    age: Array  # iterations
    moves: Array  # iterations that lowered the merit
    short_steps: Array  # short steps, less full ones: they mount at a kink
    stalls: Array  # poor iterations in a row


def limits(step: Step, searches: int, each: int) -> Array:
    """(runs, searches, each, 1 + m) from the step's first rows."""
    xp, equalities = step.xp, 1 + step.shape.n_ineq
    values = xp.astype(step.values[:, :, : searches * each], xp.float64)
    if step.shape.n_eq:
        h = values[equalities:, ...]
        values = xp.concat([values[:equalities, ...], h - step.eq_tol, -h - step.eq_tol], axis=0)
    return xp.reshape(xp.permute_dims(values, (1, 2, 0)), (-1, searches, each, values.shape[0]))


def begin(step: Step, x: Array, values: Array, free: Array) -> Searches:
    """Searches from points (runs, searches, D). Those at improper points are not live."""
    xp, n, lead = step.xp, step.shape.movable, x.shape[:2]

    def zeros(*shape: int, dtype: object = xp.float64) -> Array:
        return xp.zeros((*lead, *shape), dtype=dtype)

    m, count = values.shape[2] - 1, xp.int64
    return Searches(
        live=_proper(step, values),
        free=(free | (step.shape.continuous == 0)) & (step.shape.lattice > 0),
        settled=zeros(dtype=xp.bool),
        x=_centred(step, x),
        values=values,
        hessian=zeros(n, n),
        gradient=zeros(n),
        step=zeros(n),
        multipliers=zeros(m),
        penalties=zeros(m),
        radius=zeros() + 1,
        age=zeros(dtype=count),
        moves=zeros(dtype=count),
        short_steps=zeros(dtype=count),
        stalls=zeros(dtype=count),
    )


def _proper(step: Step, values: Array) -> Array:
    return step.xp.all(values < inf, axis=-1) & (values[..., 0] > -inf)


def _movable(step: Step, x: Array) -> Array:
    xp = step.xp
    return xp.astype(
        x if step.shape.movable == step.shape.dim else xp.take(x, step.setting.movable, axis=-1), xp.float64
    )


def _frame(step: Step) -> tuple[Array, Array]:
    """Lower bounds and widths of the movable variables."""
    return _movable(step, step.box.lower), _movable(step, step.box.upper - step.box.lower)


def _cells(step: Step) -> Array:
    """(1, n): the width of a level in the unit box; 0 for a continuous variable."""
    return _movable(step, step.setting.lattice[None, :]) / _frame(step)[1]


def _centred(step: Step, x: Array) -> Array:
    """With each lattice variable in the middle of its level."""
    if not step.shape.lattice:
        return x
    xp = step.xp
    return xp.where(step.setting.lattice, xp.minimum(xp.floor(x), step.box.upper - 1) + 0.5, x)


def _moved(step: Step, x: Array, change: Array) -> Array:
    """(runs, searches * k, D): `x` plus each `change` (runs, searches, k, n) of the unit box, kept inside."""
    xp, (lower, upper), dim, movable = step.xp, step.box, step.shape.dim, step.setting.movable
    change = change * _frame(step)[1]
    if step.shape.movable < dim:
        own = movable[:, None] == step.ops.arange(dim)  # (n, D)
        change = xp.where(
            xp.any(own, axis=0), xp.take(change, xp.argmax(xp.astype(own, xp.int8), axis=0), axis=-1), 0.0
        )
    points = step.real(xp.astype(x, xp.float64)[:, :, None, :] + change)
    return _centred(step, xp.reshape(xp.minimum(xp.maximum(points, lower), upper), (x.shape[0], -1, dim)))


def _diagonal(step: Step, matrices: Array) -> Array:
    return step.xp.reshape(matrices, (*matrices.shape[:2], -1))[:, :, :: step.shape.movable + 1]


def _offsets(step: Step, searches: Searches) -> Array:
    """(runs, searches, n): each difference's step in the unit box, pointing inwards.

    Curvature spoils a difference in proportion to its step, which hides the floor of a narrow valley. So the step
    shrinks with the gradient, as far as f's own rounding allows. After a stall, the usual one gets a turn.
    """
    xp, (lower, width), x = step.xp, _frame(step), _movable(step, searches.x)
    eps, position = float(np.finfo(step.ops.host_dtype).eps), (x - lower) / width
    usual, curvature = 0.5 * sqrt(eps), _diagonal(step, searches.hessian)
    slope = xp.max(xp.abs(searches.gradient), axis=2, keepdims=True)
    fine = xp.maximum(BIAS * slope / curvature, 2 * xp.sqrt(eps * xp.abs(searches.values[:, :, :1]) / curvature))
    trusted = (fine < usual) & (searches.stalls != 1)[..., None]
    size = xp.where(trusted, xp.where(fine > FINEST * usual, fine, FINEST * usual), usual) + 4 * eps * xp.abs(x) / width
    if step.shape.lattice:  # up and down by turns, so that both neighbours are seen
        cell = _cells(step)
        downwards = (searches.age % 2 == 1)[..., None] & (position > cell)
        size = xp.where(cell > 0, xp.where(downwards, -cell, cell), size)
    return xp.where(position + size > 1, -size, size)


def stencil(step: Step, searches: Searches) -> Array:
    eye = step.xp.eye(step.shape.movable, dtype=step.xp.float64)
    return _moved(step, searches.x, _offsets(step, searches)[..., None] * eye)


def _column(step: Step, numbers: tuple[float, ...]) -> Array:
    return step.ops.keep(numbers, lambda: step.ops.to_device(np.array(numbers)[:, None]))


def line(step: Step, searches: Searches) -> Array:
    change = _column(step, LENGTHS) * searches.step[:, :, None, :]
    if step.shape.lattice:
        xp, count = step.xp, searches.live.shape[1]
        dither = xp.astype(step.uniform("rounding", count, len(LENGTHS), step.shape.movable), xp.float64) - 0.5
        dither = xp.where(step.ops.arange(len(LENGTHS))[:, None] > 0, dither * _cells(step), 0.0)
        rounded = _column(step, FREE_LENGTHS) * searches.step[:, :, None, :] + dither
        change = either(step, searches.free, rounded, change)
    return _moved(step, searches.x, change)


def _dot(step: Step, a: Array, b: Array) -> Array:
    return step.xp.sum(a * b, axis=-1)


def _updated_hessian(step: Step, searches: Searches, gradient: Array, slope: Array) -> Array:
    """Damped BFGS (Powell 1978), first scaled down if it overstates the curvature."""
    xp, hessian, s, y = step.xp, searches.hessian, searches.step, gradient - searches.gradient
    hs = _dot(step, hessian, s[:, :, None, :])
    shs, sy = _dot(step, s, hs), _dot(step, s, y)
    ratio, first = sy / shs, searches.moves == 1
    scale = xp.where(
        ratio > 0,
        xp.where(
            first,
            ratio,
            xp.where(ratio > 1, 1.0, xp.where(ratio < STRONGEST_SCALING, STRONGEST_SCALING, ratio)),
        ),
        1.0,
    )
    theta = xp.where(ratio < 0.2 * scale, 0.8 * scale / (scale - ratio), 1.0)[..., None]
    r = theta * y + (1 - theta) * scale[..., None] * hs
    kept = hessian - hs[..., None] * (hs / shs[..., None])[:, :, None, :]
    updated = scale[..., None, None] * kept + r[..., None] * (r / _dot(step, s, r)[..., None])[:, :, None, :]
    sound = (shs > 0) & xp.isfinite(xp.sum(updated, axis=(2, 3)))
    fresh = (slope / searches.radius)[..., None, None] * xp.eye(s.shape[2], dtype=xp.float64)
    if step.shape.lattice:
        fresh = fresh * xp.where(_cells(step) * (FEW_LEVELS + 0.5) > 1, FLAT, xp.ones_like(_cells(step)))
    return either(step, hessian[:, :, 0, 0] > 0, either(step, sound, updated, hessian), fresh)


def propose(step: Step, searches: Searches, points: Array) -> Searches:
    """After the stencil `points`: the next step, from a quadratic model within the trust region."""
    xp, n, (runs, count) = step.xp, step.shape.movable, searches.live.shape
    (lower, width), x = _frame(step), _movable(step, searches.x)
    probed = xp.reshape(_movable(step, points[:, : count * n, :]), (runs, count, n, n))
    offsets = xp.sum(probed - x[:, :, None, :], axis=3) / width  # as rounded
    jacobian = (limits(step, count, n) - searches.values[:, :, None, :]) / offsets[..., None]
    jacobian = xp.where(xp.isfinite(jacobian), jacobian, 0.0).mT  # (runs, searches, 1 + m, n)
    if step.shape.lattice:
        cell = _cells(step)
        held = (cell > 0) & ~searches.free[..., None]
        jacobian = xp.where(held[:, :, None, :], 0.0, jacobian)
    peak = xp.max(xp.abs(jacobian), axis=3)
    norms = xp.where(peak > 0, peak, 1.0)

    def lagrangian(multipliers: Array) -> Array:
        return jacobian[:, :, 0, :] + _dot(step, jacobian[:, :, 1:, :].mT, multipliers[:, :, None, :])

    hessian = _updated_hessian(step, searches, lagrangian(searches.multipliers), norms[:, :, 0])

    # In units of the radius and of each function's steepest slope, so that no scale of the problem matters.
    radius, position = searches.radius[..., None], (x - lower) / width
    unit = norms[:, :, :1] + 1e-3 * radius * xp.max(hessian, axis=(2, 3))[..., None]
    slopes = jacobian[:, :, 1:, :] / norms[:, :, 1:, None]
    c = searches.values[:, :, 1:] / norms[:, :, 1:] + _margins(step, slopes, xp.abs(x) / width, norms[:, :, 1:])
    c, reach = c / radius, n + 1.0  # a limit further away than this is the same all over the region
    below, above = position, 1 - position
    if step.shape.lattice:  # as far as the middle of the last level; a held variable has only the room that a QP needs
        below, above = (xp.where(held, 1e-6 * radius, room - 0.5 * cell + 1e-12 * cell) for room in (below, above))
    below, above = below / radius, above / radius
    qp = QP(
        hessian * (radius / unit)[..., None],
        jacobian[:, :, 0, :] / unit,
        slopes,
        xp.where(c > reach, reach, xp.where(c > -reach, c, -reach)),
        -xp.where(below < 1, below, 1.0),
        xp.where(above < 1, above, 1.0),
    )
    live = searches.live & xp.any(peak > 0, axis=2)
    d, multipliers = step.ops.solve_qp(qp, live)
    worth = xp.where(peak[:, :, 1:] > 0, unit / norms[:, :, 1:], 0.0)
    # A limit that is met can still pinch the region to nothing, as x <= 0 does at the bound 0. Its multiplier is then
    # arbitrary, and would blow the Hessian up.
    pinched = (multipliers > PINCHED) & (searches.values[:, :, 1:] <= 0) & (c > -1e-9)
    _, needed = _netted(step, multipliers * worth)
    multipliers, _ = _netted(step, xp.where(pinched, 0.0, multipliers * worth))
    needed = OVERWEIGHT * needed
    return searches._replace(
        live=live & xp.all(xp.isfinite(d), axis=2),
        hessian=hessian,
        gradient=lagrangian(multipliers),
        step=_onto_bounds(step, searches, position, xp.where(xp.isfinite(d), d * radius, 0.0)),
        multipliers=multipliers,
        penalties=xp.maximum(
            xp.where(needed > 1e-6 * worth, needed, IDLE_WEIGHT * worth),
            needed + DECAY * (searches.penalties - needed),
        ),
    )


def _onto_bounds(step: Step, searches: Searches, position: Array, move: Array) -> Array:
    """`move`, made to overshoot where it ends next to a bound. Points are clipped, so they land on it.

    A search that has come to rest outside a limit may need just that hair's breadth, and keeps it.
    """
    xp, end, past = step.xp, position + move, 1 + 1e-9
    resting = (searches.age > 0) & (xp.max(xp.abs(searches.step), axis=2) < RESTING)
    landed = xp.where(end < ON_BOUND, -past * position, xp.where(1 - end < ON_BOUND, past * (1 - position), move))
    return (
        either(step, resting & xp.any(searches.values[:, :, 1:] > 0, axis=2), move, landed)
        if searches.values.shape[2] > 1
        else landed
    )


def _margins(step: Step, slopes: Array, magnitudes: Array, norms: Array) -> Array:
    """How far inside each limit to aim: what rounding the point can undo, but a small part of an equality's band."""
    xp, eps = step.xp, float(np.finfo(step.ops.host_dtype).eps)
    margin = 1e-13 + eps * _dot(step, xp.abs(slopes), magnitudes[:, :, None, :])
    band = 0.1 * step.eq_tol / norms
    return xp.where((step.ops.arange(norms.shape[2]) >= step.shape.n_ineq) & (band < margin), band, margin)


def _netted(step: Step, multipliers: Array) -> tuple[Array, Array]:
    """The multipliers less what the two sides of an equality cancel, and the size of each limit's net force."""
    xp, p, q = step.xp, step.shape.n_ineq, step.shape.n_eq
    if not q:
        return multipliers, multipliers
    plain, net = multipliers[:, :, :p], multipliers[:, :, p : p + q] - multipliers[:, :, p + q :]
    size = xp.abs(net)
    return xp.concat([plain, 0.5 * (size + net), 0.5 * (size - net)], axis=2), xp.concat([plain, size, size], axis=2)


def _penalty(step: Step, searches: Searches, values: Array) -> Array:
    excess = step.xp.where(values[..., 1:] > 0, values[..., 1:], 0.0)
    return _dot(step, excess, searches.penalties[:, :, None, :])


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
    fall = change[:, :, 0] + _dot(step, searches.multipliers, change[:, :, 1:])
    debt_then = _penalty(step, searches, values[:, :, :1, :])[:, :, 0]
    affordable = (100 * owed < MOST_DEBT * fall) & (debt_then < MOST_DEBT * fall) & (fall < inf)
    allowed = (fall > gains[:, :, 0]) & affordable & (searches.radius < CRAMPED) & ~searches.free
    return xp.concat([xp.where(allowed, fall, gains[:, :, 0])[..., None], gains[:, :, 1:]], axis=2)


def advance(step: Step, searches: Searches, points: Array, values: Array, elite: Members) -> Searches:
    """After the line search's `points` and `values` (runs, searches, k, ...): move to the lowest merit.

    A search ends when it has converged, or gains too little to catch up with the `elite`.
    """
    xp = step.xp

    f, owed = searches.values[:, :, 0], debt(step, searches)
    gains = xp.where(
        _proper(step, values),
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
    taken = (_movable(step, x) - _movable(step, searches.x)) / _frame(step)[1]
    length, proposed = xp.max(xp.abs(taken), axis=2), xp.max(xp.abs(searches.step), axis=2)

    radius = xp.where(choice < 2, xp.maximum(FULL_REACH * length, 0.1 * searches.radius), SHORT_REACH * length)
    radius = xp.where(moved, radius, LENGTHS[-1] * proposed)
    radius = xp.where(radius > 1, 1.0, xp.where(radius > SMALLEST_RADIUS, radius, SMALLEST_RADIUS))
    behind = xp.where(elite.violation == 0, f - xp.astype(elite.f, xp.float64), 0.0)
    eps = float(np.finfo(step.ops.host_dtype).eps)
    poor = gain <= WORTHWHILE * (xp.where(behind > 0, behind, 0.0) + owed) + 4 * eps * xp.abs(f)
    stalls = xp.where(poor, searches.stalls + 1, 0)
    short_steps = searches.short_steps + xp.where(
        moved & (choice < 3) & (length > CREEPING), -xp.astype(searches.short_steps > 0, xp.int64), 1
    )
    feasible = xp.all(reached[:, :, 1:] <= 0, axis=2)
    settled = (proposed < sqrt(eps) / 1000) & feasible
    # One that is ahead of all others may follow a curved valley for as long as it gains.
    longest = (100 + 10 * step.shape.movable) * xp.where((behind <= 0) & feasible, 5, 1)
    going = (short_steps < MOST_SHORT_STEPS) & (stalls < MOST_STALLS) & (searches.age < longest)
    keeps_model, free = moved | (stalls < 2), searches.free
    if step.shape.lattice:
        stuck = free & (stalls >= 2)
        if step.shape.continuous:
            free, settled, keeps_model = free & ~stuck, settled & ~free, keeps_model & ~stuck
            stalls = xp.where(stuck, 0, stalls)
        else:
            settled = feasible & (stuck | (proposed < 0.01 * xp.min(_cells(step))))
        radius = xp.where(free, xp.maximum(radius, 2 * xp.max(_cells(step))), radius)
    return searches._replace(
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


def among(step: Step, options: Array, choice: Array) -> Array:
    """``options[run, search, choice[run, search]]``"""
    runs, count, k, width = options.shape
    return step.ops.take(step.xp.reshape(options, (runs, count * k, width)), step.ops.arange(count) * k + choice)
