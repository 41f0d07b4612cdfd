"""Evaluates a step's points: on the backend's arrays, on the host, or through an executor."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from itertools import pairwise
from typing import Any

import array_api_compat
import numpy as np

from gpude_backends.base import Backend
from gpude_backends.numpy_backend import NumpyBackend
from gpude_backends.records import Array
from gpude_problems.reader import Functions, Reader, map_data, refuses_host_array

MOST_TASKS = 512
FEWEST_CHECKED, CHECKED_ROWS = 8, 4096  # points on which an accelerated function must agree with the real one


def host_data(data: Any) -> Any:
    """`data` checked, as NumPy arrays."""

    def download(array: Any) -> np.ndarray:
        try:
            return array.get() if array_api_compat.is_cupy_array(array) else np.asarray(array)
        except ValueError:
            raise ValueError(
                "data must be an array, or a tuple of arrays; pass several as (a, b), not as a list"
            ) from None

    data = map_data(download, data)
    if data is not None:
        lengths = {array.shape[:1] for array in (data if isinstance(data, tuple) else (data,))}
        if len(lengths) != 1 or lengths & {(), (0,)}:
            raise ValueError(
                "data must be an array, or a tuple of arrays, with one leading entry a run, "
                f"but its shapes are {map_data(np.shape, data)}; pass what all runs share in args"
            )
    return data


def count_instances(data: Any) -> int:
    return len(data[0] if isinstance(data, tuple) else data)


def _task(reader: Reader, x: np.ndarray, data: Any) -> tuple[np.ndarray, tuple[int, int] | None]:
    return np.concatenate([np.array(block) for block in reader.blocks(x, data)]), reader.counts


class Evaluator:
    """Gives values (1 + constraints, runs, rows) for points (runs, rows, D)."""

    def __init__(
        self, ops: Backend, functions: Functions, data: Any, executor: Executor | None, jit: bool | None
    ) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), not {executor!r}"
            )
        if executor is not None:
            _refuse_unpicklable(executor, functions)
        self.ops, self.reader, self.executor = ops, Reader(functions), executor
        self.jit = ops.jit_by_default if jit is None else bool(jit)
        self.pure = functions.builtin or self.jit
        self.host = NumpyBackend(ops.host_dtype.name)
        self.on_host = (
            ops.name == "numpy"
            or executor is not None
            or not functions.vectorized
            or (ops.jit_by_default and not self.jit)
        )
        self.host_data = map_data(lambda a: a.astype(ops.host_dtype, copy=False) if a.dtype.kind == "f" else a, data)
        self.data = None if self.on_host else map_data(ops.to_device, self.host_data)
        self._has_run = False
        self._may_accelerate = self.jit and ops.name == "numpy" and functions.vectorized and data is None
        self._accelerated: Callable[[Array], Array] | None = None

    def fingerprint(self, runs: int, rows: int, dim: int) -> Hashable | None:
        """Not None if the functions can be part of a compiled step."""
        if self.on_host or not self.jit or self.ops.on_host:
            return None
        fingerprint = self.ops.fingerprint(self.in_place, (runs, rows, dim), self.data)
        self.on_host = fingerprint is None
        return fingerprint

    def in_place(self, x: Array, data: Any) -> Array:
        """On the backend's own arrays."""
        return self._blocked(self.ops, x, data)

    def __call__(self, x: Array, live: np.ndarray | None = None) -> Array:
        """On the host, runs that are not `live` are left out and get NaN."""
        if not self.on_host:
            return self.in_place(x, self.data) if self._has_run else self._first_on_device(x)
        points, data = self.ops.peek(x), self.host_data
        if live is not None:
            points, data = points[live], map_data(lambda array: array[live], data)
        values = self._blocked(self.host, points, data) if self.executor is None else self._spread(points, data)
        if live is not None:
            values, some = np.full((len(values), *x.shape[:2]), np.nan, values.dtype), values
            values[:, live] = some
        return values if self.ops.name == "numpy" else self.ops.to_device(values)

    def _first_on_device(self, x: Array) -> Array:
        """CuPy's arithmetic refuses NumPy arrays. If that is what stops the functions, those in `args` move over."""
        functions = self.reader.functions
        try:
            values = self.in_place(x, self.data)
        except TypeError as error:
            if not refuses_host_array(error) or not any(isinstance(arg, np.ndarray) for arg in functions.args):
                raise
            args = tuple(self.ops.to_device(arg) if isinstance(arg, np.ndarray) else arg for arg in functions.args)
            self.reader = Reader(functions._replace(args=args))
            values = self.in_place(x, self.data)
        self._has_run = True
        if self.jit:
            self.ops.rehearse(lambda: self.in_place(x, self.data))
        return values

    def _rows(self, ops: Backend, x: Array, data: Any, start: int, stop: int) -> tuple[Array, Any]:
        xp, (_, rows, dim) = ops.xp, x.shape
        if data is not None:
            instance = xp.arange(start, stop) // rows
            data = map_data(lambda array: xp.take(array, instance, axis=0), data)
        return xp.reshape(x, (-1, dim))[start:stop, :], data

    def _blocked(self, ops: Backend, x: Array, data: Any) -> Array:
        runs, rows, dim = x.shape
        if self._accelerated:
            return self._accelerated(x.reshape(-1, dim)).reshape(-1, runs, rows)
        outputs = self.reader.counts and 1 + sum(self.reader.counts)
        values = ops.map_rows(
            lambda *span: self.reader.blocks(*self._rows(ops, x, data, *span)), runs * rows, dim, outputs, self.pure
        )
        if self._may_accelerate and runs * rows >= FEWEST_CHECKED:
            self._may_accelerate = False
            self._accelerated = self.ops.accelerate(
                self.reader.unchecked, x.reshape(-1, dim)[:CHECKED_ROWS], values[:, :CHECKED_ROWS]
            )
        return ops.xp.reshape(values, (-1, runs, rows))

    def _spread(self, x: np.ndarray, data: Any) -> np.ndarray:
        assert self.executor is not None
        runs, rows, _ = x.shape
        workers = getattr(self.executor, "_max_workers", None) or 4 * (os.cpu_count() or 1)
        tasks = min(runs * rows, workers if self.reader.functions.vectorized else max(workers, MOST_TASKS))
        edges = [runs * rows * task // tasks for task in range(tasks + 1)]
        futures = [
            self.executor.submit(_task, self.reader, *self._rows(self.host, x, data, *span)) for span in pairwise(edges)
        ]
        try:
            tables = [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
        for _, counts in tables:
            assert counts is not None
            self.reader.agree(counts)
        with np.errstate(all="ignore"):
            return np.concatenate([table for table, _ in tables], axis=1).astype(x.dtype).reshape(-1, runs, rows)


def _refuse_unpicklable(executor: Executor, functions: Functions) -> None:
    from concurrent.futures import ProcessPoolExecutor  # brings in all of multiprocessing

    if not isinstance(executor, ProcessPoolExecutor):
        return
    for label, part in [
        *((function.label, function.call) for function in functions.each),
        ("args", functions.args),
    ]:
        try:
            pickle.dumps(part)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"{label} cannot be pickled for a process pool ({error}), as no lambda or nested function can; "
                "define it with def at the top level of a module, or use a ThreadPoolExecutor"
            ) from error
