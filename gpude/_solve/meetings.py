"""When islands meet, and what a meeting does. It is held on the host, by the one process or a cluster's client."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpude_backends.base import Backend
from gpude_backends.records import CONVERGED, RUNNING, TARGET
from gpude_backends.tree import tree_map

from ..algorithms._auto import islands
from ..algorithms._auto.findings import Findings
from ..algorithms._auto.islands import Pool
from ..algorithms._parts.selection import either
from ..algorithms._parts.step import Step
from .stepper import Carry

# Meetings lie so many steps apart, or that part of the steps so far if it is more. So a solve of a million steps has
# under a hundred, and overshoots a target or its convergence by an eighth at most.
FEWEST_STEPS, PARTS = 32, 8


class Offers(NamedTuple):
    """What islands bring, on the host."""

    found: Findings
    status: np.ndarray  # (islands,)


class Outcome(NamedTuple):
    """What all islands take away."""

    pool: Pool
    verdict: np.ndarray  # (1, 2), as `Evidence.verdict`
    ends_all: bool


def meeting_after(clock: int) -> int:
    """The clock of the next one. It does not depend on the budget, so a solve can go on with a larger."""
    meeting = FEWEST_STEPS
    while meeting <= clock:
        meeting += max(FEWEST_STEPS, meeting // PARTS)
    return meeting


def offers(ops: Backend, carry: Carry) -> Offers:
    whole = tree_map(ops.to_host, Offers(carry.state.found, carry.ledger.status))
    return whole._replace(found=tree_map(np.ascontiguousarray, islands.offer(whole.found)))


def together(shards: list[Offers]) -> Offers:
    return tree_map(lambda *arrays: np.concatenate(arrays), *shards)


@np.errstate(all="ignore")
def held(step: Step, offers: Offers) -> Outcome:
    """Under noise the evidence proves nothing, and each island stops by its own races."""
    pool, has_target = islands.pooled(step, offers.found), bool(np.any(offers.status == TARGET))
    may_converge = step.tol and not step.shape.is_raced and not has_target
    verdict = islands.verdict(step, offers.found, pool) if may_converge else np.full((1, 2), -1)
    return Outcome(pool, verdict, has_target or bool(verdict[0, 0] >= 0))


@np.errstate(all="ignore")
def after(step: Step, ops: Backend, carry: Carry, outcome: Outcome, numbers: range) -> Carry:
    """For the islands of these `numbers`. `step` is on the host. An island that has stopped takes nothing.

    Nor does every other island, which only gives. If all took, they would soon search one family of optima, and on
    GTOP they then do little better than independent runs.
    """
    found, status = tree_map(ops.to_host, (carry.state.found, carry.ledger.status))
    live = status == RUNNING
    if outcome.ends_all:
        status[live], found.evidence.verdict[live] = CONVERGED, outcome.verdict
    else:
        learnt = islands.after_meeting(step, found, outcome.pool)
        found = either(step, live & (np.array(numbers) % 2 == 1), learnt, found)
    found, status = tree_map(ops.to_device, (found, status))
    return carry._replace(state=carry.state._replace(found=found), ledger=carry.ledger._replace(status=status))
