"""Small changes to the best point, from which local searches start."""

from __future__ import annotations

from gpude_backends.records import Array

from .._parts.step import Step

NUDGE = 1.2  # levels: two times in three, a discrete variable then lands on another


def hops(step: Step, x: Array, anywhere: Array) -> Array:
    """Copies of `x` (runs, 1, D) with a variable or two changed: discrete ones by a level or so, others anywhere."""
    xp, (lower, upper), (_, rows, dim) = step.xp, step.box, anywhere.shape
    changed = (step.ops.arange(dim) == step.integers("hop", dim, rows, 1)) | (step.uniform("also", rows, dim) < 1 / dim)
    nudged = xp.minimum(xp.maximum(x + NUDGE * step.normal("nudge", rows, dim), lower), upper)
    return xp.where(changed, xp.where(step.setting.discrete, nudged, anywhere), x)
