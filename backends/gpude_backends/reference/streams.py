"""Counter-based random numbers: a draw is a function of (seed, run, step, purpose, index).

Words come from SplitMix64 (Steele, Lea and Flood 2014). The per-coordinate draws of crossover and repair
hash a row's word with MurmurHash3's 32-bit finaliser, which suits SIMD. Integers are signed, with masked
shifts, because not every namespace has unsigned arithmetic.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..arrays import Arrays
from ..records import Array, Box


def _signed(value: int, bits: int = 64) -> int:
    return value - (1 << bits) if value >> (bits - 1) else value


GOLDEN = _signed(0x9E3779B97F4A7C15)
NORMAL_CELLS = 4096


def shift(z: Array, by: int, bits: int = 64) -> Array:
    """Logical right shift."""
    return (z >> by) & ((1 << (bits - by)) - 1)


def mix(z: Array) -> Array:
    z = (z ^ shift(z, 30)) * _signed(0xBF58476D1CE4E5B9)
    z = (z ^ shift(z, 27)) * _signed(0x94D049BB133111EB)
    return z ^ shift(z, 31)


@cache
def purpose(label: str) -> int:
    """The 64-bit number that sets one use of random numbers apart from the others in a step."""
    return int.from_bytes(hashlib.blake2b(label.encode(), digest_size=8).digest(), "little", signed=True)


def run_keys(seed: int, runs: Sequence[int]) -> np.ndarray:
    """The key of step 0 of each run, on the host. Each step adds GOLDEN."""
    digest = hashlib.blake2b(str(seed).encode(), digest_size=8).digest()
    return mix(int.from_bytes(digest, "little", signed=True) + (np.asarray(runs, np.int64) + 1) * GOLDEN)


def words(ops: Arrays, key: Array, label: str, n: int) -> Array:
    """(runs, n) random 64-bit words."""
    return mix(mix(key ^ purpose(label))[:, None] + (ops.arange(n) + 1) * GOLDEN)


def below(word: Array, limit: Array) -> Array:
    """An integer in [0, limit) from a word's upper half."""
    return (shift(word, 32) * limit) >> 32


def coordinate_draws(ops: Arrays, word: Array, first: int, count: int) -> Array:
    """(..., count) uniform numbers with 24 bits each, from a word's lower half."""
    xp = ops.xp
    seed = xp.astype((word << 32) >> 32, xp.int32)
    z = seed[..., None] + xp.astype(ops.arange(count) + (first + 1), xp.int32) * _signed(0x9E3779B9, 32)
    z = (z ^ shift(z, 16, 32)) * _signed(0x85EBCA6B, 32)
    z = (z ^ shift(z, 13, 32)) * _signed(0xC2B2AE35, 32)
    return xp.astype(shift(z ^ shift(z, 16, 32), 8, 32), ops.dtype) * 2.0**-24


def uniform(ops: Arrays, key: Array, label: str, n: int) -> Array:
    """(runs, n) in [0, 1)."""
    bits = np.finfo(ops.host_dtype).nmant + 1
    return ops.xp.astype(shift(words(ops, key, label, n), 64 - bits), ops.dtype) * 2.0**-bits


def scatter(ops: Arrays, key: Array, label: str, n: int, box: Box) -> Array:
    """(runs, n, D) uniform in `box`."""
    xp, (lower, upper) = ops.xp, (bound[:, None, :] for bound in box)
    unit = xp.reshape(uniform(ops, key, label, n * lower.shape[2]), (-1, n, lower.shape[2]))
    return xp.minimum(lower + unit * (upper - lower), upper)


@cache
def normal_quantiles() -> np.ndarray:
    """Knots of the inverse normal distribution. The outer two give their cells the true tail mean."""
    from statistics import NormalDist

    law = NormalDist()
    inner = [law.inv_cdf(cell / NORMAL_CELLS) for cell in range(1, NORMAL_CELLS)]
    edge = 2 * NORMAL_CELLS * law.pdf(inner[-1]) - inner[-1]
    return np.array([-edge, *inner, edge])


def quantiles(ops: Arrays) -> Array:
    return ops.keep("quantiles", lambda: ops.to_device(normal_quantiles().astype(ops.host_dtype)))


def normal(ops: Arrays, key: Array, label: str, n: int) -> Array:
    """(runs, n) standard normal, by interpolated quantiles: no logarithm, so every backend rounds alike."""
    xp = ops.xp
    word = xp.reshape(words(ops, key, label, n), (-1,))
    cell = shift(word, 52)
    knots = quantiles(ops)
    left, right = xp.take(knots, cell), xp.take(knots, cell + 1)
    within = xp.astype(word & 0xFFFFFF, ops.dtype) * 2.0**-24
    return xp.reshape(left + within * (right - left), (-1, n))


def donors(ops: Arrays, key: Array, label: str, n: int, count: int, archive: int = 0) -> Array:
    """(runs, count, n) indices that differ from each other and from their member.

    The last may also fall among `archive` further rows. Draw k picks among the n - 1 - k indices still
    free; stepping over the earlier picks, latest first, decodes that Lehmer code without a sort.
    """
    xp = ops.xp
    slot = ops.arange(count)[:, None]
    free = n - 1 - slot + archive * xp.astype(slot == count - 1, xp.int64)
    code = below(xp.reshape(words(ops, key, label, count * n), (-1, count, n)), free)
    index = code
    for earlier in reversed(range(count - 1)):
        index = index + xp.astype((index >= code[:, earlier : earlier + 1, :]) & (slot > earlier), xp.int64)
    return index + xp.astype(index >= ops.arange(n), xp.int64)
