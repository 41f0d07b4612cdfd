"""A batch of elastic quadratic programs, by Mehrotra's predictor-corrector interior-point method.

There are four groups of complementary (slack, multiplier) pairs: each constraint, its elastic variable,
the lower bounds and the upper bounds. Eliminating them leaves one D x D system an iteration.
"""

from __future__ import annotations

from ..arrays import Arrays
from ..records import ELASTIC, QP, Array

ITERATIONS = 40
START_GAP, END_GAP = 100.0, 1e-11
INFLATION = 1e-14  # of the diagonal, so that rounding cannot make the system singular
TO_BOUNDARY = 0.995


def solve_qp(ops: Arrays, qp: QP, active: Array) -> tuple[Array, Array]:
    """The minimiser (runs, starts, D) and the constraints' multipliers. Both are 0 where not `active`."""
    xp = ops.xp
    m, dim = qp.A.shape[-2:]
    eye = xp.eye(dim, dtype=xp.float64)

    def split(a: Array) -> tuple[Array, Array, Array, Array]:
        return a[..., :m], a[..., m : 2 * m], a[..., 2 * m : 2 * m + dim], a[..., 2 * m + dim :]

    def apply(matrix: Array, v: Array) -> Array:
        return (matrix @ v[..., None])[..., 0]

    def mean_gap(slack: Array, dual: Array) -> Array:
        return xp.mean(slack * dual, axis=-1, keepdims=True)

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return active[..., None] & (mean_gap(*carry[1:]) > END_GAP)

    def iterate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        d, slack, dual = carry
        (s, t, above, under), (lam, nu, low, high) = split(slack), split(dual)
        weight = 1 / (s / lam + t / nu)
        system = qp.H + qp.A.mT @ (weight[..., None] * qp.A) + eye * (low / above + high / under)[..., None]
        system = system * (1 + INFLATION * eye)
        residual = apply(qp.H, d) + qp.g + apply(qp.A.mT, lam) - low + high

        def newton(aim: Array) -> tuple[Array, Array, Array, Array]:
            k_s, k_t, k_low, k_high = split(aim)
            pull = k_s / lam - k_t / nu
            rhs = k_low / above - k_high / under - residual - apply(qp.A.mT, weight * pull)
            step = xp.linalg.solve(system, rhs[..., None])[..., 0]
            d_lam = weight * (apply(qp.A, step) + pull)
            d_slack = xp.concat([(k_s - s * d_lam) / lam, (k_t + t * d_lam) / nu, step, -step], axis=-1)
            d_bounds = [(k_low - low * step) / above, (k_high + high * step) / under]
            d_dual = xp.concat([d_lam, -d_lam, *d_bounds], axis=-1)
            steepest = xp.max(xp.maximum(-d_slack / slack, -d_dual / dual), axis=-1, keepdims=True)
            return (
                step,
                d_slack,
                d_dual,
                TO_BOUNDARY / xp.where(steepest < TO_BOUNDARY, TO_BOUNDARY, steepest),
            )

        gap = mean_gap(slack, dual)
        _, d_slack, d_dual, length = newton(-slack * dual)
        ratio = mean_gap(slack + length * d_slack, dual + length * d_dual) / gap
        aim = ratio * ratio * ratio * gap - slack * dual - length * d_slack * d_dual
        step, d_slack, d_dual, length = newton(aim)
        move = unfinished(carry) & xp.isfinite(length)
        moved = zip(carry, (step, d_slack, d_dual), strict=True)
        d, slack, dual = (xp.where(move, a + length * change, a) for a, change in moved)
        return d, slack, dual

    d = 0.5 * (qp.lower + qp.upper)
    half, offset = 0.5 * (qp.c + apply(qp.A, d)), START_GAP / ELASTIC
    centre = offset + xp.sqrt(offset * offset + half * half)
    slack = xp.concat([centre - half, centre + half, d - qp.lower, qp.upper - d], axis=-1)
    d, _, dual = ops.loop(iterate, (d, slack, START_GAP / slack), ITERATIONS, unfinished)
    return xp.where(active[..., None], d, 0.0), xp.where(active[..., None], dual[..., :m], 0.0)
