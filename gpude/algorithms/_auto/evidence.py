"""When `auto` stops: searches from independent starts that end at the best value count for it, others against.

A search is a local search, a scout, or one *life* of a population, from its start to its restart.
Two values count as one only by what the searches that reached them could resolve there.
"""

from __future__ import annotations

from math import inf, nan, sqrt
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array
from gpude_backends.tree import tree_map

from .._parts.closeness import alike
from .._parts.selection import either, extremes, subset
from .._parts.step import Members, Step
from .._parts.strategies import best
from .regions import surroundings

BASIN = 1e-3  # points this close, as a share of their `surroundings`, are taken to lie in one basin
NEAR = 10 * BASIN  # a population that comes this close to a finished optimum is taken to be bound for it
CLOSE = 1e-5  # and a small search, which may be in the next of many ripples, this close
# Hits of the best value that are enough: a better basin that is as large is then missed once in 256. Constraints make
# optima at many corners, and ask for more. So does a basin that most searches miss, which may have many rivals.
HITS, CONSTRAINED_HITS = 8.0, 2
# Fewer hits must be made up by a weight of evidence, in which enough of them count 1. A life has looked at the whole
# box, so even a worse end tells something, and so does each of many small searches that found nothing lower.
AGREEING_LIFE, OTHER_LIFE, STRAYS_A_HIT = 1 / 2, 1 / 6, 16
# A weight of 1 is enough if all searches agreed. Each that ended elsewhere shows more basins, and asks for more.
PER_DISSENT, MOST_DISSENT = 0.5, 3
# Where no second local search can reach the claim, as on a penalty's edge, their dissent shows no other basins.
# It is then enough that this many more lives have ended there than elsewhere.
LEADING_LIVES = 3


class Evidence(NamedTuple):
    """Every array is (runs, 1) unless said."""

    claim: Members  # the elite when a search last ended
    resolution: Array  # values this close to the claim count as one, as the last search to end there showed
    plateau: Array  # the value that all points so far have had, or NaN
    landed: Array  # local searches, from any start, that ended at the claim
    searches: Array  # those of them that started independently
    beside: Array  # other independent searches that ended next to the claim, since it last changed its basin
    lives: Array  # that ended at the claim
    other_lives: Array  # that ended elsewhere, since the claim last changed its basin
    strays: Array  # small searches, from any start, that have since then found nothing lower and made no hit
    dissent: Array  # all independent searches that did not end at the claim
    verdict: Array  # (runs, 2): how many agreed and dissented when that was first enough; -1 until then


COUNTS = "landed", "searches", "beside", "lives", "other_lives", "strays", "dissent"


class Ends(NamedTuple):
    """Of local searches or scouts, each (runs, searches)."""

    ended: Array
    independent: Array
    landed: Array  # at the elite's value
    beside: Array  # next to its point
    telling: Array  # that it found nothing lower says something of the rest of the box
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
    claim, counts = subset(step, sample, best(step, sample)), (step.full(0, 1) for _ in COUNTS)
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
    """Whether points (runs, ..., D) are this share of their surroundings apart at most, and on the same levels."""
    xp, near = step.xp, step.xp.abs(a - b) <= share * surroundings(step, b)
    if step.shape.continuous < step.shape.dim:
        near = xp.where(step.setting.discrete, xp.floor(a) == xp.floor(b), near)
    return xp.all(near, axis=-1)


def next_to(step: Step, a: Array, b: Array) -> Array:
    """Whether points `a` are at the optima `b`, by a measure that holds for basins far from 0 and for tiny ones."""
    xp, size = step.xp, step.xp.abs(b)
    share = max(CLOSE, 0.5 * sqrt(step.eps))
    in_digits = (xp.abs(a - b) <= NEAR * size) | (step.setting.discrete | (size <= share**2 * surroundings(step, b)))
    return within(step, a, b, share) & xp.all(in_digits, axis=-1)


def reached_by_one(step: Step, evidence: Evidence, elite: Members) -> Array:
    """Whether a local search has ended at the elite's value."""
    return (evidence.landed > 0) & ~gained(step, elite, evidence.claim, evidence.resolution)


def is_finished(step: Step, evidence: Evidence, elite: Members) -> Array:
    """Whether two searches that took their own ways have closed in on the elite's value. No other need polish it.

    Two local searches from one leader take the same path and stick at the same place, so they count once.
    """
    proofs = evidence.lives + step.xp.minimum(evidence.landed, evidence.searches + 1)
    return (proofs >= 2) & ~gained(step, elite, evidence.claim, evidence.resolution)


def spares_lives(step: Step, evidence: Evidence, elite: Members) -> Array:
    """Whether a population may end before it has closed in. Among ripples too fine for other searches, it may not."""
    return is_finished(step, evidence, elite) & (evidence.searches > 0)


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
        beside=xp.where(moved, 0, evidence.beside + xp.where(better, evidence.searches, 0)),
        strays=xp.where(moved, 0, evidence.strays),
        lives=xp.where(moved, 0, evidence.lives),
        other_lives=xp.where(moved, 0, evidence.other_lives),
        dissent=evidence.dissent + xp.where(moved, evidence.searches + evidence.beside + evidence.lives, 0),
    )


def is_being_repeated(step: Step, evidence: Evidence, elite: Members) -> Array:
    """Whether searches from random points have shown that they can hit the elite's value again."""
    return is_finished(step, evidence, elite) & (evidence.searches + evidence.beside >= 2)


def _judged(step: Step, evidence: Evidence, elite: Members) -> Evidence:
    xp, shape, lives, dissent = step.xp, step.shape, evidence.lives, evidence.dissent
    # With many variables a search costs their square, and two that start apart seldom agree by chance.
    enough = min(HITS, max(3.0, 3 * HITS / sqrt(shape.dim)))
    enough *= CONSTRAINED_HITS if shape.n_ineq + shape.n_eq else 1
    hits = evidence.searches + xp.where(is_finished(step, evidence, elite), evidence.beside, 0)
    repeated = step.real(hits + lives) >= enough * (1 + step.real(step.real(dissent) >= 2 * enough))

    weight = (step.real(hits) + step.real(evidence.strays) / STRAYS_A_HIT) / enough
    weight = weight + AGREEING_LIFE * step.real(lives) + OTHER_LIFE * step.real(evidence.other_lives)
    needed = 1 + PER_DISSENT * step.real(xp.where(dissent < MOST_DISSENT, dissent, MOST_DISSENT))
    leading = (lives >= LEADING_LIVES + evidence.other_lives) & (evidence.searches < 2)

    # Searches that never left a plateau, such as a penalty's, agree only in having found nothing.
    found = (evidence.claim.violation < inf) & (evidence.claim.f != evidence.plateau)
    if shape.continuous == shape.dim:  # lives that all end elsewhere may be stuck in one narrow valley
        found = found & (evidence.searches + lives >= 2)
    decided = (repeated | (weight >= needed - 1e-3) | leading) & (evidence.verdict < 0) & found
    return evidence._replace(verdict=xp.where(decided, xp.concat([hits + lives, dissent], axis=1), evidence.verdict))


def after_searches(step: Step, evidence: Evidence, elite: Members, ends: Ends) -> Evidence:
    xp, (ended, independent, landed, beside, telling, resolution) = step.xp, ends
    evidence = _renewed(step, evidence, elite, xp.any(ended, axis=1, keepdims=True))
    shown, is_hit = xp.max(xp.where(landed, resolution, 0.0), axis=1, keepdims=True), independent & (landed | beside)
    evidence = evidence._replace(
        resolution=xp.where(shown > 0, shown, evidence.resolution),
        landed=evidence.landed + _count(step, landed),
        searches=evidence.searches + _count(step, is_hit & landed),
        beside=evidence.beside + _count(step, is_hit & ~landed),
        strays=evidence.strays + _count(step, telling & ~is_hit),
        dissent=evidence.dissent + _count(step, ended & independent & ~is_hit),
    )
    return _judged(step, evidence, elite)


def after_life(step: Step, evidence: Evidence, elite: Members, end: Members, spent: Array, blur: Array) -> Evidence:
    """A population is `spent`, with `end` its best member. It could not tell values apart that are within `blur`.

    It agrees if it reached the elite's value, or was cut short in a basin that others had finished.
    """
    relieved = spares_lives(step, evidence, elite) & within(step, end.x, elite.x, NEAR)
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
        elite,
    )


def joint_verdict(step: Step, evidence: Evidence, elite: Members) -> Array:
    """(1, 2), on the evidence of several islands for one `elite`.

    It is judged by an average island's counts, so that more islands make a more thorough search and not only a shorter.
    """
    xp, evidence = step.xp, _renewed(step, evidence, elite, evidence.landed >= 0)
    counts = {name: step.real(getattr(evidence, name)) for name in COUNTS}
    first = tree_map(lambda array: array[:1, ...], evidence)
    average = first._replace(
        resolution=xp.max(evidence.resolution, axis=0, keepdims=True),
        plateau=xp.min(evidence.plateau, axis=0, keepdims=True),  # NaN if any island has seen a point off it
        verdict=step.full(-1.0, 2),
        **{name: xp.mean(count, axis=0, keepdims=True) for name, count in counts.items()},
    )
    verdict = _judged(step, average, tree_map(lambda array: array[:1, ...], elite)).verdict
    return xp.astype(xp.where(verdict < 0, -1.0, xp.round(verdict * evidence.landed.shape[0])), xp.int64)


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
