"""The routes on which the functions get the backend's own arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np

from gpude_backends.base import Backend
from gpude_backends.records import Array, Calls, Data
from gpude_problems.calling.advice import refuses_host_array
from gpude_problems.calling.data import arrays_of, map_data, with_arrays
from gpude_problems.calling.reader import Reader
from gpude_problems.space import Space

from ..stepper import Fused
from .blocks import Batch, blocks_within
from .checks.probes import Probes
from .checks.stand_in import Sampler, StandIn, sampled_instances, unseen
from .data import count_instances, on_device
from .failures import OnEnd, Part
from .route import AsWritten, Route

TRACED_POINTS = 16  # of a comparison with a trace: no more than a population, whose memory is known to suffice


class OnDevice(AsWritten):
    """Between the two halves of a step."""

    def is_stepwise(self) -> bool:
        return self.ops.on_host or self.reader.functions.skips  # a run's failures count only until it stops

    @cached_property
    def device_data(self) -> tuple[Array, ...]:
        return on_device(self.ops, self.data)

    @cached_property
    def calls(self) -> Calls:
        arrays = arrays_of(self.data)
        each = sum(array[:1].size * self.ops.data_type(array.dtype).itemsize for array in arrays)
        return super().calls._replace(copies_input=not self.reader.functions.builtin, instance_bytes=each)

    def whole_batch(self, x: Array, arrays: Sequence[Array]) -> Array:
        """As `values`, but it reads only its arguments, so that a compiled step can hold it."""
        ops, batch = self.ops, Batch(x, with_arrays(self.data, arrays))
        blocks = self._blocks(ops, batch, 0, batch.size)
        values = ops.map_rows_in_stage(lambda rows: self.reader.blocks(*batch.block(ops, rows)), blocks, self._outputs)
        return ops.xp.reshape(values, (-1, *x.shape[:2]))

    def span(self, x: Array, start: int, stop: int) -> Array:
        batch = Batch(x, with_arrays(self.data, self.device_data))
        blocks = self._blocks(self.ops, batch, start, stop)
        return self._moving_args(lambda: self._in_blocks(self.ops, batch, blocks))

    def each_part(self, x: np.ndarray, on_end: OnEnd) -> None:
        ops, batch = self.ops, Batch(self.ops.to_device(x[None]), None)

        def on_host(start: int, part: Part) -> None:
            on_end(start, part if part.values is None else part._replace(values=ops.to_host(part.values)))

        self._moving_args(lambda: self._in_parts(ops, batch, self._blocks(ops, batch, 0, len(x)), on_host, True))

    def _moving_args(self, evaluate: Callable[[], Array]) -> Array:
        """If the first call refuses the NumPy arrays of `args`, they go to the device, and it is made again."""
        functions = self.reader.functions
        try:
            return evaluate()
        except TypeError as error:
            has_arrays = any(isinstance(arg, np.ndarray) for arg in functions.args)
            if self.reader.counts or not refuses_host_array(error) or not has_arrays:
                raise
        args = tuple(self.ops.to_device(arg) if isinstance(arg, np.ndarray) else arg for arg in functions.args)
        self.reader = Reader(functions._replace(args=args))
        return evaluate()

    def _on_host(self, batch: Batch, start: int, stop: int) -> np.ndarray:
        if self.reader.functions.builtin:  # which takes any library's arrays
            return super()._on_host(batch, start, stop)
        # In blocks of a few sizes, the powers of 4 up to the largest, since JAX compiles for each.
        ops, total = self.ops, stop - start
        size = max(TRACED_POINTS, 1 << 2 * (((total - 1).bit_length() + 1) // 2))
        size = self._block_rows(ops, size, batch.x.shape[2])
        padded = -(-total // size) * size
        points, instances = batch.block(self.host, slice(start, start + padded))
        runs = instances and ops.to_device(np.asarray(instances.index))
        moved = Batch(ops.to_device(points[:, None]), with_arrays(self.data, self.device_data), runs)
        return ops.to_host(self._in_blocks(ops, moved, blocks_within(0, padded, size)))[:, :total]


class Traced(Route):
    """Within the step, which JAX traces and CuPy captures with the functions in it."""

    written: OnDevice

    def __init__(self, written: OnDevice, space: Space, fingerprint: Hashable) -> None:
        self.written, self._ops, self._space, self._fingerprint = written, written.ops, space, fingerprint
        self.fused, self._last_error = Fused(self._within_step, written.device_data, fingerprint, False), 0
        self._is_in_a_step = self._ops.jit_by_default  # JAX may reuse an earlier solve's step, and never call them

    @property
    def path(self) -> str:
        return "traced by JAX" if self._ops.jit_by_default else self.written.path

    def _within_step(self, ops: Backend, x: Array, data: Data, status: Array) -> Array:
        self._last_error, self._is_in_a_step = 0, True
        try:
            return self.written.whole_batch(x, data)
        except Exception as error:
            self._last_error = id(error)  # the error itself would hold this frame, and its arrays, in a cycle
            raise

    def raised(self, error: BaseException) -> bool:
        return id(error) == self._last_error

    def rehearse(self, x: Array) -> None:
        self._ops.rehearse(lambda: self.written.whole_batch(x, self.written.device_data))

    def stand_in(self) -> StandIn | None:
        return self._checks if self._is_in_a_step and self._ops.has_replayed else None

    @cached_property
    def _checks(self) -> StandIn:
        written, probes = self.written, Probes(self._space, self._ops.host_dtype.name)
        sampler = self._alone() if self._ops.jit_by_default and not written.reader.functions.builtin else None
        return unseen(written.own_values, probes, self._ops.traced_eps, sampler)

    def _alone(self) -> Sampler:
        """A trace is not the function if, say, the function's `except` has swallowed a tracer's complaint."""
        ops, written = self._ops, self.written
        instances = sampled_instances(written.data is not None and count_instances(written.data))
        data = on_device(ops, map_data(lambda array: array[instances], written.data))
        key = "alone", self._fingerprint
        stage = ops.compile(lambda _: lambda nothing, data, x: (nothing, written.whole_batch(x, data)), key)

        def evaluate(x: np.ndarray) -> np.ndarray:
            return ops.to_host(stage(None, data, ops.to_device(x))[1]).transpose(1, 2, 0)

        return Sampler(instances, TRACED_POINTS // len(instances), evaluate, rows_a_call=TRACED_POINTS)
