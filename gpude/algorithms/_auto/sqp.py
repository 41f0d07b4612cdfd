"""Local searches by sequential quadratic programming, many at once: their state and their points.

An iteration is two batches: a forward-difference stencil, then points along the step. Each search measures
every variable in a unit of its own, which sqp_units.py fits to where it is. Their own arithmetic is float64 whatever
the points' type.

A search that is `free` moves the lattice variables too: their differences are whole levels, the quadratic program
treats them as continuous, and its step is rounded (after Exler and Schittkowski's MISQP, 2007). When that fails, it
goes on with the continuous variables alone.
"""

from __future__ import annotations

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array

from .._parts.selection import either
from .._parts.step import Shape, Step
from .regions import is_generous, surroundings

LENGTHS = (1.0, 2.0, 0.4, 0.1, 0.01)  # the first two are full steps; the second can land inside a curved limit
FREE_LENGTHS = (1.0, 1.0, 0.6, 0.3, 0.1)  # of which all but the first are rounded at random
BIAS = 1e-4  # the share of the gradient by which curvature may spoil a forward difference
MOST_SHORT_STEPS = 40  # of a search. It is generous, since a curved valley takes many too.
REMEMBERED = 3  # gains: the very last is often a fraction of what is left
FINEST = 2e-3  # of the usual difference: below it, an offset hidden in the function would drown the difference
COARSEST = 0.05  # units: a longer difference is no slope
MOST_DENSE = 1000  # variables: beyond this a step's D^3 operations outweigh its D evaluations of most functions
MOST_DENSE_UNDER_LIMITS = 4000  # variables, whose several matrices then take a gigabyte
BEYOND = 7e30  # stands for an undefined f outside a limit: see sqp_walls.py. It is no number that people return.
MEMORY = 8  # steps that a model keeps beyond that
MOST_STENCIL_NUMBERS = 1 << 22  # in one batch, which is 32 MB. A larger stencil comes in parts.


class Searches(NamedTuple):
    """Every array starts with (runs, searches). n is the number of movable variables, m that of limits."""

    live: Array
    free: Array
    settled: Array  # it ended because no step was left to take
    x: Array  # (..., D)
    units: Array  # (..., n): of the model, the steps and the radius
    first_units: Array  # (..., n): those in which the Hessian was begun
    values: Array  # (..., 1 + m): f, then the limits, each <= 0; an equality is the two sides of its band
    hessian: Array  # (..., n, n): of the Lagrangian; zero asks for a fresh one. Or see sqp_limited.py.
    gradient: Array  # (..., n): of the Lagrangian, where the last step began
    step: Array  # (..., n): proposed after a stencil, taken after a line search
    multipliers: Array  # (..., m)
    penalties: Array  # (..., m): the merit function's weights
    radius: Array  # of the trust region
    age: Array  # iterations
    moves: Array  # iterations that lowered the merit
    short_steps: Array  # short steps, less full ones: they mount at a kink
    stalls: Array  # poor iterations in a row
    gains: Array  # (..., REMEMBERED): of the merit in the last moves, newest first
    relief: Array  # how much f would vary over a distance of x's own size, going by the last long move
    listening: Array  # its next line is spent on measuring noise
    listens: Array  # how many have been
    moves_heard: Array  # `moves` at the last of them; -1 before the first
    noise: Array  # (..., 1 + m): of the values; 0 if there is none beyond rounding
    coarse: Array  # the step that this noise asks of a difference, until the model knows better
    stationary: Array  # its last model had its minimum where the search was
    jacobian: Array | None  # (..., 1 + m, n): so far, if a stencil comes in parts
    part: Array | None  # which of them is next


def is_dense(shape: Shape) -> bool:
    """Whether the model is a whole matrix, which finds the active limits and bounds in far fewer iterations.

    A limited one saves nothing under about as many limits as variables.
    """
    limits = shape.n_ineq + 2 * shape.n_eq
    return shape.movable <= (MOST_DENSE_UNDER_LIMITS if limits else MOST_DENSE) or 2 * limits > shape.movable


def stencil_parts(shape: Shape) -> int:
    return 1 if is_dense(shape) else -(-shape.movable // max(shape.size, MOST_STENCIL_NUMBERS // shape.dim))


def stencil_rows(shape: Shape) -> int:
    """Of one search in one batch."""
    return -(-shape.movable // stencil_parts(shape))


def limits(step: Step, searches: int, each: int) -> Array:
    """(runs, searches, each, 1 + m) from the step's first rows."""
    xp, equalities = step.xp, 1 + step.shape.n_ineq
    values = xp.astype(step.values[:, :, : searches * each], xp.float64)
    if step.shape.n_ineq:
        is_beyond = ~xp.isfinite(values[:1, ...]) & xp.any(values[1:equalities, ...] > 0, axis=0)
        values = xp.concat([xp.where(is_beyond, BEYOND, values[:1, ...]), values[1:, ...]], axis=0)
    if step.shape.n_eq:
        h = values[equalities:, ...]
        values = xp.concat([values[:equalities, ...], h - step.eq_tol, -h - step.eq_tol], axis=0)
    return xp.reshape(xp.permute_dims(values, (1, 2, 0)), (-1, searches, each, values.shape[0]))


def begin(step: Step, x: Array, values: Array, free: Array) -> Searches:
    """Searches from points (runs, searches, D). Those at improper points are not live."""
    xp, n, lead = step.xp, step.shape.movable, x.shape[:2]

    def zeros(*shape: int, dtype: object = xp.float64) -> Array:
        return xp.zeros((*lead, *shape), dtype=dtype)

    m, count, in_parts = values.shape[2] - 1, xp.int64, stencil_parts(step.shape) > 1
    units = starting_units(step, x)
    return Searches(
        live=proper(step, values),
        free=(free | (step.shape.continuous == 0)) & (step.shape.lattice > 0),
        settled=zeros(dtype=xp.bool),
        x=_centred(step, x),
        units=units,
        first_units=units * 1,
        values=values,
        hessian=zeros(n if is_dense(step.shape) else 1 + 2 * MEMORY, n),
        gradient=zeros(n),
        step=zeros(n),
        multipliers=zeros(m),
        penalties=zeros(m),
        radius=zeros() + 1,
        age=zeros(dtype=count),
        moves=zeros(dtype=count),
        short_steps=zeros(dtype=count),
        stalls=zeros(dtype=count),
        gains=zeros(REMEMBERED),
        relief=zeros(),
        listening=zeros(dtype=xp.bool),
        listens=zeros(dtype=count),
        moves_heard=zeros(dtype=count) - 1,
        noise=zeros(1 + m),
        coarse=zeros(),
        stationary=zeros(dtype=xp.bool),
        jacobian=zeros(1 + m, n) if in_parts else None,
        part=zeros(dtype=count) if in_parts else None,
    )


def starting_units(step: Step, x: Array) -> Array:
    return lengths(step, step.xp.where(is_generous(step, x), surroundings(step, x), step.box.upper - step.box.lower))


def proper(step: Step, values: Array) -> Array:
    return step.xp.all(values < inf, axis=-1) & (values[..., 0] > -inf)


def movable(step: Step, x: Array) -> Array:
    xp = step.xp
    return xp.astype(
        x if step.shape.movable == step.shape.dim else xp.take(x, step.setting.movable, axis=-1), xp.float64
    )


def lengths(step: Step, ranges: Array) -> Array:
    """The movable ones of some `ranges`, or 1 for a variable that only other runs' bounds let move.

    A search sees no slope along such a one, since its points are clipped, and so takes no step.
    """
    return step.xp.where(_is_fixed(step), 1.0, movable(step, ranges))


def _is_fixed(step: Step) -> Array:
    return movable(step, step.box.upper - step.box.lower) == 0


def widths(step: Step) -> Array:
    """(runs or 1, 1, n): the ranges of the movable variables."""
    return lengths(step, step.box.upper - step.box.lower)


def room(step: Step, searches: Searches) -> tuple[Array, Array]:
    """Each (runs, searches, n): how many units away the lower and the upper bounds are."""
    x, (lower, upper), spare = movable(step, searches.x), step.box, step.xp.astype(_is_fixed(step), step.xp.float64)
    return (x - (movable(step, lower) - spare)) / searches.units, (movable(step, upper) + spare - x) / searches.units


def cells(step: Step, searches: Searches) -> Array:
    """(runs, searches, n): the width of a level in units; 0 for a continuous variable."""
    return movable(step, step.setting.lattice[None, :]) / searches.units


def _centred(step: Step, x: Array) -> Array:
    """With each lattice variable in the middle of its level."""
    if not step.shape.lattice:
        return x
    xp = step.xp
    return xp.where(step.setting.lattice, xp.minimum(xp.floor(x), step.box.upper - 1) + 0.5, x)


def shifted(step: Step, searches: Searches, change: Array) -> Array:
    """(runs, searches * k, D): x plus each `change` (runs, searches, k, n) in units, kept inside."""
    xp, (lower, upper), dim, x = step.xp, step.box, step.shape.dim, searches.x
    change = change * searches.units[:, :, None, :]
    if step.shape.movable < dim:
        moves = step.setting.is_movable
        place = xp.cumulative_sum(xp.astype(moves, xp.int64)) - xp.astype(moves, xp.int64)
        change = xp.where(moves, xp.take(change, place % step.shape.movable, axis=-1), 0.0)
    points = xp.reshape(step.real(xp.astype(x, xp.float64)[:, :, None, :] + change), (x.shape[0], -1, dim))
    return _centred(step, xp.minimum(xp.maximum(points, lower), upper))


def curvatures(step: Step, searches: Searches) -> Array:
    """(runs, searches, n): the Hessian's diagonal, or in limited memory that from which it starts."""
    if not is_dense(step.shape):
        return searches.hessian[:, :, 0, :]
    return step.xp.reshape(searches.hessian, (*searches.live.shape, -1))[:, :, :: step.shape.movable + 1]


def usual_offset(step: Step) -> float:
    return 0.5 * sqrt(step.eps)


def least_offsets(step: Step, searches: Searches) -> Array:
    """(runs, searches, n): below these steps, the rounding of f spoils a difference more than curvature does."""
    xp, eps = step.xp, step.eps
    return 2 * xp.sqrt(eps * xp.abs(searches.values[:, :, :1]) / curvatures(step, searches))


def noise_of_merit(step: Step, searches: Searches) -> Array:
    return searches.noise[:, :, 0] + dot(step, searches.multipliers, searches.noise[:, :, 1:])


def offsets(step: Step, searches: Searches, levels: bool = True) -> Array:
    """(runs, searches, n): each difference's step in units, pointing inwards. `levels` makes those of a lattice whole.

    Curvature spoils a difference in proportion to its step, which hides the floor of a narrow valley. So the step
    shrinks with the gradient, as far as f's own rounding allows. After a stall, the usual one gets a turn.
    Noise spoils it in inverse proportion, and where there is any, the step makes the two errors equal.
    """
    xp, (below, above), usual = step.xp, room(step, searches), usual_offset(step)
    slope = xp.max(xp.abs(searches.gradient), axis=2, keepdims=True)
    fine = xp.maximum(BIAS * slope / curvatures(step, searches), least_offsets(step, searches))
    trusted = (fine < usual) & (searches.stalls != 1)[..., None]
    size = xp.where(trusted, xp.where(fine > FINEST * usual, fine, FINEST * usual), usual)
    noise, curvature = noise_of_merit(step, searches)[..., None], curvatures(step, searches)
    coarse = xp.where((noise > 0) & (curvature > 0), 2 * xp.sqrt(noise / curvature), searches.coarse[..., None])
    size = xp.maximum(size, xp.where(coarse < COARSEST, coarse, COARSEST))
    size = size + 4 * step.eps * xp.abs(movable(step, searches.x)) / searches.units
    if step.shape.lattice and levels:  # up and down by turns, so that both neighbours are seen
        cell = cells(step, searches)
        downwards = (searches.age % 2 == 1)[..., None] & (below > cell)
        size = xp.where(cell > 0, xp.where(downwards, -cell, cell), size)
    return xp.where(size > above, -size, size)


def along_axes(step: Step, searches: Searches, sizes: Array) -> Array:
    """A point for each variable of the stencil's coming part, moved by its entry of `sizes` (runs, searches, n)."""
    xp, n, rows = step.xp, step.shape.movable, stencil_rows(step.shape)
    variable = step.ops.arange(rows)[:, None]
    if searches.part is not None:  # the last part is filled up with the first variables
        variable = (rows * searches.part[..., None, None] + variable) % n
    return shifted(step, searches, xp.where(variable == step.ops.arange(n), sizes[:, :, None, :], 0.0))


def stencil(step: Step, searches: Searches) -> Array:
    return along_axes(step, searches, offsets(step, searches))


def column(step: Step, numbers: tuple[float, ...]) -> Array:
    return step.ops.keep(numbers, lambda: step.ops.to_device(np.array(numbers)[:, None]))


def line(step: Step, searches: Searches) -> Array:
    change = column(step, LENGTHS) * searches.step[:, :, None, :]
    if step.shape.lattice:
        xp, count = step.xp, searches.live.shape[1]
        dither = xp.astype(step.uniform("rounding", count, len(LENGTHS), step.shape.movable), xp.float64) - 0.5
        dither = xp.where(
            step.ops.arange(len(LENGTHS))[:, None] > 0, dither * cells(step, searches)[:, :, None, :], 0.0
        )
        rounded = column(step, FREE_LENGTHS) * searches.step[:, :, None, :] + dither
        change = either(step, searches.free, rounded, change)
    return shifted(step, searches, change)


def dot(step: Step, a: Array, b: Array) -> Array:
    return step.xp.sum(a * b, axis=-1)


def among(step: Step, options: Array, choice: Array) -> Array:
    """``options[run, search, choice[run, search]]``"""
    runs, count, k, width = options.shape
    return step.ops.take(step.xp.reshape(options, (runs, count * k, width)), step.ops.arange(count) * k + choice)
