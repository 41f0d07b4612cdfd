"""An evolution strategy's M in limited memory: LM-MA-ES (Loshchilov, Glasmachers and Beyer 2019).

M is a product of stretches, ``d <- (1 - c) d + c v (v . d)``. Each direction v is the mean's path, remembered four
times longer than the one before it.
"""

from __future__ import annotations

from math import log

import numpy as np

from gpude_backends.records import Array

from .._parts.step import Step

POINTS_A_PARENT = 4  # about, by the usual weights. The paper's rates count points.


def stretches(dim: int) -> int:
    return 4 + int(3 * log(dim))


def stretched(step: Step, directions: Array, z: Array) -> Array:
    """M z, for `directions` (runs, searches, stretches, D) and `z` (runs, searches, n, D).

    The result is z and the directions in some proportions, so the stretches work on those few numbers alone.
    """
    xp, ops, (count, dim) = step.xp, step.ops, directions.shape[2:]
    along, overlaps = ops.matmul(z, directions.mT), ops.matmul(directions, directions.mT)
    own, shares = 1.0, xp.zeros_like(along)
    for j in range(count):
        rate = 1 / (1.5**j * dim)
        projection = own * along[..., j] + xp.sum(shares * overlaps[:, :, j : j + 1, :], axis=3)
        shares = xp.where(ops.arange(count) == j, rate * projection[..., None], (1 - rate) * shares)
        own *= 1 - rate
    return own * z + ops.matmul(shares, directions)


def updated(step: Step, directions: Array, drift: Array, parents: Array) -> Array:
    xp, ops, (count, dim) = step.xp, step.ops, directions.shape[2:]
    spans = ops.keep(("spans", count), lambda: ops.to_device((dim * 4.0 ** np.arange(count)).astype(ops.host_dtype)))
    rate = (POINTS_A_PARENT * parents / spans)[..., None]
    rate = xp.where(rate < 1, rate, 1.0)
    return (1 - rate) * directions + xp.sqrt(parents[..., None] * rate * (2 - rate)) * drift[:, :, None, :]
