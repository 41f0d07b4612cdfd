"""The routes on which the functions get NumPy arrays in this process, whatever the backend."""

from __future__ import annotations

import numpy as np

from gpude_backends.base import Backend
from gpude_backends.records import Array

from .blocks import Batch, blocks_of_few_sizes
from .route import AsWritten

SMALL_BATCH = 1 << 14  # numbers: well within one block, and few enough for Python's share of a step to matter


class OnHost(AsWritten):
    """In blocks that fit the cache."""

    def is_stepwise(self) -> bool:
        return True

    def values(self, x: Array, live: np.ndarray | None = None) -> Array:
        if live is None:
            return super().values(x)
        (runs, rows, _), batch = x.shape, Batch(self.ops.peek(x)[live], self.data, np.flatnonzero(live))
        some = self._in_few_sizes(batch, runs * rows) if self._may_be_compiled else self._on_host(batch, 0, batch.size)
        values = np.full((len(some), runs, rows), np.nan, some.dtype)
        values[:, live] = some.reshape(len(some), -1, rows)
        if self.failed:
            first_rows = np.flatnonzero(live) * rows
            failed = ((at, error) for at, error in self.failed.items() if at < batch.size)
            self.failed = {int(first_rows[at // rows]) + at % rows: error for at, error in failed}
        return self._placed(values)

    @property
    def _may_be_compiled(self) -> bool:
        """For each size of its input, as under `jax.jit`. A few spare rows then cost less than a new size."""
        return self.reader.functions.vectorized and not self.reader.functions.builtin

    def _in_few_sizes(self, batch: Batch, whole: int) -> np.ndarray:
        """(outputs, batch.size), for what is left of a batch of `whole` rows."""
        blocks = blocks_of_few_sizes(batch.size, self._block_rows(self.host, whole, batch.x.shape[2]))
        return self._in_blocks(self.host, batch, blocks)[:, : batch.size]

    def span(self, x: Array, start: int, stop: int) -> Array:
        return self._placed(self._on_host(Batch(self.ops.peek(x), self.data), start, stop))

    def _placed(self, values: np.ndarray) -> Array:
        return values if self.ops.name == "numpy" else self.ops.to_device(values)

    def can_fill(self, rows: int, dim: int) -> bool:
        """Whether `fill` serves for a batch of this shape."""
        is_plain = self.data is None and not self.reader.functions.skips and not self.reader.has_gates
        return is_plain and self.ops.name == "numpy" and rows * dim <= SMALL_BATCH and rows <= (self.max_rows or rows)

    def fill(self, values: np.ndarray, x: np.ndarray) -> None:
        """Writes `values` (outputs, n) for `x` (n, D), by the shortest way to the functions."""
        at = 0
        for block in self.reader.blocks(x):
            own = block if block.dtype == values.dtype else self.host.gather_blocks([block])
            values[at : at + len(own)] = own
            at += len(own)


class OnePointAtATime(OnHost):
    """Each point is a call of its own, so blocks would save nothing."""

    def _blocks(self, ops: Backend, batch: Batch, start: int, stop: int) -> list[slice]:
        return [slice(start, stop)]
