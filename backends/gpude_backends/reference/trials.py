"""From a plan to trial vectors: gather, combine, cross over, repair."""

from __future__ import annotations

from ..arrays import Arrays
from ..records import Array, Box, Crossover, Plan, Repair
from .streams import below, coordinate_draws, words


def count_views(plan: Plan) -> int:
    return max(plan.index.shape[1], plan.weight.shape[1], plan.rate.shape[1])


def trials(
    ops: Arrays,
    key: Array,
    label: str,
    parents: Array,
    plan: Plan,
    box: Box,
    crossover: Crossover,
    repair: Repair,
    archive: Array | None = None,
) -> Array:
    """(runs, views * members, D), view by view. Indices from `members` upwards point into `archive`."""
    xp = ops.xp
    runs, n, dim = parents.shape
    views = count_views(plan)
    pool = parents if archive is None else xp.concat([parents, archive], axis=1)
    mutant = ops.take(pool, plan.index[:, :, 0, :])  # (runs, views, members, D)
    for term in range(plan.index.shape[2] // 2):
        plus, minus = (ops.take(pool, plan.index[:, :, 2 * term + side, :]) for side in (1, 2))
        mutant = mutant + plan.weight[:, :, term % plan.weight.shape[2], :, None] * (plus - minus)
    word = xp.reshape(words(ops, key, label, views * n), (runs, views, n))
    parent = parents[:, None, :, :]
    trial = xp.where(_crossed(ops, word, plan.rate, dim, crossover), mutant, parent)
    return xp.reshape(_repaired(ops, word, trial, parent, box, repair), (runs, views * n, dim))


def _crossed(ops: Arrays, word: Array, rate: Array, dim: int, crossover: Crossover) -> Array:
    """Which coordinates come from the mutant."""
    xp = ops.xp
    column, forced = ops.arange(dim), below(word, dim)[..., None]
    passed = coordinate_draws(ops, word, 0, dim) < rate[..., None]
    if crossover == Crossover.BINOMIAL:
        return passed | (column == forced)
    length = xp.min(xp.where(passed | (column == 0), dim, column), axis=-1, keepdims=True)
    return (column - forced + dim) % dim < length


def _repaired(ops: Arrays, word: Array, trial: Array, parent: Array, box: Box, repair: Repair) -> Array:
    xp, dim = ops.xp, trial.shape[-1]
    lower, upper = box.lower[:, None, None, :], box.upper[:, None, None, :]

    def clipped(x: Array) -> Array:  # NaN goes to the lower bound
        x = xp.where(x >= lower, x, lower)
        return xp.where(x <= upper, x, upper)

    bound = clipped(trial)
    if repair == Repair.CLIP:
        return bound
    if repair == Repair.MIDPOINT:
        moved = parent + 0.5 * (bound - parent)
    elif repair == Repair.REFLECT:
        moved = bound + (bound - trial)
    else:
        draw = coordinate_draws(ops, word, dim, dim)
        if repair == Repair.REDRAW:
            moved = lower + draw * (upper - lower)
        else:
            moved = xp.where(draw < 2 / 3, bound, bound + (bound - trial))
            moved = xp.where(draw < 1 / 3, parent + 0.5 * (bound - parent), moved)
    return xp.where(bound == trial, trial, clipped(moved))
