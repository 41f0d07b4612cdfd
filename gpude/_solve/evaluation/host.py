"""The routes on which the functions get NumPy arrays in this process, whatever the backend."""

from __future__ import annotations

import numpy as np

from gpude_backends.records import Array, Data
from gpude_problems.calling.data import map_data

from .route import AsWritten

SMALL_BATCH = 1 << 14  # numbers: well within one block, and few enough for Python's share of a step to matter


class OnHost(AsWritten):
    """In blocks that fit the cache."""

    def is_stepwise(self) -> bool:
        return True

    def values(self, x: Array, live: np.ndarray | None = None) -> Array:
        if live is None:
            return super().values(x)
        (runs, rows, _), points = x.shape, self.ops.peek(x)[live]
        some = self._on_host(points, map_data(lambda array: array[live], self.data), 0, len(points) * rows)
        values = np.full((len(some), runs, rows), np.nan, some.dtype)
        values[:, live] = some.reshape(len(some), -1, rows)
        if self.failed:
            first_rows = np.flatnonzero(live) * rows
            self.failed = {int(first_rows[at // rows]) + at % rows: error for at, error in self.failed.items()}
        return self._placed(values)

    def span(self, x: Array, start: int, stop: int) -> Array:
        return self._placed(self._on_host(self.ops.peek(x), self.data, start, stop))

    def _placed(self, values: np.ndarray) -> Array:
        return values if self.ops.name == "numpy" else self.ops.to_device(values)

    def can_fill(self, numbers: int) -> bool:
        """Whether `fill` serves for a batch of so many numbers."""
        is_plain = self.data is None and not self.reader.functions.skips
        return is_plain and self.ops.name == "numpy" and numbers <= SMALL_BATCH

    def fill(self, values: np.ndarray, x: np.ndarray) -> None:
        """Writes `values` (outputs, n) for `x` (n, D), by the shortest way to the functions."""
        at = 0
        for block in self.reader.blocks(x):
            own = block if block.dtype == values.dtype else self.host.gather_blocks([block])
            values[at : at + len(own)] = own
            at += len(own)


class OnePointAtATime(OnHost):
    """Each point is a call of its own, so a run's instance need not be copied for each of its rows."""

    def _on_host(self, x: np.ndarray, data: Data, start: int, stop: int) -> np.ndarray:
        if self.reader.functions.skips:
            return super()._on_host(x, data, start, stop)
        runs = np.arange(start, stop) // x.shape[1]
        return self.host.gather_blocks([self.reader.pointwise(x.reshape(-1, x.shape[2])[start:stop], data, runs)])
