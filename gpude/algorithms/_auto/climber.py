"""Iterated local search by hops, which takes the evolution strategy's place where variables have no order.

A generation is hops off one point, which moves to the best of them unless that is worse. When it stalls, it is
kicked a few hops off the best point of its life.
"""

from __future__ import annotations

from math import ceil, inf
from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.selection import beats, duplicate, either, subset
from .._parts.step import Members, Shape, Step
from .._parts.strategies import best
from .hops import hops

KICK = 3  # hops: the next generation's one cannot undo them
FRUITLESS_KICKS = 10  # end a life


class Climber(NamedTuple):
    point: Members  # (runs, 1)
    summit: Members  # (runs, 1): the best point of this life
    stalled: Array  # (runs, 1): generations since `point` gained
    kicks: Array  # (runs, 1): since `summit` gained


def suits(shape: Shape) -> bool:
    return bool(shape.arrangements) or (shape.categories > 0 and not shape.continuous)


def begin(step: Step, start: Members) -> Climber:
    return Climber(duplicate(step, start), duplicate(step, start), step.full(0, 1), step.full(0, 1))


def sample(step: Step, climber: Climber, n: int) -> Array:
    return hops(step, climber.point.x, n, "climb", discrete_only=True)


def _patience(shape: Shape, n: int) -> int:
    """Generations that try about as many hops as there are neighbours."""
    paired = sum((group.stop - group.start) * group.n for group in shape.arrangements)
    return ceil((2 * paired + 4 * shape.dim) / n)


def learn(step: Step, climber: Climber, trials: Members, elite: Members, turn: Array) -> tuple[Climber, Members, Array]:
    """After a generation, in the runs whose `turn` it was. Also gives the summit, and whether its life has ended."""
    xp, setting = step.xp, step.setting
    challenger = subset(step, trials, best(step, trials))
    point = either(step, beats(climber.point, challenger), climber.point, challenger)
    stalled = xp.where(beats(challenger, climber.point), 0, climber.stalled + 1)
    higher = beats(challenger, climber.summit)
    summit = either(step, higher, challenger, climber.summit)
    stuck = turn & (stalled >= _patience(step.shape, trials.f.shape[1]))
    kicks = xp.where(higher, 0, climber.kicks) + xp.astype(stuck, xp.int64)
    spent = stuck & (kicks > FRUITLESS_KICKS)
    moved = Climber(point, summit, stalled, kicks)

    def kicked() -> Climber:
        x, unknown = summit.x, step.full(inf, 1)
        for hop in range(KICK):
            x = hops(step, x, 1, f"kick {hop}", discrete_only=True)
        # It never moves continuous variables, so it takes those that the other searches have found best.
        x = xp.where(setting.discrete | setting.arranged, either(step, spent, step.scatter("new climb", 1), x), elite.x)
        fresh = Members(x, unknown, unknown)
        after = Climber(fresh, either(step, spent, fresh, summit), step.full(0, 1), xp.where(spent, 0, kicks))
        return either(step, stuck, after, moved)

    return either(step, turn, step.ops.when(stuck, kicked, moved), climber), summit, spent
