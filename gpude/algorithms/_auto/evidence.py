"""When `auto` stops: searches from independent starts that end at the best value count for it, others against.

A search is a local search, or one *life* of a population, from its start to its restart.
Two values count as one only by what the searches that reached them could resolve there.
"""

from __future__ import annotations

from math import inf, nan, sqrt
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array

from .._parts.closeness import alike
from .._parts.selection import either, extremes, subset
from .._parts.step import Members, Step
from .._parts.strategies import best
from .regions import surroundings

BASIN = 1e-3  # points this close, as a share of their `surroundings`, are taken to lie in one basin
# What a search adds to the weight of evidence. A life has looked at the whole box, so even a worse end tells something.
AGREEING_LIFE, OTHER_LIFE = 1 / 2, 1 / 6
# A weight of 1 is enough if all searches agreed. Each that ended elsewhere shows more basins, and asks for more.
PER_DISSENT, MOST_DISSENT = 0.5, 3
# Where no second local search can reach the claim, as on a penalty's edge, their dissent shows no other basins.
# This many lives are then enough, if none ended elsewhere.
UNANIMOUS_LIVES = 3


class Evidence(NamedTuple):
    """Every array is (runs, 1) unless said."""

    claim: Members  # the elite when a search last ended
    resolution: Array  # values this close to the claim count as one, as the last search to end there showed
    plateau: Array  # the value that all points so far have had, or NaN
    landed: Array  # local searches, from any start, that ended at the claim
    searches: Array  # those of them that started independently
    lives: Array  # that ended at the claim
    other_lives: Array  # that ended elsewhere, since the claim last changed its basin
    dissent: Array  # all independent searches that did not end at the claim
    verdict: Array  # (runs, 2): how many agreed and dissented when that was first enough; -1 until then


class Ends(NamedTuple):
    """Of local searches, each (runs, searches)."""

    ended: Array
    independent: Array
    landed: Array  # at the elite's value
    resolution: Array  # the least difference from that value that it could have told


def rounding(step: Step) -> float:
    """Relative differences below this may be rounding alone."""
    return 100 * step.eps


def same_point(step: Step) -> float:
    """The share of its surroundings to which values fix a smooth minimum: a little under half the digits."""
    return step.eps**0.4


def point_tolerance(step: Step) -> float:
    return max(step.tol, 4 * step.eps)


def quarter_spread(step: Step, f: Array, ranked: Array) -> Array:
    """(runs, 1): the range of the finite `f` in the first quarter of the order `ranked`."""
    top = step.ops.take(f, ranked[:, : 2 + f.shape[1] // 4])
    least, greatest = extremes(step, top, top < inf)
    return step.xp.where(greatest > least, greatest - least, 0.0)


def begin(step: Step, sample: Members) -> Evidence:
    claim, counts = subset(step, sample, best(step, sample)), (step.full(0, 1) for _ in range(5))
    flat = alike(step, sample)
    if step.shape.n_ineq + step.shape.n_eq:  # an objective of 0 then only asks for a feasible point
        flat = flat & (claim.f != 0)
    plateau = step.xp.where(flat & (claim.violation == 0), claim.f, nan)
    return Evidence(claim, step.full(0.0, 1), plateau, *counts, step.full(-1, 2))  # type: ignore[call-arg]


def after_generation(step: Step, evidence: Evidence, trials: Members) -> Evidence:
    """A plateau no longer fills the box once a point is seen off it."""

    def plateau() -> Array:
        is_off = ((trials.f != evidence.plateau) | (trials.violation > 0)) & (trials.f < inf)
        return step.xp.where(step.xp.any(is_off, axis=1, keepdims=True), nan, evidence.plateau)

    return evidence._replace(plateau=step.ops.when(evidence.plateau < inf, plateau, evidence.plateau))


def after_second_look(step: Step, evidence: Evidence, elite: Members, again: Members) -> Evidence:
    """The best point of a grid was tried `again`. Its verdict counts the looks that agreed, and those that did not."""
    xp, share = step.xp, float(np.finfo(np.float32).eps) * 100  # what a batch of another size may change, at worst
    same = (xp.abs(again.f - elite.f) <= share * xp.abs(elite.f)) & ((again.violation > 0) == (elite.violation > 0))
    return evidence._replace(verdict=xp.concat([_count(step, same), _count(step, ~same)], axis=1))


def gained(step: Step, new: Members, old: Members, least: Array | float) -> Array:
    """Whether f fell by more than `least` and than rounding explains, or the violation by a hundredth."""
    fell = old.f - new.f > least + rounding(step) * step.xp.abs(new.f)
    return (new.violation < 0.99 * old.violation) | ((new.violation == 0) & fell)


def within(step: Step, a: Array, b: Array, share: float) -> Array:
    """Whether points (runs, k, D) are this share of their surroundings apart at most, and on the same levels."""
    xp, near = step.xp, step.xp.abs(a - b) <= share * surroundings(step, b)
    return xp.all(xp.where(step.setting.discrete, xp.floor(a) == xp.floor(b), near), axis=2)


def reached(step: Step, evidence: Evidence, elite: Members) -> Array:
    """Whether a local search has ended at the elite's value."""
    return (evidence.landed > 0) & ~gained(step, elite, evidence.claim, evidence.resolution)


def confirmed(step: Step, evidence: Evidence, elite: Members) -> Array:
    """Whether several have, so that a population need not polish it.

    One must be independent: two from the same leader take the same path, and stick at the same place.
    """
    return reached(step, evidence, elite) & (evidence.landed >= 2) & (evidence.searches > 0)


def _count(step: Step, flags: Array) -> Array:
    return step.xp.sum(step.xp.astype(flags, step.xp.int64), axis=1, keepdims=True)


def _renewed(step: Step, evidence: Evidence, elite: Members, now: Array) -> Evidence:
    """Where a search ends `now`, and the elite has gained on the claim, what spoke for the old claim is void."""
    xp = step.xp
    better = now & gained(step, elite, evidence.claim, evidence.resolution)
    moved = better & ~within(step, elite.x, evidence.claim.x, max(BASIN / 10, step.tol))
    return evidence._replace(
        claim=either(step, better, elite, evidence.claim),
        resolution=xp.where(better, 0.0, evidence.resolution),
        landed=xp.where(better, 0, evidence.landed),
        searches=xp.where(better, 0, evidence.searches),
        lives=xp.where(moved, 0, evidence.lives),
        other_lives=xp.where(moved, 0, evidence.other_lives),
        dissent=evidence.dissent + xp.where(better, evidence.searches, 0) + xp.where(moved, evidence.lives, 0),
    )


def _judged(step: Step, evidence: Evidence) -> Evidence:
    xp = step.xp
    # With many variables a search costs their square, and two that start apart seldom agree by chance.
    enough_searches = min(10.0, max(3.0, 30 / sqrt(step.shape.dim)))
    weight = (
        step.real(evidence.searches) / enough_searches
        + AGREEING_LIFE * step.real(evidence.lives)
        + OTHER_LIFE * step.real(evidence.other_lives)
    )
    needed = 1 + PER_DISSENT * step.real(xp.where(evidence.dissent < MOST_DISSENT, evidence.dissent, MOST_DISSENT))
    unanimous = (evidence.lives >= UNANIMOUS_LIVES) & (evidence.other_lives == 0) & (evidence.searches < 2)
    counts = xp.concat([evidence.searches + evidence.lives, evidence.dissent], axis=1)
    # Searches that never left a plateau, such as a penalty's, agree only in having found nothing.
    found = (evidence.claim.violation < inf) & (evidence.claim.f != evidence.plateau)
    if step.shape.continuous == step.shape.dim:  # lives that all end elsewhere may be stuck in one narrow valley
        found = found & (evidence.searches + evidence.lives >= 2)
    decided = ((weight >= needed - 1e-3) | unanimous) & (evidence.verdict < 0) & found
    return evidence._replace(verdict=xp.where(decided, counts, evidence.verdict))


def after_searches(step: Step, evidence: Evidence, elite: Members, ends: Ends) -> Evidence:
    xp, (ended, independent, landed, resolution) = step.xp, ends
    evidence = _renewed(step, evidence, elite, xp.any(ended, axis=1, keepdims=True))
    shown = xp.max(xp.where(landed, resolution, 0.0), axis=1, keepdims=True)
    return _judged(
        step,
        evidence._replace(
            resolution=xp.where(shown > 0, shown, evidence.resolution),
            landed=evidence.landed + _count(step, landed),
            searches=evidence.searches + _count(step, landed & independent),
            dissent=evidence.dissent + _count(step, ended & ~landed & independent),
        ),
    )


def after_life(step: Step, evidence: Evidence, elite: Members, end: Members, spent: Array, blur: Array) -> Evidence:
    """A population is `spent`, with `end` its best member. It could not tell values apart that are within `blur`.

    It agrees if it reached the elite's value, or was cut short in a basin that local searches had finished.
    """
    relieved = confirmed(step, evidence, elite) & within(step, end.x, elite.x, 10 * BASIN)
    agrees = ~gained(step, elite, end, evidence.resolution + blur) | relieved
    evidence = _renewed(step, evidence, elite, spent)
    other = _count(step, spent & ~agrees)
    return _judged(
        step,
        evidence._replace(
            lives=evidence.lives + _count(step, spent & agrees),
            other_lives=evidence.other_lives + other,
            dissent=evidence.dissent + other,
        ),
    )


def in_words(agreed: int, dissented: int) -> str | None:
    if agreed < 0:
        return None
    if not dissented:
        return f"All {agreed} independent searches ended at this value."
    if agreed > 1:
        return f"{agreed} of {agreed + dissented:,} independent searches ended at this value, and none lower."
    return (
        f"No second search confirmed this value, but {dissented:,} others ended at worse ones. "
        "A longer search (tol=0, with max_evals) may do better."
    )
