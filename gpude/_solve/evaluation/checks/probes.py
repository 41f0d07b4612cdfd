"""Allowed points for the checks: anywhere, near a point, or next to it."""

from __future__ import annotations

from copy import copy

import numpy as np

from gpude_problems.namespaces import namespace
from gpude_problems.space import Space


class Probes:
    """Draws points as the functions see them. `x` is (runs, D), and each result (runs, rows, D).

    Its bounds are (runs or 1, D). Points of only some runs need the probes `of` those.
    """

    def __init__(self, space: Space, dtype: str) -> None:
        self.space, self.dtype, self.eps = space, dtype, float(np.finfo(dtype).eps)
        self._box = np.atleast_2d(*space.search_box(dtype))
        self._decode = space.decoder(namespace(np.empty(0)), np.asarray, dtype)
        self.lower, self.upper = np.atleast_2d(*space.value_box(dtype))
        self._continuous = ~space.discrete & ~space.arranged
        self.free = self._continuous & ~space.ordered  # each of these can move by itself

    def of(self, runs: np.ndarray) -> Probes:
        """For points whose first axis is these `runs`, which may repeat."""
        if self.space.runs is None:
            return self
        some = copy(self)
        some._box, some.lower, some.upper = (
            tuple(bound[runs] for bound in self._box),
            self.lower[runs],
            self.upper[runs],
        )
        return some

    def decode(self, points: np.ndarray) -> np.ndarray:
        return self._decode(points, (self.lower[:, None], self.upper[:, None]))

    @np.errstate(all="ignore")
    def anywhere(self, runs: int, rows: int, rng: np.random.Generator) -> np.ndarray:
        """With `runs` of 1, all runs get the same draws, each within its own bounds."""
        lower, upper = (bound[:, None] for bound in self._box)
        points = (lower + (upper - lower) * rng.random((runs, rows, self.space.dim))).astype(self.dtype)
        return self.decode(np.minimum(points, upper))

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
        return np.clip(points.astype(self.dtype), self.lower[:, None], self.upper[:, None])

    def _towards(self, x: np.ndarray, others: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """A point between two keeps their bounds, and the order of an `Ordered` group."""
        x = x[:, None]
        return np.where(self._continuous, self.inside(x + shares * (others - x)), x)
