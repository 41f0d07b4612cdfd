"""`auto` in checkpoints of version 2, as today's state. Files of version 1 share what both leave out."""

from __future__ import annotations

from math import inf

from gpude_backends.records import Array

from .._parts.step import Members, Step
from . import State, evidence, gaussian, sqp
from .evidence import Evidence
from .explorers import Explorers
from .local import Local


def idle_searches(step: Step, elite: Members, count: int) -> Local:
    xp, shape, none = step.xp, step.shape, step.full(0, count) > 0
    x = step.full(0.0, count, 1) + elite.x
    values = xp.astype(step.full(inf, count, 1 + shape.n_ineq + 2 * shape.n_eq), xp.float64)
    return Local(sqp.begin(step, x, values, none), none, step.full(1.0, 1))


def no_evidence(step: Step, members: Members, elite: Members) -> Evidence:
    """Earlier releases took values as one that were not. One dissent lets searches start near the elite too."""
    known = evidence.begin(step, members)
    return known._replace(claim=Members(*(array * 1 for array in elite)), dissent=step.full(1, 1))


def migrated(step: Step, old: State, stopped: Array) -> State:
    """The populations go on. Local searches and evidence begin anew, but a run that has `stopped` keeps its verdict.

    `old` has None for the arrays that the file lacks.
    """
    explorers: Explorers = old.explorers
    if explorers.gaussian is not None:  # whose mean was a share of each range, and could be any number of boxes away
        xp, (lower, upper), unit = step.xp, step.setting.box, explorers.gaussian.mean
        unit = unit - 2 * xp.round(0.5 * unit)
        strategy = gaussian.folded(step, explorers.gaussian._replace(mean=lower + unit * (upper - lower)))
        explorers = explorers._replace(
            gaussian=strategy._replace(shape=xp.where(unit[:, :, None] < 0, -strategy.shape, strategy.shape))
        )
    known = no_evidence(step, old.members, old.elite)
    known = known._replace(verdict=step.xp.where(stopped[:, None], old.evidence.verdict, known.verdict))
    local = old.local and idle_searches(step, old.elite, old.local.independent.shape[1])
    return State(explorers, local, old.weights, old.elite, known)
