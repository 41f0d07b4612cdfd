"""What all of `auto`'s searches share."""

from __future__ import annotations

from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.step import Members, Step
from .archive import Archive
from .evidence import Evidence, gained, is_finished, next_to

MOST_TWINS = 8  # optima that share the best value and are looked out for. Three like terms of a fit make six.


class Findings(NamedTuple):
    elite: Members  # (runs, 1): the best point so far
    archive: Archive
    evidence: Evidence


def is_bound_for_best(step: Step, found: Findings, x: Array) -> Array:
    """(runs, k): whether searches at `x` (runs, k, D) are near an optimum of the best value that needs no more polish.

    Unless a stop is sought, that must also have been shown to be an optimum.
    """
    xp, (elite, (entries, settled), evidence) = step.xp, found
    first = Members(*(array[:, :MOST_TWINS, ...] for array in entries))
    is_twin = settled[:, :MOST_TWINS] & ~gained(step, elite, first, evidence.resolution)
    near = xp.any(is_twin[:, None, :] & next_to(step, x[:, :, None, :], first.x[:, None, :, :]), axis=2)
    if step.tol:
        near = near | next_to(step, x, elite.x)
    return near & is_finished(step, evidence, elite)
