"""A batch of points with their data, and the *blocks* in which the functions get it."""

from __future__ import annotations

from typing import NamedTuple

from gpude_backends.base import Backend
from gpude_backends.records import Array, Data
from gpude_problems.calling.data import Instances

FEWEST_ROWS = 4  # of a padded block: fewer would save next to nothing, and each size may cost a compilation
PADDING_SHARE = 1 / 8  # of a batch. More would be felt in a costly function's time; less would take more calls.


class Batch(NamedTuple):
    x: Array  # (runs, rows, D)
    data: Data  # of all the solve's runs, never a copy of some
    runs: Array | None = None  # (runs,): the place of each in the solve, unless they are all there in order

    @property
    def size(self) -> int:
        return self.x.shape[0] * self.x.shape[1]

    def block(self, ops: Backend, rows: slice | Array) -> tuple[Array, Instances | None]:
        """Some of the points of all runs, one a row, with the instance of each. Beyond the last they begin again."""
        xp, (_, each, dim) = ops.xp, self.x.shape
        if isinstance(rows, slice) and rows.stop > self.size:
            rows = xp.arange(rows.start, rows.stop) % self.size
        points = xp.reshape(self.x, (-1, dim))
        points = points[rows, :] if isinstance(rows, slice) else xp.take(points, rows, axis=0)
        if self.data is None:
            return points, None
        index = (xp.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows) // each
        return points, Instances(self.data, index if self.runs is None else xp.take(self.runs, index))


def even_blocks(start: int, stop: int, count: int) -> list[slice]:
    edges = [start + (stop - start) * block // count for block in range(count + 1)]
    return list(map(slice, edges[:-1], edges[1:]))


def blocks_within(start: int, stop: int, most: int) -> list[slice]:
    """As few as have at most `most` rows each."""
    return [slice(start, stop)] if stop - start <= most else even_blocks(start, stop, -((start - stop) // most))


def blocks_of_few_sizes(rows: int, most: int) -> list[slice]:
    """Powers of two, up to `most`, for a function that is compiled for each size. The last may reach beyond `rows`."""
    largest, spare = 1 << (most.bit_length() - 1), max(PADDING_SHARE * rows, FEWEST_ROWS - 1)
    blocks, start = [], 0
    while (left := rows - start) > 0:
        size = min(max(1 << (left - 1).bit_length(), FEWEST_ROWS), largest)
        blocks.append(slice(start, start := start + (size if size - left <= spare else size // 2)))
    return blocks
