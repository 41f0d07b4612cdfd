"""How JADE, jDE, EPSDE and SHADE choose F and CR, and learn from the trials that won."""

from __future__ import annotations

from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpude_backends.records import Array

from .step import Step

SPREAD = 0.1
EPSDE_STRATEGIES = ("best/2", "rand/1", "current-to-rand/1")
# (strategy, F, CR), by tenths. current-to-rand/1 has no crossover, which is CR = 1.
EPSDE_POOL = [(s, F / 10, 1.0 if s == 2 else CR / 10) for s in range(3) for F in range(4, 10) for CR in range(1, 10)]


class Parameters(NamedTuple):
    F: Array  # (runs, members), or (runs, k) for remembered means
    CR: Array


class Triples(NamedTuple):
    strategy: Array  # (runs, members): an index into EPSDE_STRATEGIES
    F: Array
    CR: Array


def constant_parameters(step: Step, F: float, CR: float, n: int) -> Parameters:
    return Parameters(step.full(F, n), step.full(CR, n))


def around(step: Step, means: Parameters, n: int, label: str = "") -> Parameters:
    """CR normal and clipped to [0, 1]; F Cauchy, truncated to above 0 and capped at 1."""
    xp = step.xp
    # The inverse distribution, over the angles that give F above 0.
    angle = pi / 2 - step.uniform(f"F{label}", n) * (pi / 2 + xp.atan(means.F / SPREAD))
    # Lambert's fraction for the tangent: F is right to 1e-4 below its cap, and several times faster.
    square = angle * angle
    F = means.F + SPREAD * angle * (945 + square * (square - 105)) / (945 + square * (15 * square - 420))
    zero, one = step.ops.constant(0.0, 2), step.ops.constant(1.0, 2)
    CR = means.CR + SPREAD * step.normal(f"CR{label}", n)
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


def jde_parameters(step: Step, carried: Parameters, tau: float, label: str = "") -> Parameters:
    """Each carried value, redrawn with probability `tau`: F from U(0.1, 1), CR from U(0, 1)."""
    xp = step.xp
    draw = step.uniform(f"jde{label}", 2, carried.F.shape[1]) / (tau or 1e-30)  # below 1, it is uniform again
    F, CR = draw[:, 0, :], draw[:, 1, :]
    return Parameters(xp.where(F < 1, 0.1 + 0.9 * F, carried.F), xp.where(CR < 1, CR, carried.CR))


def epsde_codes(step: Step, n: int) -> Array:
    """(runs, n) random numbers of triples in EPSDE's pool."""
    return step.integers("pool", len(EPSDE_POOL), n)


def epsde_triples(step: Step, codes: Array) -> Triples:
    xp, ops = step.xp, step.ops

    def column(k: int, dtype: DTypeLike) -> Array:
        table = ops.keep(("pool", k), lambda: ops.to_device(np.array([row[k] for row in EPSDE_POOL], dtype)))
        return xp.reshape(xp.take(table, xp.reshape(codes, (-1,))), codes.shape)

    return Triples(column(0, np.int64), column(1, ops.host_dtype), column(2, ops.host_dtype))
