"""The noise in a function's values, which sets the step of its differences (after Moré and Wild 2011, 2012).

A function that reports float32 or a few digits, or that runs a solver of its own, defeats the usual step. So a search
that is stuck *listens*: in place of a line search it tries five points close together, and takes what is not smooth
in their values for noise.
"""

from __future__ import annotations

from itertools import combinations

from gpude_backends.records import Array

from .._parts.selection import either
from .._parts.step import Step
from .sqp import COARSEST, Searches, column, movable, offsets, room, shifted

SPOTS = (1.0, 2.3, 3.1, 4.6, 5.5)  # in spacings. Even ones would let rounded values pass for a straight line.
LEAST_GAP = 0.1  # of the noise: the typical gap between the closest two of four second differences
HARMLESS = 1e-6  # of the rises: less spoils no usual difference, and may be the tail of a finer feature
WIDER = 30  # times the spacing, where values repeat and so show nothing
MATTERS = 5  # times the step: a smaller change is within the estimate's own error
MOST_LISTENS = 5  # of one search, which can take the spacing from its least to COARSEST


def _spacing(step: Step, searches: Searches) -> Array:
    """(runs, searches) in units. At the least, third derivatives are lost in the rounding."""
    least = step.eps ** (1 / 3)
    return step.xp.where(searches.coarse > least, searches.coarse, least)


def may_listen(step: Step, searches: Searches) -> Array:
    return (searches.listens < MOST_LISTENS) & (step.shape.continuous > 0)


def points(step: Step, searches: Searches) -> Array:
    """(runs, searches * 5, D): along a random direction that leads away from the nearer bounds."""
    xp, (below, above) = step.xp, room(step, searches)
    reach = SPOTS[-1] * _spacing(step, searches)[..., None]
    way = 2 * xp.astype(step.uniform("listen", searches.live.shape[1], step.shape.movable), xp.float64) - 1
    way = xp.where(above < reach, -xp.abs(way), xp.where(below < reach, xp.abs(way), way))
    way = xp.where(movable(step, step.setting.lattice[None, :]) > 0, 0.0, way) * _spacing(step, searches)[..., None]
    return shifted(step, searches, column(step, SPOTS) * way[:, :, None, :])


def heard(step: Step, searches: Searches, values: Array) -> tuple[Searches, Array]:
    """After the `values` (runs, searches, 5, 1 + m) at its `points`. Also gives whether the differences will change."""
    xp, spacing, spots = step.xp, _spacing(step, searches), column(step, (0.0, *SPOTS))
    values = xp.concat([searches.values[:, :, None, :], values], axis=2)
    rises = values[:, :, 1:, :] - values[:, :, :-1, :]
    slopes = rises / (spots[1:, :] - spots[:-1, :])
    bends = (slopes[:, :, 1:, :] - slopes[:, :, :-1, :]) / (spots[2:, :] - spots[:-2, :])
    # A kink or a jump spoils two bends at most. Noise spoils all four, and then no two are alike.
    gaps = [xp.abs(bends[:, :, i : i + 1, :] - bends[:, :, j : j + 1, :]) for i, j in combinations(range(4), 2)]
    noise = xp.min(xp.concat(gaps, axis=2), axis=2) / LEAST_GAP
    slope = xp.max(xp.abs(slopes), axis=2) / spacing[..., None]
    size = xp.max(xp.abs(movable(step, searches.x)) / searches.units, axis=2, keepdims=True)
    rounding = 100 * step.eps * (xp.abs(searches.values) + slope * size)  # which the usual step allows for
    # Noise bends both ways, or zigzags about the curvature. A feature that is finer than the spacing does neither.
    turns = bends[:, :, 1:, :] - bends[:, :, :-1, :]
    zigzags = xp.all(turns[:, :, 1:, :] * turns[:, :, :-1, :] < 0, axis=2)
    is_smooth = (xp.all(bends >= 0, axis=2) | xp.all(bends <= 0, axis=2)) & ~zigzags
    noise = xp.where(
        xp.isfinite(noise) & (noise > rounding + HARMLESS * xp.max(xp.abs(rises), axis=2)) & ~is_smooth, noise, 0.0
    )

    curvature = (xp.min(xp.abs(bends), axis=2) - 3 * noise) / (spacing * spacing)[..., None]
    coarse = xp.max(xp.where(noise > 0, xp.sqrt(noise / xp.maximum(slope, curvature)), 0.0), axis=2)
    is_level = rises[..., 0] == 0
    repeats = xp.any(is_level, axis=2) & (~xp.all(is_level, axis=2) | xp.all(rises == 0, axis=(2, 3)))
    coarse = xp.where(repeats, WIDER * spacing, coarse)
    after = searches._replace(
        noise=either(step, repeats, xp.zeros_like(noise), noise),
        coarse=xp.where(coarse < COARSEST, coarse, COARSEST),
        live=searches.live & ~(repeats & (coarse > COARSEST)),  # these are stairs, not rounded digits
        listens=searches.listens + 1,
        moves_heard=searches.moves,
    )
    old, new = (xp.max(xp.abs(offsets(step, each, levels=False)), axis=2) for each in (searches, after))
    is_first = (searches.coarse == 0) & (after.coarse > MATTERS * old)
    return after, is_first | (new > MATTERS * old) | ((old > MATTERS * new) & (searches.coarse > 0))
