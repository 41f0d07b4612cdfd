"""When `auto` stops: searches from independent starts that end at the best value count for it, others against.

A search is a local search, or one *life* of a population, from its start to its restart.
"""

from __future__ import annotations

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array

from .._parts.selection import either, extremes, subset
from .._parts.step import Members, Step
from .._parts.strategies import best

BASIN = 1e-3  # points this close, as a share of each range, are taken to lie in one basin
# What a search adds to the weight of evidence. A life has looked at the whole box, so even a worse end tells something.
AGREEING_LIFE, OTHER_LIFE = 1 / 2, 1 / 6
# A weight of 1 is enough if all searches agreed. Each that ended elsewhere shows more basins, and asks for more.
PER_DISSENT, MOST_DISSENT = 0.5, 3


class Evidence(NamedTuple):
    """Every array is (runs, 1) unless said."""

    claim: Members  # the elite when a search last ended
    resolution: Array  # values closer than this count as one
    landed: Array  # local searches, from any start, that ended at the claim
    searches: Array  # those of them that started independently
    lives: Array  # that ended at the claim
    other_lives: Array  # that ended elsewhere, since the claim last changed its basin
    dissent: Array  # all independent searches that did not end at the claim
    verdict: Array  # (runs, 2): how many agreed and dissented when that was first enough; -1 until then


def rounding(step: Step) -> float:
    """Relative differences below this may be rounding alone."""
    return 100 * float(np.finfo(step.ops.host_dtype).eps)


def quarter_spread(step: Step, f: Array, ranked: Array) -> Array:
    """(runs, 1): the range of the finite `f` in the first quarter of the order `ranked`."""
    top = step.ops.take(f, ranked[:, : 2 + f.shape[1] // 4])
    least, greatest = extremes(step, top, top < inf)
    return step.xp.where(greatest > least, greatest - least, 0.0)


def begin(step: Step, sample: Members) -> Evidence:
    # Finite differences leave a value right to about two thirds of the digits of its range.
    resolution = float(np.finfo(step.ops.host_dtype).eps) ** 0.6 * quarter_spread(
        step, sample.f, step.ops.order(sample.f)
    )
    counts = (step.full(0, 1) for _ in range(5))
    return Evidence(subset(step, sample, best(step, sample)), resolution, *counts, step.full(-1, 2))  # type: ignore[call-arg]


def gained(step: Step, new: Members, old: Members, least: Array | float) -> Array:
    """Whether f fell by more than `least` and than rounding explains, or the violation by a hundredth."""
    fell = old.f - new.f > least + rounding(step) * step.xp.abs(new.f)
    return (new.violation < 0.99 * old.violation) | ((new.violation == 0) & fell)


def within(step: Step, a: Array, b: Array, share: float) -> Array:
    """Whether points (runs, k, D) are this share of every range apart at most, and on the same discrete levels."""
    xp, (lower, upper) = step.xp, step.box
    close = xp.where(step.setting.discrete, xp.floor(a) == xp.floor(b), xp.abs(a - b) <= share * (upper - lower))
    return xp.all(close, axis=2)


def confirmed(step: Step, evidence: Evidence, elite: Members) -> Array:
    """Whether several local searches have ended at the elite's value, so that a population need not polish it."""
    return (evidence.landed >= 2) & ~gained(step, elite, evidence.claim, evidence.resolution)


def _count(step: Step, flags: Array) -> Array:
    return step.xp.sum(step.xp.astype(flags, step.xp.int64), axis=1, keepdims=True)


def _renewed(step: Step, evidence: Evidence, elite: Members, now: Array) -> Evidence:
    """Where a search ends `now`, and the elite has gained on the claim, what spoke for the old claim is void."""
    xp = step.xp
    better = now & gained(step, elite, evidence.claim, evidence.resolution)
    moved = better & ~within(step, elite.x, evidence.claim.x, max(BASIN / 10, step.tol))
    return evidence._replace(
        claim=either(step, better, elite, evidence.claim),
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
    counts = xp.concat([evidence.searches + evidence.lives, evidence.dissent], axis=1)
    decided = (weight >= needed - 1e-3) & (evidence.verdict < 0) & (evidence.claim.violation < inf)
    return evidence._replace(verdict=xp.where(decided, counts, evidence.verdict))


def after_searches(
    step: Step, evidence: Evidence, elite: Members, miss: Array, ended: Array, independent: Array
) -> Evidence:
    """Local searches (runs, searches) have `ended`, this far from the elite's value."""
    evidence = _renewed(step, evidence, elite, step.xp.any(ended, axis=1, keepdims=True))
    landed = ended & (elite.violation == 0) & (miss <= evidence.resolution + rounding(step) * step.xp.abs(elite.f))
    return _judged(
        step,
        evidence._replace(
            landed=evidence.landed + _count(step, landed),
            searches=evidence.searches + _count(step, landed & independent),
            dissent=evidence.dissent + _count(step, ended & ~landed & independent),
        ),
    )


def after_life(step: Step, evidence: Evidence, elite: Members, end: Members, spent: Array) -> Evidence:
    """A population is `spent`, with `end` its best member. One that is cut short in the elite's basin agrees."""
    evidence = _renewed(step, evidence, elite, spent)
    agrees = ~gained(step, elite, end, evidence.resolution) | within(step, end.x, elite.x, 10 * BASIN)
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
