"""How `auto` ranks points under constraints: each is weighted, and leads out of where the objective is undefined."""

from __future__ import annotations

from math import inf

from gpude_backends.records import Array

from .._parts.step import Members, Step

# An undefined point that violates a constraint ranks after all proper ones, by that violation. float32 holds these.
UNDEFINED, LEAST, MOST = 1e30, 1e-4, 1e7


def first_weights(step: Step) -> Array | None:
    """From the first sample: the reciprocal of each constraint's median magnitude."""
    xp, (outputs, runs, n) = step.xp, step.values.shape
    if outputs == 1:
        return None
    n = min(n, 1000)
    sizes = xp.reshape(xp.abs(step.values[1:, :, :n]), (-1, n))
    usable = (sizes > 0) & (sizes < inf)
    sizes = xp.where(usable, sizes, inf)
    middle = xp.sum(xp.astype(usable, xp.int64), axis=1) // 2
    weights = 1 / step.ops.take(sizes, step.ops.take(step.ops.order(sizes), middle))
    return xp.reshape(xp.where((weights > 0) & (weights < inf), weights, 1.0), (outputs - 1, runs)).T * 1


def scored(step: Step, points: Members, weights: Array | None) -> Members:
    """The step's `points`. An improper one keeps an f of inf."""
    if weights is None:
        return points
    xp, points = step.xp, step.rescored(points, weights=weights)
    is_improper = points.f == inf

    def led_out() -> Array:
        known = xp.where(xp.isfinite(step.values), step.values, 0.0)
        _, excess = step.ops.score(known, step.shape.n_ineq, step.eq_tol, 1, weights)
        ranked = UNDEFINED * (LEAST + xp.where(excess < MOST, excess, MOST))
        return xp.where(is_improper & (excess > 0), ranked, points.violation)

    return points._replace(violation=step.ops.when(is_improper, led_out, points.violation))
