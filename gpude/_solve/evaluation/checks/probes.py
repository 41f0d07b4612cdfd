"""Allowed points for the checks: anywhere, near a point, or next to it."""

from __future__ import annotations

import numpy as np

from gpude_problems.namespaces import namespace
from gpude_problems.space import Space


class Probes:
    """Draws points as the functions see them. `x` is (runs, D), and each result (runs, rows, D)."""

    def __init__(self, space: Space, dtype: str) -> None:
        self.space, self.dtype, self.eps = space, dtype, float(np.finfo(dtype).eps)
        self._box = space.search_box(dtype)
        self.decode = space.decoder(namespace(np.empty(0)), np.asarray, dtype)
        self.lower, self.upper = space.value_box(dtype)
        self._continuous = ~space.discrete & ~space.arranged
        self.free = self._continuous & ~space.ordered  # each of these can move by itself

    @np.errstate(all="ignore")
    def anywhere(self, runs: int, rows: int, rng: np.random.Generator) -> np.ndarray:
        lower, upper = self._box
        return self.decode((lower + (upper - lower) * rng.random((runs, rows, len(lower)))).astype(self.dtype))

    def near(self, x: np.ndarray, rows: int, rng: np.random.Generator) -> np.ndarray:
        """On the way to random points, at every order of distance, since the size of the box tells nothing."""
        shares = self.eps ** (0.75 * (np.arange(rows) + rng.random(rows)) / rows)
        others = self.anywhere(len(x), rows, rng)
        return self.with_other_levels(self._towards(x, others, shares[:, None]), others, rng)

    def with_other_levels(self, points: np.ndarray, others: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`points`, with about one discrete variable of each as it is in `others`."""
        levelled = self.space.discrete & ~self.space.arranged
        if not levelled.any():
            return points
        return np.where(levelled & (rng.random(points.shape[1:]) * (1 + levelled.sum()) < 1), others, points)

    def nudged(self, x: np.ndarray, shares: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Each row with its continuous variables moved by up to its entry of `shares`, times their `sizes` (runs, D).

        Every run gets the same draws, so that its points do not depend on the batch.
        """
        rng = np.random.default_rng(0)
        steps = shares[:, None] * rng.uniform(-1, 1, (len(shares), x.shape[1])) * sizes[:, None]
        in_order = self._towards(x, self.anywhere(1, len(shares), rng), shares[:, None])
        return np.where(self.free, self.inside(x[:, None] + steps), in_order)

    def inside(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points.astype(self.dtype), self.lower, self.upper)

    def _towards(self, x: np.ndarray, others: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """A point between two keeps their bounds, and the order of an `Ordered` group."""
        x = x[:, None]
        return np.where(self._continuous, self.inside(x + shares * (others - x)), x)
