"""The first half of a local iteration: from a stencil's values to a quadratic model, and its step."""

from __future__ import annotations

from gpude_backends.records import ELASTIC, QP, Array

from .._parts.selection import either
from .._parts.step import Step
from . import sqp_limited, sqp_walls
from .sqp import Searches, cells, curvatures, dot, is_dense, limits, movable, room, stencil_rows
from .sqp_noise import may_listen
from .sqp_units import fitted

STRONGEST_SCALING = 0.3  # of the Hessian in one update
FEW_LEVELS, FLAT = 3, 1e-3  # such a variable shows no curvature, and at first the model gives it next to none
OVERWEIGHT, DECAY, IDLE_WEIGHT = 1.3, 0.3, 0.01  # a limit's merit weight follows its multiplier (Powell 1978)
PINCHED = 100  # a scaled multiplier: a hundredth of the most that the elastic program can give
ON_BOUND = 1e-10  # units: an interior-point step stops this short of a bound, and is taken the rest of the way
RESTING = 1e-8  # units: after a step this short, only the last digits are left to settle


def _updated_hessian(step: Step, searches: Searches, gradient: Array, slope: Array) -> Array:
    """Damped BFGS (Powell 1978), first scaled down if it overstates the curvature."""
    xp, hessian, s, y = step.xp, searches.hessian, searches.step, gradient - searches.gradient
    hs = dot(step, hessian, s[:, :, None, :])
    shs, sy = dot(step, s, hs), dot(step, s, y)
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
    updated = scale[..., None, None] * kept + r[..., None] * (r / dot(step, s, r)[..., None])[:, :, None, :]
    sound = (shs > 0) & xp.isfinite(xp.sum(updated, axis=(2, 3)))
    fresh = (slope / searches.radius)[..., None, None] * xp.eye(s.shape[2], dtype=xp.float64)
    if step.shape.lattice:
        cell = cells(step, searches)[:, :, None, :]
        fresh = fresh * xp.where(cell * (FEW_LEVELS + 0.5) > 1, FLAT, xp.ones_like(cell))
    return either(step, hessian[:, :, 0, 0] > 0, either(step, sound, updated, hessian), fresh)


def _slopes(step: Step, searches: Searches, points: Array) -> Array:
    """(runs, searches, 1 + m, n): after the stencil's `points`, with those of any earlier parts."""
    xp, n, rows, (runs, count) = step.xp, step.shape.movable, stencil_rows(step.shape), searches.live.shape
    probed = xp.reshape(movable(step, points[:, : count * rows, :]), (runs, count, rows, n))
    offsets = xp.sum(probed - movable(step, searches.x)[:, :, None, :], axis=3)  # as rounded
    slopes = (limits(step, count, rows) - searches.values[:, :, None, :]) / offsets[..., None]
    slopes = xp.where(xp.isfinite(slopes), slopes, 0.0).mT
    if searches.part is None:
        return slopes
    is_new = step.ops.arange(n) // rows == searches.part[..., None, None]
    return xp.where(is_new, xp.take(slopes, step.ops.arange(n) % rows, axis=3), searches.jacobian)


def after_part(step: Step, searches: Searches, points: Array) -> Searches:
    """Of a stencil, other than its last."""
    return searches._replace(jacobian=_slopes(step, searches, points), part=searches.part + 1)  # type: ignore[operator]


def propose(step: Step, searches: Searches, points: Array, is_walled: Array) -> Searches:
    """After the stencil's last `points`: the next step, from a quadratic model within the trust region."""
    xp, n, x, jacobian = step.xp, step.shape.movable, movable(step, searches.x), _slopes(step, searches, points)
    if step.shape.n_ineq:
        both = searches, jacobian
        searches, jacobian = step.ops.when(is_walled, lambda: sqp_walls.after_stencil(step, *both), both)
    searches = fitted(step, searches, jacobian)
    jacobian = jacobian * searches.units[:, :, None, :]
    if step.shape.lattice:
        cell = cells(step, searches)
        held = (cell > 0) & ~searches.free[..., None]
        jacobian = xp.where(held[:, :, None, :], 0.0, jacobian)
    peak = xp.max(xp.abs(jacobian), axis=3)
    norms = xp.where(peak > 0, peak, 1.0)

    def lagrangian(multipliers: Array) -> Array:
        return jacobian[:, :, 0, :] + dot(step, jacobian[:, :, 1:, :].mT, multipliers[:, :, None, :])

    update = _updated_hessian if is_dense(step.shape) else sqp_limited.updated_hessian
    searches = searches._replace(hessian=update(step, searches, lagrangian(searches.multipliers), norms[:, :, 0]))

    # In units of the radius and of each function's steepest slope, so that no scale of the problem matters.
    radius, bounds = searches.radius[..., None], room(step, searches)
    unit = norms[:, :, :1] + 1e-3 * radius * xp.max(curvatures(step, searches), axis=2, keepdims=True)
    slopes = jacobian[:, :, 1:, :] / norms[:, :, 1:, None]
    margins = _margins(step, slopes, xp.abs(x) / searches.units, norms[:, :, 1:], searches.noise[:, :, 1:])
    if step.shape.n_ineq:
        margins = step.ops.when(
            is_walled, lambda: margins + sqp_walls.clearance(step, searches, slopes, is_walled), margins
        )
    c = searches.values[:, :, 1:] / norms[:, :, 1:] + margins
    c, reach = c / radius, n + 1.0  # a limit further away than this is the same all over the region
    below, above = bounds
    if step.shape.lattice:  # as far as the middle of the last level; a held variable has only the room that a QP needs
        below, above = (xp.where(held, 1e-6 * radius, side - 0.5 * cell + 1e-12 * cell) for side in bounds)
    below, above = below / radius, above / radius
    qp = QP(
        searches.hessian,
        jacobian[:, :, 0, :] / unit,
        slopes,
        xp.where(c > reach, reach, xp.where(c > -reach, c, -reach)),
        -xp.where(below < 1, below, 1.0),
        xp.where(above < 1, above, 1.0),
    )
    live = searches.live & xp.any(peak > 0, axis=2)
    if is_dense(step.shape):
        d, multipliers = step.ops.solve_qp(qp._replace(H=qp.H * (radius / unit)[..., None]), live)
    else:
        d, multipliers = sqp_limited.solve_qp(step, qp, radius / unit, live)
    is_flat = searches.live & ~live & may_listen(step, searches)  # perhaps only to differences this fine
    worth = xp.where(peak[:, :, 1:] > 0, unit / norms[:, :, 1:], 0.0)
    # A limit that is met can still pinch the region to nothing, as x <= 0 does at the bound 0. Its multiplier is then
    # arbitrary, and would blow the Hessian up.
    pinched = (multipliers > PINCHED) & (searches.values[:, :, 1:] <= 0) & (c > -1e-9)
    _, needed = _netted(step, multipliers * worth)
    # So is that of a limit beyond the trust region, as from far out in a generous box. It gets f's own weight.
    multipliers = xp.where(multipliers > 0.5 * ELASTIC, norms[:, :, :1] / unit, multipliers)
    multipliers, _ = _netted(step, xp.where(pinched, 0.0, multipliers * worth))
    needed = OVERWEIGHT * needed
    return searches._replace(
        live=(live & xp.all(xp.isfinite(d), axis=2)) | is_flat,
        listening=searches.listening | is_flat,
        gradient=lagrangian(multipliers),
        step=_onto_bounds(step, searches, *bounds, xp.where(xp.isfinite(d), d * radius, 0.0)),
        multipliers=multipliers,
        penalties=xp.maximum(
            xp.where(needed > 1e-6 * worth, needed, IDLE_WEIGHT * worth),
            needed + DECAY * (searches.penalties - needed),
        ),
    )


def _onto_bounds(step: Step, searches: Searches, below: Array, above: Array, move: Array) -> Array:
    """`move`, made to overshoot where it ends next to a bound. Points are clipped, so they land on it.

    A search that has come to rest outside a limit may need just that hair's breadth, and keeps it.
    """
    xp, past = step.xp, 1 + 1e-9
    resting = (searches.age > 0) & (xp.max(xp.abs(searches.step), axis=2) < RESTING)
    landed = xp.where(below + move < ON_BOUND, -past * below, xp.where(above - move < ON_BOUND, past * above, move))
    return (
        either(step, resting & xp.any(searches.values[:, :, 1:] > 0, axis=2), move, landed)
        if searches.values.shape[2] > 1
        else landed
    )


def _margins(step: Step, slopes: Array, magnitudes: Array, norms: Array, noise: Array) -> Array:
    """How far inside each limit to aim: what rounding or noise can undo, but a small part of an equality's band."""
    xp, eps = step.xp, step.eps
    margin = 1e-13 + eps * dot(step, xp.abs(slopes), magnitudes[:, :, None, :]) + noise / norms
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
