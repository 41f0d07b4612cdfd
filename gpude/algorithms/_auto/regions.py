"""Where searches start when the bounds are generous.

Uniform points of (0, 1e9) are all huge. A model is often flat out there, or penalised, and searches would agree on
that or spend their time on the way back. So many start in a region of a smaller order of magnitude.
"""

from __future__ import annotations

from math import log, sqrt

from gpude_backends.records import Array, Box

from .._parts.step import Step

GENEROUS = 100  # times its surroundings: a narrower range is always searched whole
NARROWED = 0.9  # the share of starts whose region is narrowed: the rest look at the whole box
SMALLEST_SHARE = 1e-12  # of its value that `scaled_down` leaves a variable: bounds are seldom more generous


def surroundings(step: Step, x: Array) -> Array:
    """The ranges that careful bounds would have around points `x`: ten times their size, or 10, within the real ones.

    This guesses at the user's units, so it must never decide alone that two values are one.
    """
    xp, size = step.xp, step.xp.abs(x)
    width = step.box.upper - step.box.lower
    return xp.minimum(10 * xp.where(size > 1, size, 1.0), width if x.ndim == 3 else width[:, :, None, :])


def is_generous(step: Step, x: Array) -> Array:
    """For each coordinate of points `x`, whether its range is far wider than its surroundings."""
    return (step.box.upper - step.box.lower > GENEROUS * surroundings(step, x)) & ~step.setting.unordered


def nearest_to_zero(step: Step) -> Array:
    """(runs or 1, 1, D): that point of the box."""
    return step.xp.minimum(step.xp.where(step.box.lower > 0, step.box.lower, 0.0), step.box.upper)


def region(step: Step, label: str, elite: Array, rows: int) -> Box:
    """(runs, rows, D): the box, shrunk towards 0 or towards the `elite` (runs, 1, D) where it is generous."""
    xp, (lower, upper) = step.xp, step.box
    draw = step.uniform(label, rows, 2)
    centre = xp.where(draw[:, :, :1] < 0.5, elite, nearest_to_zero(step))
    order, near = draw[:, :, 1:] / NARROWED, surroundings(step, centre)
    # The fourth power keeps half of the regions within a few times the surroundings, and gives every order a chance.
    reach = 0.5 * near * xp.exp((order * order) * (order * order) * xp.log((upper - lower) / near))
    narrowed = is_generous(step, centre) & (order < 1)
    return Box(
        xp.where(narrowed, xp.maximum(centre - reach, lower), lower),
        xp.where(narrowed, xp.minimum(centre + reach, upper), upper),
    )


def scattered(step: Step, label: str, rows: int, box: Box) -> Array:
    """(runs, rows, D): uniform in a `region`."""
    return step.xp.minimum(box.lower + step.uniform(label, rows, step.shape.dim) * (box.upper - box.lower), box.upper)


def scaled_down(step: Step, x: Array, rows: int) -> Array:
    """(runs, rows, D): copies of `x` (runs, 1, D), each with one variable some orders of magnitude nearer to 0.

    No uniform point of (0, 1000) is as small as a rate of 1e-4, and above that the model may be flat. A variable that
    is all but 0 goes anywhere within a finite difference of 0, since that may have stepped over the minimum.
    """
    xp, setting, (lower, upper), home = step.xp, step.setting, step.box, nearest_to_zero(step)
    chosen = step.ops.arange(step.shape.dim) == step.integers("scaled variable", step.shape.dim, rows, 1)
    least_way = sqrt(step.eps) * surroundings(step, home)
    way = xp.where(xp.abs(x - home) > least_way, x - home, xp.where(home < upper, least_way, -least_way))
    scaled = home + way * xp.exp(log(SMALLEST_SHARE) * step.uniform("scaled order", rows, 1))
    return xp.where(chosen & ~setting.unordered & ~setting.discrete, xp.minimum(xp.maximum(scaled, lower), upper), x)
