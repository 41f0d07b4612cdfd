"""Looks out for noise where the first sample's check could show none: its point failed, or met a common value.

It costs no evaluation. Local searches often start from a point that has been evaluated before.
"""

from __future__ import annotations

import numpy as np

from ..first_sample import SPREAD_ROWS, differences

WATCHED_POINTS = 3000  # of one run: under noise, dozens of searches start within them


class Repeats:
    """Of the last run. `sample` is its first sample's values (outputs, rows)."""

    def __init__(self, sample: np.ndarray) -> None:
        self._sample, self._seen, self._count = sample[:, -SPREAD_ROWS:], dict[bytes, np.ndarray](), 0

    @classmethod
    def if_needed(cls, sample: np.ndarray) -> Repeats | None:
        f = sample[0]
        return cls(sample) if not np.isfinite(f[-1]) or np.count_nonzero(f == f[-1]) > 2 else None

    @property
    def is_over(self) -> bool:
        return self._count >= WATCHED_POINTS

    def show_noise(self, x: np.ndarray, values: np.ndarray) -> bool:
        """After a batch of points (rows, D) with these `values` (outputs, rows)."""
        self._count += len(x)
        for point, own in zip(x[:WATCHED_POINTS], values.T, strict=False):
            before = self._seen.setdefault(point.tobytes(), own)
            if before is not own and before.tobytes() != own.tobytes():
                is_proper = np.isfinite(before) & np.isfinite(own)
                if np.any(differences(before, own, self._sample) & is_proper):
                    return True
        return False
