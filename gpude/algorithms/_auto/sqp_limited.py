"""A local search's model in limited memory: L-BFGS (Nocedal 1980), and its quadratic program through the dual.

In place of a matrix, `Searches.hessian` has 1 + 2 MEMORY rows: the diagonal from which the model starts, the last
steps s, and the changes y of the gradient, newest first. As for a matrix, zeros ask for a fresh one.
"""

from __future__ import annotations

from gpude_backends.records import ELASTIC, QP, Array

from .._parts.selection import either
from .._parts.step import Step
from .sqp import MEMORY, Searches, dot

ROUNDS = 20  # in which the program finds the variables that end on a bound. Later iterations find any others.


def _parts(hessian: Array) -> tuple[Array, Array, Array]:
    return hessian[:, :, :1, :], hessian[:, :, 1 : 1 + MEMORY, :], hessian[:, :, 1 + MEMORY :, :]


def converted(step: Step, hessian: Array, ratio: Array) -> Array:
    """In units that are `ratio` (runs, searches, n) times as long."""
    (diagonal, steps, changes), ratio = _parts(hessian), ratio[:, :, None, :]
    return step.xp.concat([diagonal * ratio * ratio, steps / ratio, changes * ratio], axis=2)


def updated_hessian(step: Step, searches: Searches, gradient: Array, slope: Array) -> Array:
    """With the last step, if it showed curvature. One that showed none asks for longer steps."""
    xp, hessian, s, y = step.xp, searches.hessian, searches.step, gradient - searches.gradient
    diagonal, steps, changes = _parts(hessian)
    sy, ones = dot(step, s, y), xp.ones_like(diagonal)
    scale = dot(step, y, y) / sy
    newest = [
        scale[..., None, None] * ones,
        s[:, :, None, :],
        steps[:, :, :-1, :],
        y[:, :, None, :],
        changes[:, :, :-1, :],
    ]
    flatter = xp.concat([0.3 * diagonal, hessian[:, :, 1:, :]], axis=2)
    updated = either(step, (sy > 0) & xp.isfinite(scale), xp.concat(newest, axis=2), flatter)
    fresh = xp.concat([(slope / searches.radius)[..., None, None] * ones, xp.zeros_like(hessian[:, :, 1:, :])], axis=2)
    return either(step, hessian[:, :, 0, 0] > 0, either(step, xp.any(s != 0, axis=2), updated, hessian), fresh)


def inverse_times(step: Step, hessian: Array, free: Array, vectors: Array) -> Array:
    """The two-loop recursion on `vectors` (runs, searches, k, n), for the model of the `free` variables alone."""
    xp, (diagonal, steps, changes), free = step.xp, _parts(hessian), free[:, :, None, :]
    steps, changes, q = (xp.where(free, array, 0.0) for array in (steps, changes, vectors))
    sy = dot(step, steps, changes)[..., None]
    pairs = [(steps[:, :, j : j + 1, :], changes[:, :, j : j + 1, :], sy[:, :, j : j + 1, :]) for j in range(MEMORY)]
    alphas = []
    for s, y, product in pairs:
        alphas.append(xp.where(product > 0, dot(step, s, q)[..., None] / product, 0.0))
        q = q - alphas[-1] * y
    q = q / diagonal
    for (s, y, product), alpha in zip(reversed(pairs), reversed(alphas), strict=True):
        q = q + (alpha - xp.where(product > 0, dot(step, y, q)[..., None] / product, 0.0)) * s
    return q


def solve_qp(step: Step, qp: QP, scale: Array, live: Array) -> tuple[Array, Array]:
    """As `Backend.solve_qp`, for a program whose matrix is the model `qp.H` times `scale` (runs, searches, 1).

    With some variables held on their bounds, the multipliers solve a program with a variable for each limit. Each round
    holds those that the last one took beyond a bound, and that the multipliers' next change will take further out
    (Bitran and Hax 1981).
    """
    xp, ops, m = step.xp, step.ops, qp.c.shape[2]
    slopes = xp.concat([qp.g[:, :, None, :], qp.A], axis=2)

    def unfinished(carry: tuple[Array, Array, Array, Array]) -> Array:
        return carry[3]

    def one_round(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        d, multipliers, free, going = carry
        held, ways = xp.where(free, 0.0, d), inverse_times(step, qp.H, free, slopes) / scale[..., None]
        wanted = held - ways[:, :, 0, :]
        if m:
            excess, none = qp.c + dot(step, qp.A, wanted[:, :, None, :]), xp.zeros_like(qp.c)
            coupling = ops.matmul(qp.A, ways[:, :, 1:, :].mT)
            dual = QP(coupling, -excess, coupling[:, :, :0, :], none[:, :, :0], none, none + ELASTIC)
            multipliers = ops.solve_qp(dual, going)[0]
            wanted = wanted - dot(step, ways[:, :, 1:, :].mT, multipliers[:, :, None, :])
        inside = xp.minimum(xp.maximum(wanted, qp.lower), qp.upper)
        beyond = inside != wanted
        if m:
            pressing = multipliers + xp.astype(qp.c + dot(step, qp.A, inside[:, :, None, :]) > 0, xp.float64)
            harm = dot(step, qp.A.mT, pressing[:, :, None, :]) * (inside - wanted)
            beyond = beyond & (harm * xp.sum(harm, axis=2, keepdims=True) >= 0)
        after = inside, multipliers, free & ~beyond, xp.any(inside != wanted, axis=2)
        return either(step, going, after, carry)

    none = xp.zeros_like(qp.g)
    d, multipliers, _, _ = ops.loop(one_round, (none, xp.zeros_like(qp.c), none == 0, live), ROUNDS, unfinished)
    return d, multipliers
