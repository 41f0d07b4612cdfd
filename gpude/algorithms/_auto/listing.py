"""A small grid is tried whole, best first: the points nearest to the best one so far come next."""

from __future__ import annotations

from gpude_backends.records import Array

from .._parts.step import Members, Step
from .hops import canonical


def begin(step: Step, elite: Members) -> Array:
    """(runs, grid): the queue, of indices into the grid."""
    return reordered(step, step.full(0, 1) + step.ops.arange(step.shape.grid), elite, 0)


def reordered(step: Step, queue: Array, elite: Members, tried: Array | int) -> Array:
    """With all but the first `tried` (runs, 1) in the order of their distance from the `elite`."""
    xp, ops, setting, width = step.xp, step.ops, step.setting, step.box.upper - step.box.lower
    grid, centre = setting.grid[None, ...], canonical(step, elite.x)  # type: ignore[index]
    differs = xp.where(setting.discrete, xp.floor(grid) != xp.floor(centre), grid != centre)
    # Another category is as far as a third of a range, which is the mean distance of two ordered values.
    apart = xp.where(setting.unordered, step.real(differs) / 3, xp.where(width > 0, (grid - centre) / width, 0.0))
    distance = ops.take(xp.sum(apart * apart, axis=2), queue)
    return ops.take(queue, ops.order(xp.where(ops.arange(step.shape.grid) < tried, -1.0, distance)))


def ask(step: Step, queue: Array) -> Array:
    xp, grid, rows = step.xp, step.setting.grid, step.phase.rows
    chosen = step.ops.take(queue, ((step.clock[:, None] - 1) * rows + step.ops.arange(rows)) % step.shape.grid)
    return xp.reshape(xp.take(grid, xp.reshape(chosen, (-1,)), axis=0), (-1, rows, step.shape.dim))


def tell(step: Step, queue: Array, elite: Members, is_new: Array) -> Array:
    """A sort costs more than a batch, so the order changes only where the elite `is_new` (runs, 1)."""
    tried = step.clock[:, None] * step.phase.rows
    return step.ops.when(is_new, lambda: step.xp.where(is_new, reordered(step, queue, elite, tried), queue), queue)
