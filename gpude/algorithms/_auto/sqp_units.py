"""The units in which a local search measures its variables. They follow the search, since bounds may be generous.

A unit never exceeds the variable's range. It shrinks to what the functions' slopes show to be a long way, grows with
the steps, and shrinks further where the differences have become too coarse to go on.
"""

from __future__ import annotations

from math import inf

from gpude_backends.records import Array

from .._parts.closeness import magnitude
from .._parts.selection import either
from .._parts.step import Step
from . import sqp_limited
from .sqp import FINEST, Searches, dot, is_dense, least_offsets, movable, usual_offset, widths

ROOM = 10  # a unit, in long ways or in steps: bounds that are this generous are taken at their word
# Slopes alone never shrink a unit below this. Where x and f tend to 0 together they would shrink it without end, until
# an offset hidden in the function drowned the differences.
LEAST_FITTED = 1.0
LEAST_FOR_F = 1e-2  # of f's long way: a limit through the origin has none, but f's differences need their digits
ZOOM = 1e-2  # a larger leap would pass over the differences that suit a function with few digits
MOST_SKEW = 1e3  # its square is a condition number that a few updates can still undo
FRESH_RADIUS = 0.1  # at least, for a new Hessian: the old one's blocked steps have shrunk the region for nothing
LEAST_UNIT = 1e-4  # of a variable's size: the finest difference is then a few of its last digits
LEAST_LEVELS = 100  # in the unit of a lattice variable, so that the trust region has several


def _least(step: Step, searches: Searches) -> Array:
    least = LEAST_UNIT * magnitude(step, movable(step, searches.x), widths(step))
    return step.xp.maximum(least, LEAST_LEVELS * movable(step, step.setting.lattice[None, :]))


def _converted(step: Step, searches: Searches, units: Array) -> Searches:
    """The same searches in other `units`, as far as those are allowed."""
    xp = step.xp
    units = xp.minimum(xp.maximum(units, _least(step, searches)), widths(step))
    ratio = units / searches.units
    radius = searches.radius / xp.max(ratio, axis=2)
    if is_dense(step.shape):
        hessian = searches.hessian * (ratio[..., None] * ratio[:, :, None, :])
    else:
        hessian = sqp_limited.converted(step, searches.hessian, ratio)
    return searches._replace(
        units=units,
        hessian=hessian,
        gradient=searches.gradient * ratio,
        step=searches.step / ratio,
        radius=xp.where(radius < 1, radius, 1.0),
    )


def fitted(step: Step, searches: Searches, jacobian: Array) -> Searches:
    """In units that suit the slopes `jacobian` (runs, searches, 1 + m, n), which are as the user measures them.

    A long way changes some function by as much as the terms that it is made of. Unlike x's own size, that is known
    for a variable at 0 too.
    """
    xp, slopes = step.xp, step.xp.abs(jacobian)
    terms = xp.abs(searches.values) + dot(step, slopes, xp.abs(movable(step, searches.x))[:, :, None, :])
    ways = xp.where((slopes > 0) & (terms > 0)[..., None], terms[..., None] / slopes, inf)
    long_way = xp.min(ways, axis=2)
    if ways.shape[2] > 1:
        long_way = xp.maximum(long_way, xp.where(ways[:, :, 0, :] < inf, LEAST_FOR_F * ways[:, :, 0, :], 0.0))
    grown = searches.units * xp.where(ROOM * xp.abs(searches.step) > 1, ROOM * xp.abs(searches.step), 1.0)
    searches = _converted(
        step, searches, xp.minimum(grown, xp.where(ROOM * long_way > LEAST_FITTED, ROOM * long_way, LEAST_FITTED))
    )
    # A Hessian begins as a multiple of the identity. In units of another shape, what is left of that blocks the steps.
    change = searches.units / searches.first_units
    skewed = xp.max(change, axis=2) > MOST_SKEW * xp.min(change, axis=2)
    fresh = skewed | (searches.hessian[:, :, 0, 0] <= 0)
    return searches._replace(
        first_units=either(step, fresh, searches.units, searches.first_units),
        hessian=xp.where(skewed[..., None, None], 0.0, searches.hessian),
        radius=xp.where(skewed & (searches.radius < FRESH_RADIUS), FRESH_RADIUS, searches.radius),
    )


def too_coarse(step: Step, searches: Searches) -> Array:
    """(runs, searches, n): whether f has the digits for a finer difference than the unit allows."""
    finer = least_offsets(step, searches) < 0.1 * FINEST * usual_offset(step)
    return finer & (searches.coarse == 0)[..., None] & (searches.units > 2 * _least(step, searches))


def zoomed(step: Step, searches: Searches, coarse: Array) -> Searches:
    """With finer units for the variables that are `coarse`."""
    finer = _converted(step, searches, step.xp.where(coarse, ZOOM * searches.units, searches.units))
    return finer._replace(first_units=searches.first_units * (finer.units / searches.units))
