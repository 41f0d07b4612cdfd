"""When a population is spent: it has shrunk to a point, settled behind the best point, or stalled."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array

from .._parts.selection import duplicate, either, subset
from .._parts.step import Members, Step
from .evidence import BASIN, Evidence, after_life, confirmed, gained, quarter_spread, rounding, within

REVIEW_EVERY = 10  # generations: a review costs as much as one
CLOSING = 0.2  # a population makes progress when its lag behind the elite falls to this share


class Watch(NamedTuple):
    reviewed: Members  # (runs, 1): the elite when it, or the population, last made progress
    lag: Array  # (runs, 1): how far the best member was behind it then
    idle: Array  # (runs, 1): generations since


class Life(NamedTuple):
    """A population under review."""

    members: Members
    due: Array  # (runs, 1)
    strict: Array  # (runs, 1): it no longer tolerates violations
    patience: float  # generations that it may go without progress


def watch_from(step: Step, elite: Members) -> Watch:
    return Watch(duplicate(step, elite), step.full(inf, 1), step.full(0, 1))


def review(step: Step, life: Life, watch: Watch, elite: Members, evidence: Evidence) -> tuple[Array, Watch, Evidence]:
    """Where the population is spent, (runs, 1), and what has been learnt."""
    xp, members, due = step.xp, life.members, life.due
    tol = max(step.tol, 4 * float(np.finfo(step.ops.host_dtype).eps))
    ranked = step.ops.order(members.f, members.violation, due)
    leader, spread = subset(step, members, ranked[:, :1]), quarter_spread(step, members.f, ranked)
    lag, polished = xp.where(leader.violation == 0, leader.f - elite.f, inf), confirmed(step, evidence, elite)
    closing = (lag > 0) & (lag < CLOSING * watch.lag) & ~polished
    progress = due & (gained(step, elite, watch.reviewed, 1e-3 * spread) | closing)
    idle = xp.where(progress, 0, watch.idle + REVIEW_EVERY * xp.astype(due, xp.int64))

    # A population that has closed in on a worse basin will not overtake the elite, nor one whose values differ by
    # little more than rounding.
    level = (leader.violation == 0) & (spread <= 10 * rounding(step) * xp.abs(leader.f))
    low, high = xp.min(members.x, axis=1, keepdims=True), xp.max(members.x, axis=1, keepdims=True)
    outdone = within(step, low, high, max(BASIN, tol)) & ((lag > 100 * spread) | polished | level) & life.strict
    spent = due & (step.collapsed(members, tol)[:, None] | outdone | (idle >= round(life.patience)))
    watch = Watch(
        reviewed=either(step, progress, elite, watch.reviewed),
        lag=xp.where(spent, inf, xp.where(progress, lag, watch.lag)),
        idle=xp.where(spent, 0, idle),
    )
    return spent, watch, step.ops.when(spent, lambda: after_life(step, evidence, elite, leader, spent), evidence)
