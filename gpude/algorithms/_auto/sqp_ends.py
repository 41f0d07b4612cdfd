"""How finely a local search can tell values apart where it is, by what it has seen on its last moves."""

from __future__ import annotations

import numpy as np

from gpude_backends.records import Array

from .._parts.closeness import magnitude
from .._parts.selection import either
from .._parts.step import Members, Step
from .evidence import BASIN, same_point, within
from .regions import surroundings
from .sqp import Searches, dot, lengths, movable, noise_of_merit

LONG_MOVE = 1e-5  # of x's surroundings: over less, a gain may be noise or a penalty's edge
LAST_DIGITS = 1000  # roundings of x: about how near a search comes to an ill-conditioned minimum


def remembered(step: Step, before: Searches, after: Searches, gain: Array) -> Searches:
    """`after`, with the record of a line search that lowered the merit by `gain`."""
    xp, f, eps = step.xp, after.values[:, :, 0], step.eps
    fall = xp.minimum(gain, xp.abs(before.values[:, :, 0] - f))  # the merit's weights can be arbitrarily large
    share = xp.max(xp.abs(movable(step, after.x - before.x)) / lengths(step, surroundings(step, before.x)), axis=2)
    fall = xp.where(share > BASIN, 0.0, fall)  # a leap says nothing of what is left to gain where it lands
    gains = xp.concat([fall[..., None], before.gains[:, :, :-1]], axis=2)
    # A fall from a penalty or an exponential says nothing of the ground below, so it counts only within f's digits.
    relief = xp.minimum(gain / (100 * share * share), xp.abs(f) / eps + float(np.finfo(float).tiny))
    return after._replace(
        gains=either(step, gain > 0, gains, before.gains), relief=xp.where(share > LONG_MOVE, relief, before.relief)
    )


def is_beside(step: Step, searches: Searches, elite: Members, miss: Array) -> Array:
    """(runs, searches): whether it is at the elite's point, and the `miss` of its value is what it could not resolve.

    That is like its own last gains, and the cost of the margins that it keeps from its limits.
    """
    xp = step.xp
    margins = dot(step, searches.multipliers, xp.abs(searches.values[:, :, 1:]))
    return within(step, searches.x, elite.x, same_point(step)) & (
        miss <= 10 * xp.max(searches.gains, axis=2) + 2 * margins
    )


def is_blind(step: Step, searches: Searches, elite: Members) -> Array:
    """(runs, searches): whether it is away from the elite in a variable that has no effect there.

    A decay's rate is such a variable, once it is too high. Searches agree there, though not on its value, and have
    missed the minimum.
    """
    xp, is_continuous = step.xp, ~step.setting.unordered & ~step.setting.discrete
    apart = xp.abs(searches.x - elite.x) > BASIN * surroundings(step, elite.x)
    return xp.any((movable(step, is_continuous & apart) > 0) & (searches.gradient == 0), axis=2)


def resolution(step: Step, searches: Searches, elite: Members, miss: Array) -> Array:
    """(runs, searches): the least difference from the elite's value that each could have told."""
    xp, f, eps = step.xp, step.xp.abs(searches.values[:, :, 0]), step.eps
    digits = eps**0.6 * xp.minimum(f, searches.relief)  # finite differences leave about two thirds of them right
    nothing = (LAST_DIGITS * eps) ** 2 * searches.relief  # at a minimum of 0, only the rounding of x is left
    # On the floor of a quartic a search gives up early. It has agreed if it is close by any measure, in x and in f.
    size = magnitude(step, elite.x, step.box.upper - step.box.lower)
    close = xp.all(xp.abs(searches.x - elite.x) <= BASIN * xp.where(size < 1, size, 1.0), axis=2)
    beside = is_beside(step, searches, elite, miss) | (close & (miss <= eps**0.5 * searches.relief))
    digits = digits + xp.where(within(step, searches.x, elite.x, 10 * BASIN), 10 * noise_of_merit(step, searches), 0.0)
    return digits + xp.where(f <= nothing, nothing, 0.0) + xp.where(beside, 2 * miss, 0.0)
