"""When `auto`'s population is spent, and whether its life improved on the ones before."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array

from .._parts.selection import either, extremes, subset
from .._parts.step import Members, Step
from . import shade
from .local import Local, confirmed
from .shade import Population

REVIEW_EVERY = 10  # generations
BASIN = 1e-3  # points this close, as a share of each range, are taken to lie in one basin
CLOSING = 0.2  # the population makes progress when its lag behind the elite falls to this share


class Watch(NamedTuple):
    reviewed: Members  # (runs, 1): the elite when it last made progress
    born: Members  # (runs, 1): the elite at the last restart
    lag: Array  # (runs, 1): how far the best member was behind it then
    idle: Array  # (runs, 1): generations since either
    fruitless: Array  # (runs, 1): lives in a row that found nothing new


def watch_from(step: Step, elite: Members) -> Watch:
    return Watch(elite, Members(*(array * 1 for array in elite)), step.full(inf, 1), step.full(0, 1), step.full(0, 1))


def review(
    step: Step, population: Population, local: Local | None, elite: Members, watch: Watch, tol: float
) -> tuple[Population, Watch]:
    due = population.age % REVIEW_EVERY == 0
    return step.ops.when(due, lambda: _review(step, population, local, elite, watch, tol, due), (population, watch))


def _gained(step: Step, new: Members, old: Members, least: Array | float) -> Array:
    """Whether f fell by more than `least` and than rounding explains, or the violation by a hundredth."""
    rounding = 100 * float(np.finfo(step.ops.host_dtype).eps) * step.xp.abs(new.f)
    return (new.violation < 0.99 * old.violation) | ((new.violation == 0) & (old.f - new.f > least + rounding))


def _review(
    step: Step,
    population: Population,
    local: Local | None,
    elite: Members,
    watch: Watch,
    tol: float,
    due: Array,
) -> tuple[Population, Watch]:
    xp, members, (lower, upper) = step.xp, population.members, step.box
    tol = max(tol, 4 * float(np.finfo(step.ops.host_dtype).eps))

    def within(a: Array, b: Array, share: float) -> Array:
        """Discrete variables are equal when they are on one level."""
        close = xp.where(step.setting.discrete, xp.floor(a) == xp.floor(b), xp.abs(a - b) <= share * (upper - lower))
        return xp.all(close, axis=2)

    # The better quarter of the population: how far its values spread, and how far it lags behind the elite.
    top = subset(
        step,
        members._replace(x=None),
        step.ops.order(members.f, members.violation)[:, : 2 + members.f.shape[1] // 4],
    )
    least, greatest = extremes(step, top.f, top.f < inf)
    spread = xp.where(greatest > least, greatest - least, 0.0)
    lag = xp.where(top.violation[:, :1] == 0, top.f[:, :1] - elite.f, inf)
    polished = lag < -inf if local is None else confirmed(step, local, elite)
    closing = (lag > 0) & (lag < CLOSING * watch.lag) & ~polished
    progress = due & (_gained(step, elite, watch.reviewed, 1e-3 * spread) | closing)
    idle = xp.where(progress, 0, watch.idle + REVIEW_EVERY * xp.astype(due, xp.int64))

    # A population that has closed in on a worse basin will not overtake the elite.
    low, high = xp.min(members.x, axis=1, keepdims=True), xp.max(members.x, axis=1, keepdims=True)
    outdone = (
        within(low, high, max(BASIN, tol)) & ((lag > 100 * spread) | polished) & (shade.epsilon(step, population) == 0)
    )
    patience = (60 + 12 * step.shape.dim) * shade.stretch(step, population)
    spent = due & (step.collapsed(members, tol)[:, None] | outdone | (idle >= round(patience)))

    fruitful = _gained(step, elite, watch.born, 0.0) & ~within(elite.x, watch.born.x, max(BASIN / 10, tol))
    fruitless = xp.where(spent, xp.where(fruitful, 0, watch.fruitless + 1), watch.fruitless)
    reviewed, born = either(step, progress, elite, watch.reviewed), either(step, spent, elite, watch.born)
    population = step.ops.when(spent, lambda: shade.restarted(step, population, spent[:, 0]), population)
    return population, Watch(
        reviewed,
        born,
        xp.where(spent, inf, xp.where(progress, lag, watch.lag)),
        xp.where(spent, 0, idle),
        fruitless,
    )
