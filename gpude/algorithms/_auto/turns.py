"""Whose turn a generation is: DE's, the strategy's or the scouts'. Most go to the one that has been paying.

The populations begin, since in a single funnel nothing beats a large one. The scouts' share grows while nobody gains,
and leaps when they lead in a funnel that the populations have not found.
"""

from __future__ import annotations

from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.step import Members, Step
from .evidence import gained
from .regions import surroundings
from .scouts import climbs
from .timetable import is_wide

DE, STRATEGY, SCOUTS = 0, 1, 2
LEANING, FADING = 0.9, 0.99  # the share of the one that last set a record. The others keep enough to overtake it.
CLIMBERS_SHARE = 0.8  # at least, since DE is poor at variables that have no order
MOST_SCOUTING = 0.96
DRIFT_EVALUATIONS = 20_000  # a variable, which the scouts' share takes to grow: a few lives of each population
FASTEST_DRIFT = 0.01  # in one generation: however wide it is, a life takes a hundred
SWAY = 0.3  # of the way to either end, for one gain: a single lucky point decides little
WORTH, POPULATIONS_WORTH = 1e-3, 0.02  # of the best value: less is polish, or a population's crawl along a valley
FUNNEL = 0.15  # of the surroundings, as a root mean square over the variables. Random points are 0.4 apart.


class Shares(NamedTuple):
    strategy: float  # of the populations' turns
    scouts: float  # to which theirs drifts


# Width does not speed DE up. A Gaussian is slow along a limit.
FREE, FREE_AND_WIDE, CONSTRAINED = Shares(0.5, MOST_SCOUTING), Shares(0.9, MOST_SCOUTING), Shares(0.2, 0.3)


def _usual(step: Step) -> Shares:
    if step.shape.n_ineq + step.shape.n_eq:
        return CONSTRAINED
    return FREE_AND_WIDE if is_wide(step.shape) else FREE


class Turns(NamedTuple):
    """Each (runs, 1)."""

    leader: Array  # who last set a record
    favour: Array  # 1 just after that; then it fades
    scouting: Array  # the scouts' share of the other generations


def begin(step: Step) -> Turns:
    return Turns(step.full(DE, 1), step.full(0.0, 1), step.full(0.0, 1))


def drawn(step: Step, turns: Turns) -> Array:
    """(runs, 1)"""
    xp, lots, share = step.xp, step.uniform("turn", 3), turns.scouting
    if climbs(step.shape):
        usual = SCOUTS * xp.astype(lots[:, :1] < CLIMBERS_SHARE + (1 - CLIMBERS_SHARE) * share, xp.int64)
    else:
        population = STRATEGY * xp.astype(lots[:, 1:2] < _usual(step).strategy, xp.int64)
        usual = xp.where(lots[:, :1] < share, SCOUTS, population)
    leaning = LEANING * turns.favour * xp.where(turns.leader == SCOUTS, 1.0, 1 - share)
    return xp.where(lots[:, 2:] < leaning, turns.leader, usual)


def _in_one_funnel(step: Step, a: Array, b: Array) -> Array:
    xp, reach = step.xp, surroundings(step, b)
    apart = xp.where(reach > 0, (a - b) / reach, 0.0)
    return xp.sum(apart * apart, axis=2) <= step.shape.dim * FUNNEL**2


def after_record(step: Step, turns: Turns, turn: Array, is_record: Array) -> Turns:
    leader = step.xp.where(is_record, turn, turns.leader)
    return turns._replace(leader=leader, favour=step.xp.where(is_record, 1.0, FADING * turns.favour))


def after_generation(step: Step, turns: Turns, turn: Array, before: Members, elite: Members, record: Members) -> Turns:
    """`before` was the elite until this generation, and `record` is the populations' best point."""
    spent = step.phase.stage * step.shape.islands  # the lives of all islands count, since they fill one archive
    xp, rate = step.xp, min(FASTEST_DRIFT, spent / (DRIFT_EVALUATIONS * step.shape.dim))
    share = turns.scouting + rate * (_usual(step).scouts - turns.scouting)
    least = xp.abs(before.f) * (WORTH + (POPULATIONS_WORTH - WORTH) * step.real(turn != SCOUTS))
    has_gained = (elite.violation == 0) & (before.f - elite.f > least)

    def swayed() -> Array:
        risen = xp.where(_in_one_funnel(step, record.x, elite.x), share, share + SWAY * (MOST_SCOUTING - share))
        return xp.where(has_gained, xp.where(turn == SCOUTS, risen, (1 - SWAY) * share), share)

    return turns._replace(scouting=step.ops.when(has_gained, swayed, share))


def after_strategys_life(step: Step, turns: Turns, spent: Array, end: Members, elite: Members) -> Turns:
    """One that ends in a ripple of the elite's funnel promises that the next, larger one will do better."""
    promising = spent & _in_one_funnel(step, end.x, elite.x) & gained(step, elite, end, WORTH * step.xp.abs(elite.f))
    return turns._replace(scouting=step.xp.where(promising, (1 - SWAY) * turns.scouting, turns.scouting))
