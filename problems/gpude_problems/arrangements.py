"""Permutations and subsets as coordinates of the search box. Uniform coordinates give uniform arrangements.

A permutation is the ranks of its n keys, so moving keys moves its entries alike. A subset is a Lehmer code: digit j
picks one of the n - j numbers that are still free.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .namespaces import Array, Namespace


class Arrangement(NamedTuple):
    """Some neighbouring coordinates that hold one `Permutation` or `Subset`."""

    is_permutation: bool
    start: int
    stop: int
    n: int  # its entries are from 0 to n - 1

    def values(self, xp: Namespace, u: Array) -> Array:
        """(..., k) from its own coordinates (..., k), in their type."""
        if self.is_permutation:
            return xp.astype(xp.argsort(xp.argsort(u, axis=-1, stable=True), axis=-1, stable=True), u.dtype)
        place = xp.arange(self.stop - self.start, dtype=u.dtype)
        picks = digits = xp.minimum(xp.floor(u), self.n - 1 - place)
        for earlier in reversed(
            range(self.stop - self.start - 1)
        ):  # each pick steps over those before it, latest first
            picks = picks + xp.astype((picks >= digits[..., earlier : earlier + 1]) & (place > earlier), u.dtype)
        return xp.sort(picks, axis=-1)

    def coordinates(self, xp: Namespace, values: Array) -> Array:
        """Some that give these `values`."""
        if self.is_permutation:
            return (values + 0.5) / self.n
        return values - xp.arange(self.stop - self.start, dtype=values.dtype) + 0.5

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Whether each row is one, in any order."""
        ordered = np.sort(values, axis=-1)
        in_range = (ordered == np.round(ordered)) & (ordered >= 0) & (ordered < self.n)
        return in_range.all(axis=-1) & (np.diff(ordered, axis=-1) > 0).all(axis=-1)
