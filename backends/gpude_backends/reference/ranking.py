"""Violations, comparisons and survivor selection. Lower violation wins; at equal violation, lower f."""

from __future__ import annotations

from math import inf

import numpy as np

from ..arrays import Arrays
from ..records import Array, Best


def score(
    ops: Arrays, values: Array, n_ineq: int, eq_tol: float, power: int = 1, weights: Array | None = None
) -> tuple[Array, Array]:
    """f and total violation, each (runs, n), of `values` (1 + m, runs, n). Both are inf at an improper point.

    `weights` is (runs, m). A violation that underflows still counts as one.
    """
    xp = ops.xp
    f = values[0, ...]
    if values.shape[0] == 1:
        total = xp.zeros_like(f)
    else:
        excess = values[1:, ...]
        if n_ineq < excess.shape[0]:
            excess = xp.concat([excess[:n_ineq, ...], xp.abs(excess[n_ineq:, ...]) - eq_tol], axis=0)
        excess = xp.where(excess <= 0, 0.0, excess)
        terms = excess if weights is None else excess * weights.T[:, :, None]
        total = xp.sum(terms * terms if power == 2 else terms, axis=0)
        tiny = float(np.finfo(ops.host_dtype).tiny)
        total = xp.where(xp.any(excess > 0, axis=0) & (total < tiny), tiny, total)
    proper = xp.isfinite(f) & (total < inf)
    return xp.where(proper, f, inf), xp.where(proper, total, inf)


def find_best(ops: Arrays, f: Array, violation: Array, counted: Array | None = None) -> Best:
    """The best of some points, and how many are feasible: of the same points, or of the violations `counted`."""
    xp = ops.xp
    least = violation == xp.min(violation, axis=1, keepdims=True)
    feasible = count_feasible(ops, violation if counted is None else counted)
    return Best(xp.argmin(xp.where(least, f, inf), axis=1), feasible)


def count_feasible(ops: Arrays, violation: Array) -> Array:
    return ops.xp.sum(ops.xp.astype(violation == 0, ops.xp.int64), axis=1)


def order(
    ops: Arrays, f: Array, violation: Array | None = None, needed: Array | None = None, keep: int | None = None
) -> Array:
    """(runs, n) indices, best first, or only the first `keep`. Ties keep their order.

    `needed` (k, 1) has a flag for each of k equal shares of the rows. Without it set, any valid indices will do.
    """
    ranked = ops.argsort(f)
    if violation is not None:
        ranked = ops.take(ranked, ops.argsort(ops.take(violation, ranked)))
    return ranked if keep is None else ranked[:, :keep]


def tournament(
    ops: Arrays, f: Array, violation: Array, rival_f: Array, rival_violation: Array, epsilon: Array
) -> tuple[Array, Array, Array]:
    """Each member against its rivals (runs, views * members), with violations up to `epsilon` read as 0.

    Gives the winning view (-1 for the member itself), its f and its violation. Later entrants win ties.
    `epsilon` is (runs or 1, members or 1).
    """
    xp = ops.xp
    runs, n = f.shape
    if rival_f.shape[1] == n:
        own, other = (xp.where(v <= epsilon, 0.0, v) for v in (violation, rival_violation))
        wins = (other < own) | ((other == own) & (rival_f <= f))
        view = xp.astype(wins, xp.int64) - 1
        return view, xp.where(wins, rival_f, f), xp.where(wins, rival_violation, violation)
    all_f = xp.concat([f, rival_f], axis=1)
    all_violation = xp.concat([violation, rival_violation], axis=1)
    level = xp.reshape(all_violation, (runs, -1, n))
    level = xp.where(level <= epsilon[:, None, :], 0.0, level)
    least = level == xp.min(level, axis=1, keepdims=True)
    value = xp.where(least, xp.reshape(all_f, level.shape), inf)
    tied = least & (value == xp.min(value, axis=1, keepdims=True))
    entrant = xp.max(xp.where(tied, ops.arange(level.shape[1])[:, None], 0), axis=1)
    row = entrant * n + ops.arange(n)
    return entrant - 1, ops.take(all_f, row), ops.take(all_violation, row)


def put_rows(ops: Arrays, x: Array, rivals: Array, view: Array) -> Array:
    """`x` with each row replaced by its rival in `view`, where that is not -1. `x` is donated."""
    xp, n = ops.xp, x.shape[1]
    if rivals.shape[1] != n:
        rivals = ops.take(rivals, xp.where(view < 0, 0, view) * n + ops.arange(n))
    return xp.where(view[:, :, None] >= 0, rivals, x)


def peel(ops: Arrays, f: Array, keep: int, needed: Array | None = None) -> Array:
    """(groups, keep) positions: the less violating half of each non-dominated front, until `keep` are out.

    Each row of `f` is in order of (violation, f), so a front is the points below the running minimum.
    `needed` is as in `order`.
    """
    xp = ops.xp
    size = f.shape[1]

    def count(mask: Array) -> Array:
        return xp.cumulative_sum(xp.astype(mask, xp.int64), axis=1)

    def shifted(a: Array, by: int) -> Array:
        return xp.concat([xp.full_like(a[:, :by], inf), a[:, : size - by]], axis=1)

    def take_front(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        place, taken = carry
        left = place == size
        floor = shifted(xp.where(left, f, inf), 1)
        for level in range((size - 1).bit_length()):
            floor = xp.minimum(floor, shifted(floor, 1 << level))
        front = left & ((f < floor) | (count(left) == 1))
        rank = count(front)
        quota = xp.minimum((rank[:, -1:] + 1) // 2, keep - taken)
        return xp.where(front & (rank <= quota), taken + rank - 1, place), taken + quota

    start = xp.full(f.shape, size, dtype=xp.int64), xp.zeros((f.shape[0], 1), dtype=xp.int64)
    place, _ = ops.loop(take_front, start, keep, lambda carry: carry[1] < keep)
    return xp.argsort(place, axis=1, stable=True)[:, :keep]
