"""The adaptive trade-off model: which points of a pool survive (Fu et al. 2017, section 4.2)."""

from __future__ import annotations

from math import inf

from gpude_backends.records import Array

from .selection import extremes, feasible_share, normalised
from .step import Members, Step

EXACT_POOL = 1024  # peeling is quadratic at worst, so larger pools are dealt into groups
GROUP = 200


def survivors(step: Step, pool: Members, keep: int) -> Array:
    """(runs, keep) indices into the pool."""
    ops, share = step.ops, feasible_share(step, pool)
    unused, some_feasible, none_feasible = step.full(0, keep), share > 0, share == 0
    by_fitness = ops.when(
        some_feasible, lambda: ops.order(fitness(step, pool, share), needed=some_feasible, keep=keep), unused
    )
    by_fronts = ops.when(none_feasible, lambda: _peeled(step, pool, keep, none_feasible), unused)
    return step.xp.where(some_feasible, by_fitness, by_fronts)


def fitness(step: Step, pool: Members, share: Array) -> Array:
    """Eqs. 16 to 19, for a pool with some feasible points. When all are, this is f itself."""
    xp, feasible, proper = step.xp, pool.violation == 0, pool.violation < inf
    best, worst = extremes(step, pool.f, feasible)
    converted = xp.where(feasible, pool.f, xp.maximum(share * best + (1 - share) * worst, pool.f))
    total = normalised(step, converted, proper) + normalised(step, pool.violation, proper & ~feasible)
    return xp.where(proper & (share < 1), total, pool.f)


def _peeled(step: Step, pool: Members, keep: int, needed: Array) -> Array:
    xp, ops = step.xp, step.ops
    runs, n = pool.f.shape
    if n <= EXACT_POOL:
        ranked = ops.order(pool.f, pool.violation, needed)
        return ops.take(ranked, ops.peel(ops.take(pool.f, ranked), keep, needed))
    groups = -(-n // GROUP)
    size, each = -(-n // groups), -(-keep // groups)

    def dealt(array: Array, filler: float) -> Array:
        """Like cards, so that a group gets at most one filler, in last place."""
        padded = xp.concat([array, step.full(filler, groups * size - n)], axis=1)
        return xp.reshape(xp.reshape(padded, (runs, size, groups)).mT, (runs * groups, size))

    shuffled = ops.order(step.uniform("deal", n), needed=needed)
    f, violation = (dealt(ops.take(array, shuffled), inf) for array in (pool.f, pool.violation))
    ranked = ops.order(f, violation, needed)
    kept = ops.take(dealt(shuffled, 0), ops.take(ranked, ops.peel(ops.take(f, ranked), each, needed)))
    return xp.reshape(xp.reshape(kept, (runs, groups, each)).mT, (runs, -1))[:, :keep]
