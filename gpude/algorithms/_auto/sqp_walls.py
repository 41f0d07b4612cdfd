"""Local searches beside a *wall*: a limit beyond which the objective is undefined.

A search that is beyond one sees a flat f, so its steps only lead in, and there it begins anew. Within, it keeps enough
clearance for its differences. If they cross the wall all the same, it counts as beyond.
"""

from __future__ import annotations

from math import inf

from gpude_backends.records import Array

from .._parts.selection import either
from .._parts.step import Step
from .sqp import (
    BEYOND,
    LENGTHS,
    MOST_SHORT_STEPS,
    Searches,
    begin,
    cells,
    column,
    dot,
    limits,
    offsets,
    starting_units,
    usual_offset,
)

BEND = 0.3  # of the last step's square: about what a round limit that spans the box curves away over the next
ENTRY = 8  # short steps that each way back in counts as, so that a search that keeps crossing ends
STEEP = 1e-6 * BEYOND  # a slope that only a difference across the wall has
MOST_TOLL = 1e-6  # of a search's relief: a hundred times what a clearance of two differences costs


def is_beyond(searches: Searches) -> Array:
    return searches.values[:, :, 0] == BEYOND


def are_met(step: Step, searches: Searches, rows: int) -> Array:
    """(runs, searches): whether any of its `rows` in this batch is beyond a wall, other than an overlong step."""
    xp, f = step.xp, limits(step, searches.live.shape[1], rows)[..., 0]
    is_met = (f == BEYOND) & (column(step, LENGTHS)[:, 0] <= 1) if step.phase.name == "line" else f == BEYOND
    return searches.live & xp.any(is_met, axis=2)


def after_stencil(step: Step, searches: Searches, jacobian: Array) -> tuple[Searches, Array]:
    """With the `jacobian` (runs, searches, 1 + m, n) that it gave."""
    xp, is_f = step.xp, step.ops.arange(jacobian.shape[2]) == 0
    crosses = xp.abs(jacobian[:, :, 0, :]) > STEEP  # which a whole level may do, however much clearance there is
    crossed = xp.any(crosses & (cells(step, searches) == 0), axis=2) | is_beyond(searches)
    replaced = crossed[..., None] & is_f
    searches = searches._replace(
        values=xp.where(replaced, BEYOND, searches.values),
        hessian=xp.where(crossed[..., None, None], 0.0, searches.hessian),
    )
    return searches, xp.where(replaced[..., None] | (is_f[:, None] & crosses[:, :, None, :]), 0.0, jacobian)


def clearance(step: Step, searches: Searches, slopes: Array, is_walled: Array) -> Array:
    """(runs, searches, m): how much further inside to aim, for limits with these `slopes` (runs, searches, m, n).

    It is room for a difference, now or after a new beginning, and for the wall's curve.
    """
    xp, is_inequality = step.xp, step.ops.arange(slopes.shape[2]) < step.shape.n_ineq
    first = usual_offset(step) * starting_units(step, searches.x) / searches.units
    longest = xp.maximum(xp.abs(offsets(step, searches, levels=False)), first)
    difference = xp.max(xp.abs(slopes) * longest[:, :, None, :], axis=3)
    bend = BEND * xp.max(searches.step * searches.step, axis=2, keepdims=True)
    return xp.where(is_walled[..., None] & is_inequality, 2 * difference + bend, 0.0)


def without_overshoot(step: Step, searches: Searches, values: Array, is_walled: Array) -> Array:
    """A line's `values` (runs, searches, k, 1 + m), less the overlong step, which would use up the clearance."""
    is_within = (is_walled & ~is_beyond(searches))[:, :, None, None]
    return step.xp.where(is_within & (column(step, LENGTHS) > 1), inf, values)


def toll(step: Step, searches: Searches, is_walled: Array) -> Array:
    """(runs, searches): how much of f the clearance may have cost a search that has ended."""
    xp, slack = step.xp, step.xp.abs(searches.values[:, :, 1:])
    return xp.where(is_walled, xp.minimum(2 * dot(step, searches.multipliers, slack), MOST_TOLL * searches.relief), 0.0)


def after_line(step: Step, before: Searches, after: Searches) -> Searches:
    entered = before.live & is_beyond(before) & ~is_beyond(after)

    def begun() -> Searches:
        anew, short_steps = begin(step, after.x, after.values, after.free), before.short_steps + ENTRY
        anew = anew._replace(live=anew.live & (short_steps < MOST_SHORT_STEPS), age=after.age, short_steps=short_steps)
        return either(step, entered, anew, after)

    return step.ops.when(entered, begun, after)
