"""Evolution strategies side by side, each learning from the ranks of its points: MA-ES (Beyer and Sendhoff 2017).

Points are ``mean + sigma scales (M z)``, mirrored into the box. Adapting M itself, not its square, needs no
decomposition. The weights, active ones included, and the rates are those of Hansen's CMA-ES tutorial (2016).
With many variables, M is a product of a few stretches: see gaussian_limited.py.
"""

from __future__ import annotations

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array, Box

from .._parts.step import Shape, Step
from . import gaussian_limited as limited

MOST_DENSE = 1000  # variables: beyond this, learning D x D numbers takes more evaluations than any budget has
FIRST_SPREAD, WIDEST = 1 / 6, 1 / 4  # of the box: the first spans it with three on each side, and mirrors undo more
LEAST_LEVELS = 0.25  # standard deviation of a discrete variable, which changes about one level in twenty


class Gaussian(NamedTuple):
    """Every array starts with (runs, searches)."""

    mean: Array  # (..., D): a point of the box. As a share of a generous range it would lack digits.
    sigma: Array  # (..., 1): as a share of the range, in the variable that began widest
    scales: Array  # (..., D): the other variables' part of that, times their ranges. A mirror changes the sign.
    matrix: Array  # (..., D, D): M; or (..., stretches, D)
    path: Array  # (..., D): of the mean, in z


class Draws(NamedTuple):
    z: Array  # (runs, searches, n, D)
    d: Array  # M z


class Lesson(NamedTuple):
    """Weighted sums over a generation. The mean of several is the lesson of a population that much larger."""

    drift: Array  # (runs, searches, D): of z
    shape: Array | None  # (runs, searches, D, D): of M (z z' - I), if M is dense


def is_dense(shape: Shape) -> bool:
    return shape.dim <= MOST_DENSE


def matrix_numbers(shape: Shape) -> int:
    return shape.dim * (shape.dim if is_dense(shape) else limited.stretches(shape.dim))


@lru_cache(maxsize=16)
def _rank_weights(n: int) -> tuple[np.ndarray, float]:
    """(2, n): the better half's, which sum to 1, and the worse half's, to -1; and the effective number of parents."""
    raw = np.log((n + 1) / 2) - np.log(np.arange(1, n + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    good, bad = good / good.sum(), bad / -bad.sum()
    return np.stack([good, bad]), float(1 / np.sum(good**2))


def weights(step: Step, n: int) -> Array:
    ops = step.ops
    return ops.keep(("ranks", n), lambda: ops.to_device(_rank_weights(n)[0].astype(ops.host_dtype)))


def parents_among(n: int) -> float:
    return _rank_weights(n)[1]


def begin(step: Step, mean: Array, spread: Array) -> Gaussian:
    """With these standard deviations (runs, searches, D)."""
    xp, (_, count, dim), width = step.xp, mean.shape, step.box.upper - step.box.lower
    sigma = xp.max(xp.where(width > 0, spread / width, 0.0), axis=2, keepdims=True)
    if is_dense(step.shape):
        matrix = step.full(0.0, count, dim, dim) + xp.eye(dim, dtype=step.ops.dtype)
    else:
        matrix = step.full(0.0, count, limited.stretches(dim), dim)
    return Gaussian(mean, sigma, xp.where(sigma > 0, spread / sigma, 0.0), matrix, step.full(0.0, count, dim))


def _mirrored(step: Step, x: Array, box: Box) -> Array:
    """`x` reflected at each bound in turn. What is still outside, or NaN, goes to the lower one."""
    xp, (lower, upper) = step.xp, box
    x = xp.maximum(x, lower + (lower - x))
    x = xp.minimum(x, upper + (upper - x))
    return xp.where(x > lower, x, lower)


def folded(step: Step, gaussian: Gaussian) -> Gaussian:
    """Its mirror image, where the mean has left the box. The two give the same points."""
    (lower, upper), mean = step.box, gaussian.mean
    scales = step.xp.where((mean < lower) | (mean > upper), -gaussian.scales, gaussian.scales)
    return gaussian._replace(mean=_mirrored(step, mean, step.box), scales=scales)


def _times_matrix(step: Step, gaussian: Gaussian, z: Array) -> Array:
    """M z, for `z` (runs, searches, n, D)."""
    if is_dense(step.shape):
        return step.ops.matmul(z, gaussian.matrix.mT)
    return limited.stretched(step, gaussian.matrix, z)


def deviations(step: Step, gaussian: Gaussian) -> Array:
    """(runs, searches, D): of each variable. A few stretches among so many variables leave them about as they were."""
    xp, plain = step.xp, gaussian.sigma * step.xp.abs(gaussian.scales)
    return plain * xp.sqrt(xp.sum(gaussian.matrix * gaussian.matrix, axis=3)) if is_dense(step.shape) else plain


def sample(step: Step, gaussian: Gaussian, n: int) -> tuple[Array, Draws]:
    """`n` points of each search, as (runs, searches * n, D)."""
    xp, (runs, count, dim) = step.xp, gaussian.mean.shape
    z = step.normal("gaussian", count, n, dim)
    d, scale = _times_matrix(step, gaussian, z), gaussian.sigma * gaussian.scales
    if step.shape.lattice:  # a discrete variable whose spread fell within one level would never move again
        spread = deviations(step, gaussian)
        scale = scale * xp.where(
            step.setting.lattice & (spread < LEAST_LEVELS) & (spread > 0), LEAST_LEVELS / spread, 1.0
        )
    points = xp.reshape(gaussian.mean[:, :, None, :] + scale[:, :, None, :] * d, (runs, count * n, dim))
    return _mirrored(step, points, step.box), Draws(z, d)


def _rates(step: Step, parents: Array) -> tuple[Array, Array]:
    """Of the updates of rank one and of rank mu."""
    dim = step.shape.dim
    rank_one = 2 / ((dim + 1.3) ** 2 + parents)
    return rank_one, step.xp.minimum(1 - rank_one, 2 * (parents - 1.75 + 1 / parents) / ((dim + 2) ** 2 + parents))


def lesson(step: Step, gaussian: Gaussian, draws: Draws, ranked: Array, parents: Array) -> Lesson:
    """`ranked` (runs, searches, n) orders each search's draws. `parents` (runs, 1, 1) is for the coming update."""
    xp, ops, (runs, count, n, dim) = step.xp, step.ops, draws.z.shape
    rows, table = ranked + (ops.arange(count) * n)[:, None], weights(step, n)
    z = ops.take(xp.reshape(draws.z, (runs, count * n, dim)), rows)
    drift = xp.sum(table[0, :, None] * z, axis=2)
    if not is_dense(step.shape):
        return Lesson(drift, None)
    rank_one, rank_mu = _rates(step, parents)
    active = (1 - rank_one - rank_mu) / (dim * rank_mu)  # more could make M singular
    active = xp.where(active < 1, active, 1.0)
    weighted = (table[0, :] + active * table[1, :])[..., None] * ops.take(xp.reshape(draws.d, (runs, -1, dim)), rows)
    return Lesson(drift, ops.matmul(weighted.mT, z) - (1 - active)[..., None] * gaussian.matrix)


def updated(step: Step, gaussian: Gaussian, learnt: Lesson, parents: Array) -> Gaussian:
    xp, dim, M, drift = step.xp, step.shape.dim, gaussian.matrix, learnt.drift
    memory = (parents + 2) / (parents + dim + 5)
    path = (1 - memory) * gaussian.path + xp.sqrt(parents * memory * (2 - memory)) * drift
    ratio = xp.sqrt(xp.sum(path * path, axis=2, keepdims=True)) / (sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
    excess = xp.sqrt((parents - 1) / (dim + 1)) - 1
    change = memory / (1 + memory + 2 * xp.where(excess > 0, excess, 0.0)) * (ratio - 1)
    if learnt.shape is None:
        shift = limited.stretched(step, M, drift[:, :, None, :])[:, :, 0, :]
        matrix, sigma = limited.updated(step, M, drift, parents), gaussian.sigma
    else:
        shift, along = (xp.sum(M * z[:, :, None, :], axis=3) for z in (drift, path))
        rank_one, rank_mu = _rates(step, parents)
        # A path that is long only because sigma is too small should not stretch M (CMA-ES's h_sigma).
        rank_one = xp.where(ratio < 1.4 + 2 / (dim + 1), rank_one, 0.0)
        # The more M learns from one update alone, the more it is fitted around the new mean, and the less sigma has
        # left to do. On rippled functions a wide generation then closes in twice as fast, and more often rightly.
        shape = learnt.shape - (rank_mu * shift)[..., None] * drift[:, :, None, :]
        change = (1 - 0.5 * rank_mu) * change
        matrix = (
            M
            + (0.5 * rank_one)[..., None] * (along[..., None] * path[:, :, None, :] - M)
            + (0.5 * rank_mu)[..., None] * shape
        )
        size = xp.sqrt(xp.sum(matrix * matrix, axis=(2, 3)) / dim)[..., None]  # moves into sigma, so M stays near 1
        matrix, sigma = matrix / size[..., None], gaussian.sigma * size
    sigma = sigma * xp.exp(xp.where(change < 1, change, 1.0))
    mean = gaussian.mean + gaussian.sigma * gaussian.scales * shift
    return folded(step, Gaussian(mean, xp.where(sigma < WIDEST, sigma, WIDEST), gaussian.scales, matrix, path))
