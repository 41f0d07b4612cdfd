"""Evaluates a step's points: on the backend's arrays, on the host, or through an executor."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import array_api_compat
import numpy as np

from gpude_backends.base import Backend, Recorded
from gpude_backends.host.backend import NumpyBackend
from gpude_backends.records import Array, Data
from gpude_backends.tracing.graph import Unrecordable
from gpude_problems.reader import Function, Functions, Reader, map_data, refuses_host_array
from gpude_problems.space import Space

from .checks.probes import Probes
from .checks.stand_in import Sampler, StandIn, sampled_instances, unseen
from .data import computable, count_instances, is_masked, on_device, report_losses, rows_of
from .executors import Task, UsersExecutor
from .failures import Part, isolated
from .pool import Pool
from .recording import checked_recording
from .stepper import Fused

TRACED_POINTS = 16  # of a comparison with a trace: no more than a population, whose memory is known to suffice
SMALL_BATCH = 1 << 14  # numbers: well within one block, and few enough for Python's share of a step to matter


class Evaluator:
    """Gives values (1 + constraints, runs, rows) for points (runs, rows, D)."""

    def __init__(
        self, ops: Backend, functions: Functions, data: Data, workers: UsersExecutor | Pool | None, jit: bool | None
    ) -> None:
        self.ops, self.functions = ops, functions
        self.reader = Reader(functions if workers else functions.wrapped(ops.as_outside))
        self.workers = workers
        # A recording cannot raise, so it could not show which points fail.
        self.jit = (ops.jit_by_default if jit is None else bool(jit)) and not functions.skips
        self.host = NumpyBackend(ops.host_dtype.name)
        self.on_host = (
            ops.name == "numpy"
            or (array_api_compat.is_numpy_namespace(ops.xp) and data is not None)
            or workers is not None
            or bool(functions.names and functions.names.has_categories)
            or not functions.vectorized
            or (ops.jit_by_default and ((jit is not None and not jit) or is_masked(data)))
        )
        self.host_data = map_data(computable, data)
        self._may_record = bool(jit) and self.jit and workers is None  # JAX's default promises nothing of NumPy code
        self.fused: Fused | None = None  # if the functions can be part of a compiled step
        self.recorded: Recorded | None = None
        self.has_fused = False  # a compiled step has held the functions
        self._stand_in: StandIn | None = None
        self._obstacle = (
            "jit is off" if not self.jit else "they run in workers" if workers else "jit=True was not given"
        )
        if jit and functions.skips:
            self._obstacle = "on_error='skip' needs them to raise"
        self._has_rehearsed = False
        self._last_error = 0
        self.failed: dict[int, Exception] = {}  # by row among all runs' rows, until the loop takes them

    @cached_property
    def data(self) -> Data:
        """On the device."""
        return on_device(self.ops, self.host_data)

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.space, self.ops.host_dtype.name)

    @property
    def stand_in(self) -> StandIn | None:
        """What has run in the functions' place, if anything."""
        if self._stand_in is None and self.fused and self.has_fused and self.ops.has_replayed:
            sampler = self._traced_alone() if self.ops.jit_by_default and not self.functions.builtin else None
            self._stand_in = unseen(self.own_values, self.probes, self.ops.traced_eps, sampler)
        return self._stand_in

    def _traced_alone(self) -> Sampler:
        """A trace is not the function if, say, the function's `except` has swallowed a tracer's complaint."""
        assert self.fused is not None
        ops, instances = self.ops, sampled_instances(self.host_data is not None and count_instances(self.host_data))
        data = on_device(ops, map_data(lambda array: array[instances], self.host_data))
        key = "alone", self.fused.fingerprint
        stage = ops.compile(lambda _: lambda nothing, data, x: (nothing, self.in_place(x, data)), key)

        def evaluate(x: np.ndarray) -> np.ndarray:
            return ops.to_host(stage(None, data, ops.to_device(x))[1]).transpose(1, 2, 0)

        return Sampler(instances, TRACED_POINTS // len(instances), evaluate, rows_a_call=TRACED_POINTS)

    @property
    def path(self) -> str:
        """How the functions run, in words."""
        if self.recorded:
            return f"recorded, as {self.recorded.path}"
        if self.fused and self.ops.jit_by_default:
            return "traced by JAX"
        return f"not recorded: {self._obstacle}"

    def prepare(self, space: Space, runs: int, rows: int) -> None:
        """Finds the fastest way for the functions into a compiled step, if `jit` allows one."""
        self.space = space
        if self.ops.jit_by_default:  # its own tracing comes first
            self._embed(runs, rows, space.dim)
        if self.fused is None and self._may_record and self.jit:
            try:
                self.record(space)
            except Unrecordable as obstacle:
                self._obstacle, self._may_record = str(obstacle), False
        if self.fused is None:
            self._embed(runs, rows, space.dim)
        if not self.on_host:
            report_losses(self.ops, self.host_data)

    def _embed(self, runs: int, rows: int, dim: int) -> None:
        if self.on_host or not self.jit or self.ops.on_host:
            return
        fingerprint = self.ops.fingerprint(self.in_place, (runs, rows, dim), self.data)
        self.on_host = fingerprint is None
        self.fused = None if self.on_host else Fused(self._within_step, self.data, fingerprint, False)

    def record(self, space: Space) -> Recorded:
        """Lets a recording stand in for the functions, or raises `Unrecordable`."""
        self.space = space
        recorded, self.reader, self._stand_in = checked_recording(self.ops, self.functions, self.probes, self.host_data)
        self.recorded, self.on_host = recorded, True  # where the functions themselves confirm the result
        self.fused = Fused(recorded.evaluate, recorded.arrays, recorded.fingerprint, True)
        return recorded

    def distrust(self, reason: str) -> None:
        """From now on nothing stands in for the functions."""
        self._obstacle = reason if self.fused or self._may_record else self._obstacle
        self.jit, self.fused, self.recorded, self._stand_in = False, None, None, None

    def in_place(self, x: Array, data: Data) -> Array:
        """On the backend's own arrays."""
        runs, rows, _ = x.shape
        return self.ops.xp.reshape(self._blocked(self.ops, x, data, 0, runs * rows), (-1, runs, rows))

    def _within_step(self, ops: Backend, x: Array, data: Data, status: Array) -> Array:
        """`in_place`, for a compiled step, whose exceptions `raised` can tell from the step's own."""
        self._last_error = 0
        try:
            return self.in_place(x, data)
        except Exception as error:
            self._last_error = id(error)  # the error itself would hold this frame, and its arrays, in a cycle
            raise

    def raised(self, error: BaseException) -> bool:
        return id(error) == self._last_error

    def __call__(self, x: Array, live: np.ndarray | None = None) -> Array:
        """On the host, runs that are not `live` are left out and get NaN."""
        runs, rows, _ = x.shape
        if self.recorded:
            return self.recorded.evaluate(self.ops, x, self.recorded.arrays)
        if live is not None and self.on_host:
            points = self.ops.peek(x)[live]
            some = self._on_host(points, map_data(lambda a: a[live], self.host_data), 0, len(points) * rows)
            values = np.full((len(some), runs, rows), np.nan, some.dtype)
            values[:, live] = some.reshape(len(some), -1, rows)
            if self.failed:
                first_rows = np.flatnonzero(live) * rows
                self.failed = {int(first_rows[at // rows]) + at % rows: error for at, error in self.failed.items()}
            return self._placed(values)
        values = self.span(x, 0, runs * rows)
        self.rehearse(x)
        return self.ops.xp.reshape(values, (-1, runs, rows))

    def can_fill(self, numbers: int) -> bool:
        is_plain = self.workers is self.host_data is self.recorded is None and not self.reader.functions.skips
        return is_plain and self.ops.name == "numpy" and numbers <= SMALL_BATCH

    def fill(self, values: np.ndarray, x: np.ndarray) -> None:
        """Writes `values` (outputs, n) for `x` (n, D), by the shortest way to the functions."""
        at = 0
        for block in self.reader.blocks(x):
            own = block if block.dtype == values.dtype else self.host.gather_blocks([block])
            values[at : at + len(own)] = own
            at += len(own)

    def span(self, x: Array, start: int, stop: int) -> Array:
        """(outputs, stop - start) for those of all runs' points, from the functions themselves."""
        if self.on_host:
            return self._placed(self._on_host(self.ops.peek(x), self.host_data, start, stop))
        try:
            return self._blocked(self.ops, x, self.data, start, stop)
        except TypeError as error:
            if self.reader.counts or not refuses_host_array(error) or not self._move_args():
                raise
        return self._blocked(self.ops, x, self.data, start, stop)

    def own_values(self, x: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """(runs, rows, outputs) at `x` (runs, rows, D), for these `runs` alone, from the functions themselves."""
        ops, data, total = self.ops, map_data(lambda array: array[runs], self.host_data), x.shape[0] * x.shape[1]
        with np.errstate(all="ignore"):
            if self.on_host or self.functions.builtin:
                values = self._on_host(x, data, 0, total)
            else:  # in batches of a few sizes, the powers of 4, since JAX compiles for each
                points, data = rows_of(self.host, x, data, 0, total)
                rows = np.arange(max(TRACED_POINTS, 1 << 2 * (((total - 1).bit_length() + 1) // 2))) % total
                points, data = ops.to_device(points[rows, None]), on_device(ops, map_data(lambda a: a[rows], data))
                values = ops.to_host(self._blocked(ops, points, data, 0, len(rows)))[:, :total]
        self.failed = {}  # only the search's own points are counted
        return values.T.reshape(*x.shape[:2], -1)

    def rehearse(self, x: Array) -> None:
        """Lets a device see whether it can capture the functions, which have just run at `x`."""
        if self.fused and not self.recorded and not self._has_rehearsed:
            self._has_rehearsed = True
            self.ops.rehearse(lambda: self.in_place(x, self.data))

    def expect(self, counts: tuple[int, int]) -> None:
        """The numbers of constraints, from a checkpoint, in case no call has shown them."""
        self.reader.layout.counts = self.reader.counts or counts

    def takes_one_point(self, function: Function, point: np.ndarray, run: int) -> bool:
        """Whether `function` would work with vectorized=False."""
        reader = Reader(self.reader.functions._replace(each=(function,), vectorized=False, skips=False))
        task = Task(point[None], map_data(lambda array: array[run : run + 1], self.host_data))
        try:
            if isinstance(self.workers, UsersExecutor):  # whose workers may have what this process lacks
                self.workers.evaluate(reader, [task])
            else:
                list(reader.blocks(*task))
        except Exception:  # whatever it raises, it does not
            return False
        return True

    def _move_args(self) -> bool:
        """Puts the NumPy arrays of `args` on the device, and says whether there were any."""
        functions = self.reader.functions
        args = tuple(self.ops.to_device(arg) if isinstance(arg, np.ndarray) else arg for arg in functions.args)
        self.reader = Reader(functions._replace(args=args))
        return any(isinstance(arg, np.ndarray) for arg in functions.args)

    def _placed(self, values: np.ndarray) -> Array:
        return values if self.ops.name == "numpy" else self.ops.to_device(values)

    def _blocked(self, ops: Backend, x: Array, data: Data, start: int, stop: int) -> Array:
        reader = self.reader
        if reader.functions.skips:
            parts = isolated(
                lambda *span: ops.gather_blocks(reader.blocks(*rows_of(ops, x, data, *span))),
                start,
                stop,
                reader.functions.vectorized,
            )
            return self._joined(ops, parts, start)
        return ops.map_rows(
            lambda first, last: reader.blocks(*rows_of(ops, x, data, start + first, start + last)),
            stop - start,
            x.shape[2],
            reader.counts and 1 + sum(reader.counts),
            self.jit or reader.functions.builtin,
        )

    def _on_host(self, x: np.ndarray, data: Data, start: int, stop: int) -> np.ndarray:
        if self.workers is None:
            return self._blocked(self.host, x, data, start, stop)
        # Part of a batch is passed to see whether its rows mix, so a few rows stay together.
        tasks = self.workers.count_tasks(stop - start)
        if start and not (isinstance(self.workers, Pool) and self.workers.timeout < np.inf):
            tasks = 1
        edges = [start + (stop - start) * task // tasks for task in range(tasks + 1)]
        spans = [Task(*rows_of(self.host, x, data, *span)) for span in pairwise(edges)]
        return self._joined(self.host, self.workers.evaluate(self.reader, spans), start)

    def _joined(self, ops: Backend, parts: list[Part], start: int) -> Array:
        """(outputs, rows), with NaN where a point failed. There are no outputs while every point has."""
        outputs, tables = 1 + sum(self.reader.counts) if self.reader.counts else 0, []
        for part in parts:
            if part.error is not None:
                self.failed[start] = part.error
            tables.append(ops.xp.full((outputs, 1), np.nan, dtype=ops.dtype) if part.values is None else part.values)
            start += part.rows
        with np.errstate(all="ignore"):
            return ops.xp.astype(ops.xp.concat(tables, axis=1), ops.dtype)
