"""When a population is spent: it has shrunk to a point, settled behind the best point, or stalled."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.closeness import alike, coincide, corners
from .._parts.selection import duplicate, either, subset
from .._parts.step import Members, Step
from .archive import admitted
from .evidence import (
    BASIN,
    NEAR,
    after_life,
    gained,
    point_tolerance,
    quarter_spread,
    rounding,
    same_point,
    spares_lives,
    within,
)
from .findings import Findings
from .regions import is_generous, nearest_to_zero, surroundings

REVIEW_EVERY = 10  # generations: a review costs as much as one
GATHERED = 0.1  # of its surroundings: a population within this share has chosen its funnel
PENALTY = 1e6  # about the least constant that people return for a bad point. To mistake one only puts off the stop.
YOUNG = 30  # generations: too few to have closed in on anything
SHORTFALL = 100  # how many times its own spread a population may end from what it was closing in on
CLOSING = 0.2  # a population makes progress when its lag behind the elite falls to this share


class Watch(NamedTuple):
    reviewed: Members  # (runs, 1): the elite when it, or the population, last made progress
    lag: Array  # (runs, 1): how far the best member was behind it then
    idle: Array  # (runs, 1): generations since


class Life(NamedTuple):
    """A population under review."""

    members: Members
    age: Array  # (runs, 1): generations
    due: Array  # (runs, 1)
    strict: Array  # (runs, 1): it no longer tolerates violations
    patience: float  # generations that it may go without progress


def watch_from(step: Step, elite: Members) -> Watch:
    return Watch(duplicate(step, elite), step.full(inf, 1), step.full(0, 1))


def _may_hide_more(step: Step, life: Life, leader: Members) -> Array:
    """Whether a plateau at the elite's value proves nothing.

    It is as high as a penalty, or the life fell straight onto it within generous bounds. A value of 0 is taken for the
    minimum, as of a sum of violations.
    """
    generous = step.xp.any(is_generous(step, nearest_to_zero(step)), axis=2)
    return (leader.f >= PENALTY) | (generous & (life.age <= YOUNG) & (leader.f != 0))


def _blur(step: Step, leader: Members, elite: Members, spread: Array, stalled: Array) -> Array:
    """The lag that a population's own `spread` explains, if it has shrunk to the elite's point or `stalled` near it.

    Noise stalls it. A spread far beyond the lag is a penalty's, though.
    """
    there = within(step, leader.x, elite.x, max(same_point(step), SHORTFALL * point_tolerance(step)))
    near = stalled & within(step, leader.x, elite.x, NEAR) & (spread < SHORTFALL * (leader.f - elite.f))
    return step.xp.where(there | near, SHORTFALL * spread, 0.0)


def review(step: Step, life: Life, watch: Watch, found: Findings) -> tuple[Array, Watch, Findings]:
    """Where the population is spent, (runs, 1), and what has been learnt."""
    xp, members, due, (elite, archive, evidence) = step.xp, life.members, life.due, found
    tol = point_tolerance(step)
    ranked = step.ops.order(members.f, members.violation, due)
    leader, spread = subset(step, members, ranked[:, :1]), quarter_spread(step, members.f, ranked)
    lag, polished = xp.where(leader.violation == 0, leader.f - elite.f, inf), spares_lives(step, evidence, elite)
    closing = (lag > 0) & (lag < CLOSING * watch.lag) & ~polished
    progress = due & (gained(step, elite, watch.reviewed, 1e-3 * spread) | closing)
    idle = xp.where(progress, 0, watch.idle + REVIEW_EVERY * xp.astype(due, xp.int64))

    # A population that has closed in on a worse basin will not overtake the elite, nor one whose values differ by
    # little more than rounding.
    level = (leader.violation == 0) & (spread <= 10 * rounding(step) * xp.abs(leader.f))
    low, high = corners(step, members)
    behind, closed = lag > SHORTFALL * spread, within(step, low, high, max(BASIN, tol))
    gathered = within(step, low, high, GATHERED) & (lag < inf)
    outdone = ((closed & (behind | polished | level)) | (gathered & behind)) & life.strict
    flat, stalled = alike(step, members), idle >= round(life.patience)
    shrunk = coincide(step, low, high, tol)
    spent = due & (shrunk | flat | outdone | stalled)
    watch = Watch(
        reviewed=either(step, progress, elite, watch.reviewed),
        lag=xp.where(spent, inf, xp.where(progress, lag, watch.lag)),
        idle=xp.where(spent, 0, idle),
    )

    def counted() -> Findings:
        """A life that ends scattered over a plateau, such as a penalty's, has found nothing."""
        scattered = flat & xp.all(high - low >= 10 * BASIN * surroundings(step, high), axis=2)
        adrift = scattered & ((lag > 0) | (_may_hide_more(step, life, leader) & ~polished))
        ended, blur = spent & ~adrift, _blur(step, leader, elite, spread, stalled)
        settled = (shrunk | level) & within(step, low, high, BASIN)
        return Findings(
            elite,
            admitted(step, archive, leader, ended, settled),
            after_life(step, evidence, elite, leader, ended, blur),
        )

    return spent, watch, step.ops.when(spent, counted, found)
