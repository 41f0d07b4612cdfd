"""When points count as one. Bounds are often generous, so distances are shares of the points' own size."""

from __future__ import annotations

from gpude_backends.records import Array

from .step import Members, Step

# A variable that tends to 0 has no size of its own. It is given this share of its range, but no more than LEAST_SIZE,
# so that a generous range cannot loosen anything.
LEAST_SHARE, LEAST_SIZE = 1e-6, 1e-3


def magnitude(step: Step, x: Array, width: Array) -> Array:
    """The size of each coordinate of `x`: its absolute value, but not next to nothing, nor more than its range."""
    xp, least = step.xp, LEAST_SHARE * width
    return xp.minimum(xp.maximum(xp.abs(x), xp.where(least < LEAST_SIZE, least, LEAST_SIZE)), width)


def corners(step: Step, members: Members) -> tuple[Array, Array]:
    """Of the least box around the members, each (runs, 1, D)."""
    return step.xp.min(members.x, axis=1, keepdims=True), step.xp.max(members.x, axis=1, keepdims=True)


def coincide(step: Step, a: Array, b: Array, tol: float) -> Array:
    """(runs, k): whether points (runs, k, D) differ by at most `tol` of every coordinate's size."""
    return step.xp.all(step.xp.abs(a - b) <= tol * magnitude(step, b, step.box.upper - step.box.lower), axis=2)


def alike(step: Step, members: Members) -> Array:
    """(runs, 1): whether all members have the same values."""
    same = (members.f == members.f[:, :1]) & (members.violation == members.violation[:, :1])
    return step.xp.all(same, axis=1, keepdims=True)


def gathered(step: Step, low: Array, high: Array) -> Array:
    """(runs, 1): whether members with these `corners` have left half of some variable's range."""
    return step.xp.any(high - low < 0.5 * (step.box.upper - step.box.lower), axis=2)


def collapsed(step: Step, members: Members) -> Array:
    """(runs,): whether the members coincide to `tol`, or have gathered where their values are all alike.

    Members that are alike all over the box are on a plateau, such as a penalty's, and have found nothing yet.
    """
    low, high = corners(step, members)
    return (coincide(step, low, high, step.tol) | (alike(step, members) & gathered(step, low, high)))[:, 0] & (
        step.clock > 0
    )
