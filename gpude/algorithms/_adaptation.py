"""How JADE, jDE, EPSDE and SHADE choose F and CR, and learn from the trials that won."""

from __future__ import annotations

from math import pi
from typing import NamedTuple

from gpude_backends.records import Array

from ._step import Step
from ._strategies import arrange, choose

SPREAD = 0.1
EPSDE_STRATEGIES = ("best/2", "rand/1", "current-to-rand/1")


class Parameters(NamedTuple):
    F: Array  # (runs, members), or (runs, k) for remembered means
    CR: Array


class Triples(NamedTuple):
    strategy: Array  # (runs, members): an index into EPSDE_STRATEGIES
    F: Array
    CR: Array


def constant_parameters(step: Step, F: float, CR: float, n: int) -> Parameters:
    return Parameters(step.full(F, n), step.full(CR, n))


def around(step: Step, means: Parameters, n: int) -> Parameters:
    """CR normal and clipped to [0, 1]; F Cauchy, truncated to above 0 and capped at 1."""
    xp = step.xp
    # The inverse distribution, as a cotangent of the angle from the upper tail, up to where it gives 0.
    F = means.F + SPREAD / xp.tan(step.uniform("F", n) * (pi / 2 + xp.atan(means.F / SPREAD)))
    zero, one = step.ops.constant(0.0, 2), step.ops.constant(1.0, 2)
    CR = means.CR + SPREAD * step.normal("CR", n)
    return Parameters(xp.minimum(xp.maximum(F, zero), one), xp.minimum(xp.maximum(CR, zero), one))


def lehmer(step: Step, values: Array, weights: Array) -> Array:
    """(runs, 1). 0 if no weighted value is positive."""
    xp, weighted = step.xp, weights * values
    total = xp.sum(weighted, axis=1, keepdims=True)
    return xp.sum(weighted * values, axis=1, keepdims=True) / xp.where(total > 0, total, 1.0)


def jade_means(step: Step, means: Parameters, used: Parameters, won: Array, c: float) -> Parameters:
    """Moves the means by `c` towards the winners' Lehmer mean F and arithmetic mean CR."""
    xp, weights = step.xp, step.real(won)
    winners = xp.sum(weights, axis=1, keepdims=True)
    aims = lehmer(step, used.F, weights), xp.sum(weights * used.CR, axis=1, keepdims=True) / winners
    return Parameters(
        *(xp.where(winners > 0, old + c * (aim - old), old) for old, aim in zip(means, aims, strict=True))
    )


def jde_parameters(step: Step, carried: Parameters, tau: float) -> Parameters:
    """Each carried value, redrawn with probability `tau`: F from U(0.1, 1), CR from U(0, 1)."""
    xp, draw = step.xp, step.uniform("jde", 4, carried.F.shape[1])
    return Parameters(
        xp.where(draw[:, 0, :] < tau, 0.1 + 0.9 * draw[:, 1, :], carried.F),
        xp.where(draw[:, 2, :] < tau, draw[:, 3, :], carried.CR),
    )


def epsde_triples(step: Step, n: int) -> Triples:
    """F in 0.4 to 0.9 and CR in 0.1 to 0.9, by tenths. current-to-rand/1 has no crossover, which is CR = 1."""
    xp, strategy = step.xp, step.integers("pool strategy", 3, n)
    F, CR = (
        xp.floor(step.uniform(label, n) * count) + first
        for label, first, count in (("pool F", 4, 6), ("pool CR", 1, 9))
    )
    return Triples(strategy, F / 10, xp.where(strategy == 2, 1.0, CR / 10))


def epsde_indices(step: Step, strategy: Array, donors: Array, leader: Array) -> Array:
    """Each member's own strategy, on four `donors`."""
    first, second, third = (arrange(step, name, donors, leader, terms=2) for name in EPSDE_STRATEGIES)
    return choose(step, strategy == 0, first, choose(step, strategy == 1, second, third))
