"""Whether a local search has ended at a local optimum, and not on a plateau or at a cliff.

In the rows that it has just left idle, each variable takes a step towards the best point, too long for rounding to
hide.
"""

from __future__ import annotations

from gpude_backends.records import Array

from .._parts.step import Members, Step
from .evidence import BASIN, rounding
from .regions import surroundings
from .sqp import Searches, along_axes, cells, limits, movable, offsets, room, stencil_rows


def is_stationary(step: Step, searches: Searches, taken: Array) -> Array:
    """(runs, searches): whether its model has wanted next to no step where it is, though it had room for one.

    `searches` is as before the line search, in which it has `taken` a step.
    """
    xp, near = step.xp, movable(step, surroundings(step, searches.x)) / searches.units
    least = 0.01 * BASIN * near + 2 * xp.abs(offsets(step, searches, levels=False))
    had_room = xp.max(xp.abs(searches.step), axis=2) < 0.5 * searches.radius
    wanted_none = xp.all(xp.abs(searches.step) <= least, axis=2) & had_room
    return wanted_none | (searches.stationary & xp.all(xp.abs(taken) <= least, axis=2))


def points(step: Step, searches: Searches, elite: Members) -> Array:
    xp, (below, above) = step.xp, room(step, searches)
    size = step.eps**0.25 * movable(step, surroundings(step, searches.x)) / searches.units
    size = xp.maximum(size, 10 * xp.abs(offsets(step, searches, levels=False)))
    if step.shape.lattice:
        size = xp.where(cells(step, searches) > 0, cells(step, searches), size)
    downwards = ((movable(step, elite.x - searches.x) < 0) & (below > size)) | (above < size)
    return along_axes(step, searches, xp.where(downwards, -size, size))


def passed(step: Step, searches: Searches, x: Array) -> Array:
    """(runs, searches): whether each of its `points` `x` that moved at all is worse, or changed a limit."""
    xp, (runs, count), rows = step.xp, searches.live.shape, stencil_rows(step.shape)
    values, own = limits(step, count, rows), searches.values[:, :, None, :]
    stayed = xp.all(xp.reshape(x[:, : count * rows, :], (runs, count, rows, -1)) == searches.x[:, :, None, :], axis=3)
    rise, least = values[..., 0] - own[..., 0], rounding(step) * xp.abs(own[..., 0])
    holds = stayed | ~(rise <= least)
    if values.shape[3] > 1:
        breaks = xp.any(values[..., 1:] > 0, axis=3)
        holds = holds | breaks | ((rise >= -least) & xp.any(values[..., 1:] != own[..., 1:], axis=3))
    return xp.all(holds, axis=2) & xp.all(searches.values[:, :, 1:] <= 0, axis=2)
