"""An evolution strategy that learns from the ranks of a whole generation: MA-ES (Beyer and Sendhoff 2017).

Points are ``mean + sigma M z``, with the second term in shares of each range, mirrored into the box. Adapting M itself,
not its square, needs no decomposition. The weights, active ones included, and the rates are those of Hansen's CMA-ES
tutorial (2016).

Rugged problems want a larger population after each restart, but shapes are fixed. So a life pools the weighted
sums of several generations into one update.
"""

from __future__ import annotations

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array, Box

from .._parts.selection import either, relaxed
from .._parts.step import Members, Step
from .regions import region

MOST_VARIABLES = 1000  # beyond this, learning D x D numbers takes more evaluations than any budget has
FIRST_SIGMA, WIDEST = 1 / 6, 1 / 4  # of the box: the first spans it with three on each side, and mirrors undo more
POOLED_POINTS_A_VARIABLE = 64  # at most; then pooling starts again from one generation
LEAST_LEVELS = 0.25  # standard deviation of a discrete variable, which changes about one level in twenty


class Gaussian(NamedTuple):
    mean: Array  # (runs, D): a point of the box. As a share of a generous range it would lack digits.
    sigma: Array  # (runs, 1)
    matrix: Array  # (runs, D, D): M
    path: Array  # (runs, D): of the mean, in z
    pooled: Array  # (runs, 1): generations to an update
    gathered: Array  # (runs, 1): generations since the last update
    drift: Array  # (runs, D): their sum of weighted z
    shape: Array  # (runs, D, D): their sum of weighted M (z z' - I)
    age: Array  # (runs, 1): updates


class Draws(NamedTuple):
    z: Array  # (runs, n, D)
    d: Array  # M z


@lru_cache(maxsize=16)
def _rank_weights(n: int) -> tuple[np.ndarray, float]:
    """(2, n): the better half's, which sum to 1, and the worse half's, to -1; and the effective number of parents."""
    raw = np.log((n + 1) / 2) - np.log(np.arange(1, n + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    good, bad = good / good.sum(), bad / -bad.sum()
    return np.stack([good, bad]), float(1 / np.sum(good**2))


def _weights(step: Step, n: int) -> Array:
    ops = step.ops
    return ops.keep(("ranks", n), lambda: ops.to_device(_rank_weights(n)[0].astype(ops.host_dtype)))


def _fresh(step: Step, mean: Array, pooled: Array) -> Gaussian:
    dim = step.shape.dim
    return Gaussian(
        mean=mean,
        sigma=step.full(FIRST_SIGMA, 1),
        matrix=step.full(0.0, dim, dim) + step.xp.eye(dim, dtype=step.ops.dtype),
        path=step.full(0.0, dim),
        pooled=pooled,
        gathered=step.full(0.0, 1),
        drift=step.full(0.0, dim),
        shape=step.full(0.0, dim, dim),
        age=step.full(0.0, 1),
    )


def begin(step: Step, sample: Members) -> Gaussian:
    """At the weighted mean of the sample's better half."""
    xp, ops = step.xp, step.ops
    ranked = ops.take(sample.x, ops.order(sample.f, sample.violation))
    mean = xp.sum(_weights(step, ranked.shape[1])[0, :, None] * ranked, axis=1)
    return _fresh(step, mean, step.full(1.0, 1))


def restarted(step: Step, gaussian: Gaussian, spent: Array, n: int, elite: Members) -> Gaussian:
    """Where `spent`, a new life that spans a random region."""
    doubled = 2 * gaussian.pooled
    pooled = step.xp.where(doubled * n <= POOLED_POINTS_A_VARIABLE * step.shape.dim, doubled, 1.0)
    box = region(step, "the strategy's region", elite.x, 1)
    xp, width, whole = step.xp, box.upper - box.lower, step.box.upper - step.box.lower
    mean = box.lower[:, 0, :] + (0.1 + 0.8 * step.uniform("new mean", step.shape.dim)) * width[:, 0, :]
    fresh, shares = _fresh(step, mean, pooled), xp.where(width < whole, width / whole, 1.0)
    size = xp.max(shares, axis=2)
    fresh = fresh._replace(sigma=fresh.sigma * size, matrix=fresh.matrix * (shares / size[:, :, None]))
    return either(step, spent, fresh, gaussian)


def _mirrored(step: Step, x: Array, box: Box) -> Array:
    """`x` reflected at each bound in turn. What is still outside, or NaN, goes to the lower one."""
    xp, (lower, upper) = step.xp, box
    x = xp.maximum(x, lower + (lower - x))
    x = xp.minimum(x, upper + (upper - x))
    return xp.where(x > lower, x, lower)


def folded(step: Step, gaussian: Gaussian) -> Gaussian:
    """Its mirror image, where the mean has left the box. The two give the same points."""
    xp, (lower, upper), mean = step.xp, step.setting.box, gaussian.mean
    outside = ((mean < lower) | (mean > upper))[:, :, None]
    matrix = xp.where(outside, -gaussian.matrix, gaussian.matrix)
    return gaussian._replace(mean=_mirrored(step, mean, step.setting.box), matrix=matrix)


def sample(step: Step, gaussian: Gaussian, n: int) -> tuple[Array, Draws]:
    xp, (lower, upper) = step.xp, step.setting.box
    z = step.normal("gaussian", n, step.shape.dim)
    d = step.ops.matmul(z, gaussian.matrix.mT)
    scale = gaussian.sigma
    if step.shape.lattice:  # a discrete variable whose spread fell within one level would never move again
        spread = xp.sqrt(xp.sum(gaussian.matrix * gaussian.matrix, axis=2))
        scale = xp.maximum(scale, xp.where(step.setting.lattice, LEAST_LEVELS / (upper - lower), 0.0) / spread)
    points = gaussian.mean[:, None, :] + (scale * (upper - lower))[:, None, :] * d
    return _mirrored(step, points, step.box), Draws(z, d)


def learn(step: Step, gaussian: Gaussian, points: Members, draws: Draws, epsilon: Array, turn: Array) -> Gaussian:
    """After a generation, in the runs whose `turn` it was."""
    xp, ops, dim, n = step.xp, step.ops, step.shape.dim, points.f.shape[1]
    seen = relaxed(step, points, epsilon)
    ranked = ops.order(seen.f, seen.violation, turn)
    z, d = ops.take(draws.z, ranked), ops.take(draws.d, ranked)

    parents = _rank_weights(n)[1] * gaussian.pooled
    rank_one = 2 / ((dim + 1.3) ** 2 + parents)
    rank_mu = xp.minimum(1 - rank_one, 2 * (parents - 1.75 + 1 / parents) / ((dim + 2) ** 2 + parents))
    active = (1 - rank_one - rank_mu) / (dim * rank_mu)  # more could make M singular
    active = xp.where(active < 1, active, 1.0)
    table = _weights(step, n)
    weight = (table[:1, :] + active * table[1:, :])[:, :, None]
    gathered = gaussian._replace(
        gathered=gaussian.gathered + 1,
        drift=gaussian.drift + xp.sum(table[0, :, None] * z, axis=1),
        shape=gaussian.shape + ops.matmul((weight * d).mT, z) - (1 - active)[:, :, None] * gaussian.matrix,
    )
    due = gathered.gathered >= gaussian.pooled

    def updated() -> Gaussian:
        return either(step, due, folded(step, _updated(step, gathered, parents, rank_one, rank_mu)), gathered)

    return either(step, turn, ops.when(due & turn, updated, gathered), gaussian)


def _updated(step: Step, gaussian: Gaussian, parents: Array, rank_one: Array, rank_mu: Array) -> Gaussian:
    xp, dim, M = step.xp, step.shape.dim, gaussian.matrix

    def along(z: Array) -> Array:
        return xp.sum(M * z[:, None, :], axis=2)

    drift, memory = gaussian.drift / gaussian.pooled, (parents + 2) / (parents + dim + 5)
    path = (1 - memory) * gaussian.path + xp.sqrt(parents * memory * (2 - memory)) * drift
    # A path that is long only because sigma is too small should not stretch M (CMA-ES's h_sigma).
    ratio = xp.sqrt(xp.sum(path * path, axis=1, keepdims=True)) / (sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
    rank_one = xp.where(ratio < 1.4 + 2 / (dim + 1), rank_one, 0.0)
    # The more M learns from one update alone, the more it is fitted around the new mean, and the less sigma has left
    # to do. On rippled functions a wide generation then closes in twice as fast, and in the right place more often.
    shift = along(drift)
    shape = gaussian.shape / gaussian.pooled[:, :, None] - (rank_mu * shift)[:, :, None] * drift[:, None, :]
    matrix = (
        M
        + (0.5 * rank_one)[:, :, None] * (along(path)[:, :, None] * path[:, None, :] - M)
        + (0.5 * rank_mu)[:, :, None] * shape
    )
    excess = xp.sqrt((parents - 1) / (dim + 1)) - 1
    change = (1 - 0.5 * rank_mu) * memory / (1 + memory + 2 * xp.where(excess > 0, excess, 0.0)) * (ratio - 1)
    size = xp.sqrt(xp.sum(matrix * matrix, axis=(1, 2)) / dim)[:, None]  # moves into sigma, so that M stays near 1
    sigma = gaussian.sigma * size * xp.exp(xp.where(change < 1, change, 1.0))
    return Gaussian(
        mean=gaussian.mean + gaussian.sigma * (step.setting.box.upper - step.setting.box.lower) * shift,
        sigma=xp.where(sigma < WIDEST, sigma, WIDEST),
        matrix=matrix / size[:, :, None],
        path=path,
        pooled=gaussian.pooled,
        gathered=xp.zeros_like(gaussian.gathered),
        drift=xp.zeros_like(drift),
        shape=xp.zeros_like(M),
        age=gaussian.age + 1,
    )
