"""A *route* is the way from a step's points to their values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpude_backends.base import Backend
from gpude_backends.host.backend import NumpyBackend
from gpude_backends.records import Array, Calls, Data
from gpude_problems.calling.data import Instances
from gpude_problems.calling.functions import Function
from gpude_problems.calling.reader import Reader

from ..stepper import Fused
from .blocks import Batch, blocks_within
from .checks.stand_in import StandIn
from .data import count_instances, instance_bytes
from .failures import OnEnd, Part, in_parts


class Route(ABC):
    written: AsWritten  # the route to the functions themselves
    fused: Fused | None = None  # the functions in a form that a compiled step can hold

    @property
    @abstractmethod
    def path(self) -> str:
        """How the functions run, in words."""

    def values(self, x: Array, live: np.ndarray | None = None) -> Array:
        """(1 + constraints, runs, rows) for points (runs, rows, D). Runs that are not `live` may get anything."""
        runs, rows, _ = x.shape
        return self.written.ops.xp.reshape(self.written.span(x, 0, runs * rows), (-1, runs, rows))

    def stand_in(self) -> StandIn | None:
        """What has run in the functions' place, if anything has."""
        return None

    def is_stepwise(self) -> bool:
        """Whether the host works on every step, so that a poll after each costs nothing more."""
        return False

    def count(self, points: int) -> None:  # noqa: B027
        """So many more points have been evaluated."""

    def rehearse(self, x: Array) -> None:  # noqa: B027
        """The functions have just run at `x`, for the first time."""

    def raised(self, error: BaseException) -> bool:
        """Whether `error`, which came out of a compiled step, is the functions' own."""
        return False

    def distrusted(self, reason: str) -> AsWritten:
        """The route for functions that have turned out not to be pure."""
        return replace(self.written, obstacle=reason, is_pure=False)


@dataclass(eq=False)
class AsWritten(Route):
    """Calls the functions for every batch."""

    ops: Backend
    reader: Reader
    data: Data  # on the host
    obstacle: str  # why nothing stands in for them
    is_pure: bool  # as `jit` promises, so any threads may call them
    max_rows: int | None = None
    failed: dict[int, Exception] = field(default_factory=dict)  # by row among all runs' rows, until they are taken

    @property
    def path(self) -> str:
        return f"not recorded: {self.obstacle}"

    @property
    def written(self) -> AsWritten:  # type: ignore[override]  # as an attribute, it would hold itself in a cycle
        return self

    @cached_property
    def host(self) -> NumpyBackend:
        return NumpyBackend(self.ops.host_dtype.name)

    @cached_property
    def calls(self) -> Calls:
        if self.data is None:
            return Calls(max_rows=self.max_rows)
        return Calls(False, count_instances(self.data), instance_bytes(self.data), self.max_rows)

    @abstractmethod
    def span(self, x: Array, start: int, stop: int) -> Array:
        """(outputs, stop - start), for that stretch of all runs' points."""

    def each_part(self, x: np.ndarray, on_end: OnEnd) -> None:
        """Evaluates points (n, D) without data, and hands over each part when it ends: on the host, with its extras."""
        batch = Batch(x[None], None)
        self._in_parts(NumpyBackend("float64"), batch, self._blocks(self.host, batch, 0, len(x)), on_end, True)

    def own_values(self, x: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """For a check: (runs, rows, outputs) at `x` (runs, rows, D) for these `runs`, with NumPy arrays in and out."""
        with np.errstate(all="ignore"):
            values = self._on_host(Batch(x, self.data, runs), 0, x.shape[0] * x.shape[1])
        self.failed = {}  # only the search's own points are counted
        return values.T.reshape(*x.shape[:2], -1)

    def takes_one_point(self, function: Function, point: np.ndarray, run: int) -> bool:
        """Whether `function` would work with vectorized=False."""
        reader = Reader(self.reader.functions._replace(each=(function,), vectorized=False, skips=False))
        try:
            self._try(reader, *Batch(point[None, None], self.data, np.array([run])).block(self.host, slice(0, 1)))
        except Exception:  # whatever it raises, it does not
            return False
        return True

    def _try(self, reader: Reader, x: np.ndarray, data: Instances | None) -> None:
        list(reader.blocks(x, data))

    def _on_host(self, batch: Batch, start: int, stop: int) -> np.ndarray:
        """As `span`, for NumPy arrays."""
        return self._in_blocks(self.host, batch, self._blocks(self.host, batch, start, stop))

    def block_rows(self, x: Array) -> int:
        """The most of these points that one call on the host gets."""
        return self._block_rows(self.host, x.shape[0] * x.shape[1], x.shape[2])

    def _block_rows(self, ops: Backend, rows: int, dim: int) -> int:
        return ops.block_rows(self.calls, rows, dim, self.is_pure or self.reader.functions.builtin)

    def _blocks(self, ops: Backend, batch: Batch, start: int, stop: int) -> list[slice]:
        return blocks_within(start, stop, self._block_rows(ops, stop - start, batch.x.shape[2]))

    def _in_blocks(self, ops: Backend, batch: Batch, blocks: list[slice]) -> Array:
        """(outputs, rows) for `blocks`, which follow one another, with arrays of `ops`."""
        reader, functions = self.reader, self.reader.functions

        def outputs(rows: slice) -> Iterator[Array]:
            return reader.blocks(*batch.block(ops, rows))

        if functions.skips or reader.has_gates:
            parts: list[Part] = []
            self._in_parts(ops, batch, blocks, lambda _, part: parts.append(part))
            return self.joined(ops, parts, blocks[0].start)
        return ops.map_rows(outputs, blocks, self._outputs, self.is_pure or functions.builtin)

    def _in_parts(
        self, ops: Backend, batch: Batch, blocks: list[slice], on_end: OnEnd, wants_extras: bool = False
    ) -> None:
        def table(reader: Reader, rows: slice) -> Array:
            return ops.gather_blocks(reader.blocks(*batch.block(ops, rows)))

        for rows in blocks:
            in_parts(self.reader, table, rows, on_end, wants_extras)

    @property
    def _outputs(self) -> int | None:
        return self.reader.counts and 1 + sum(self.reader.counts)

    def joined(self, ops: Backend, parts: list[Part], start: int) -> Array:
        """(outputs, rows), with NaN where a point failed. There are no outputs while every point has."""
        outputs, tables = self._outputs or 0, []
        for part in parts:
            if part.error is not None:
                self.failed[start] = part.error
            unknown = part.values is None
            tables.append(ops.xp.full((outputs, part.rows), np.nan, dtype=ops.dtype) if unknown else part.values)
            start += part.rows
        with np.errstate(all="ignore"):
            return ops.xp.astype(ops.xp.concat(tables, axis=1), ops.dtype)

    def distrusted(self, reason: str) -> AsWritten:
        return replace(self, is_pure=False)  # the first obstacle, which may name a line, still stands
