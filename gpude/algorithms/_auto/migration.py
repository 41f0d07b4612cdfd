"""`auto` in checkpoints of versions 1 to 4, as today's state.

The populations go on, and so do the local searches, from where they were but with new models. The archive and the
evidence begin anew, but a run that has stopped keeps its verdict.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import inf

from gpude_backends.records import Array

from .._parts.selection import duplicate
from .._parts.step import Members, Step
from . import State, explorers, first_findings, gaussian, sqp, timetable
from .findings import Findings
from .gaussian import Gaussian
from .local import Local
from .shade import Population
from .strategy import Strategy

OPENING_STEPS = 240  # that the opening had at least, from version 2 on

Arrays = Mapping[str, Array]  # the file's `state.*`, on the device and without that prefix


def migrated(
    step: Step, local: bool, version: int, done: int, population: Population, elite: Members, arrays: Arrays
) -> tuple[State, int]:
    """Today's state after `done` steps of the old timetable, and the place in today's from which it goes on."""
    shape, found = step.shape, _findings(step, population.members, elite, arrays)
    is_opening = done < OPENING_STEPS and version > 1 and "local.credit" in arrays
    count = (timetable.opening_searches if is_opening else timetable.searches)(shape, local)
    exploring = explorers.begin(step, population, found)
    if exploring.strategy is not None and "explorers.gaussian.mean" in arrays:
        exploring = exploring._replace(strategy=_strategy(step, exploring.strategy, version, arrays))
    queue = step.full(0, 1) + step.ops.arange(shape.grid) if shape.grid else None  # it was listed in order
    state = State(exploring, _local(step, elite, count, arrays) if count else None, arrays.get("weights"), found, queue)
    if shape.grid:
        return state, done
    return state, 0 if is_opening else timetable.first_step_with(population.members.f.shape[1], shape, local)


def _findings(step: Step, members: Members, elite: Members, arrays: Arrays) -> Findings:
    """One dissent lets searches start near the elite too."""
    found = first_findings(step, members, elite)
    verdict = arrays.get("evidence.verdict", found.evidence.verdict)
    if not step.shape.grid:
        verdict = step.xp.where(step.running, found.evidence.verdict, verdict)
    evidence = found.evidence._replace(claim=duplicate(step, elite), dissent=step.full(1, 1), verdict=verdict)
    return found._replace(evidence=evidence)


def _strategy(step: Step, fresh: Strategy, version: int, arrays: Arrays) -> Strategy:
    names = "mean", "sigma", "matrix", "path", "pooled", "age"
    mean, sigma, matrix, path, pooled, age = (arrays[f"explorers.gaussian.{name}"][:, None, ...] for name in names)
    width = step.box.upper - step.box.lower + step.full(0.0, 1, 1)
    if version == 2:  # a share of each range, which could be any number of boxes away
        mean = step.box.lower + (mean - 2 * step.xp.round(0.5 * mean)) * width
    own = gaussian.folded(step, Gaussian(mean, sigma * 1, width, matrix * 1, path * 1))
    return fresh._replace(gaussian=own, pooled=pooled[:, 0, :] * 1, age=age[:, 0, :] * 1)


def _local(step: Step, elite: Members, count: int, arrays: Arrays) -> Local:
    xp, shape, place = step.xp, step.shape, step.ops.arange(count)
    x, live = step.full(0.0, count, 1) + elite.x, step.full(0, count) > 0
    values = xp.astype(step.full(inf, count, 1 + shape.n_ineq + 2 * shape.n_eq), xp.float64)
    if "local.credit" in arrays:
        had = arrays["local.searches.live"].shape[1]
        x, values, live = (
            xp.take(arrays[f"local.searches.{name}"], place % had, axis=1) for name in ("x", "values", "live")
        )
        live = live & (place < had)
    searches = sqp.begin(step, x, values, xp.zeros_like(live))._replace(live=live)
    return Local(searches, *(xp.zeros_like(live) for _ in range(4)), step.full(1.0, 1))  # type: ignore[call-arg]
