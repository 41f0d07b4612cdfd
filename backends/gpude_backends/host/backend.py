"""NumPy arrays, with the hot operations in compiled kernels and large batches evaluated in blocks."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..base import Backend, RowFunction
from ..compiled import CompiledBackend
from ..limits import host_processors
from ..records import Array, Namespace
from ..tracing import tape

BLOCK_BYTES = 1 << 18  # a block and a function's few temporaries stay in the second-level cache
BLOCK_ROWS = 4096  # below this many rows, functions written column by column drown in call overhead
MOST_ROWS = 8192  # call overhead is small by here, and more rows only enlarge a function's temporaries
THREADED_BLOCKS = 2  # threads need longer operations, or they mostly wait for the interpreter


@cache
def _namespace() -> Namespace:
    """NumPy as an Array API namespace, without the Python wrappers that cost more than a small operation."""

    def reduction(ufunc: Any) -> Any:
        return lambda x, axis=None, keepdims=False: ufunc.reduce(x, axis, None, None, keepdims)

    # glibc maps each large temporary afresh, page faults and all, until it has seen a larger block freed.
    np.empty(30 << 20, np.uint8)

    def broadcast_to(x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        out = np.empty(shape, x.dtype)
        out[...] = x
        return out

    quick = {
        "broadcast_to": broadcast_to,
        "sum": reduction(np.add),
        "min": reduction(np.minimum),
        "max": reduction(np.maximum),
        "any": reduction(np.logical_or),
        "all": reduction(np.logical_and),
        "reshape": np.ndarray.reshape,
        "astype": np.ndarray.astype,
        "take": np.ndarray.take,
        "argmin": np.ndarray.argmin,
        "argmax": np.ndarray.argmax,
        "cumulative_sum": np.ndarray.cumsum,
    }
    return SimpleNamespace(**{**vars(np), **quick})


@cache
def host_extension() -> Any:
    """The compiled module, or None where it was not built."""
    try:
        return import_module("gpude_backends._host")
    except ImportError:
        return None


def thread_count() -> int:
    text = os.environ.get("GPUDE_THREADS", "").strip()
    if not text:
        return min(16, host_processors())
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise ValueError(f"GPUDE_THREADS is {text!r}; set it to a whole number from 1 to 1024, or unset it")
    return int(text)


@cache
def _helpers(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="gpude")


class NumpyBackend(Backend):
    """The reference operations on NumPy: what runs where the kernels could not be built."""

    name = "numpy"

    def __init__(self, dtype: str = "float64") -> None:
        super().__init__(_namespace(), dtype)
        self.threads = thread_count()

    @property
    def path(self) -> str:
        return "Array API reference (the kernels were not built; reinstall with a C++ compiler for speed)"

    def to_host(self, array: Array) -> np.ndarray:
        return np.array(array)

    def peek(self, array: Array) -> np.ndarray:
        return array

    def map_rows(self, fn: RowFunction, rows: int, dim: int, outputs: int | None, pure: bool) -> Array:
        row_bytes = dim * self.host_dtype.itemsize
        size = min(max(BLOCK_BYTES // row_bytes, BLOCK_ROWS if dim <= 24 else 16), MOST_ROWS)
        if pure and self.threads > 1:
            size *= THREADED_BLOCKS
        blocks = max(1, round(rows / size))
        edges = [rows * block // blocks for block in range(blocks + 1)]
        waiting = iter(range(blocks))
        if outputs is None:  # the first block shows how many there are
            head = self.gather_blocks(fn(0, edges[next(waiting) + 1]))
            out = np.empty((len(head), rows), self.dtype)
            out[:, : edges[1]] = head
        else:
            out = np.empty((outputs, rows), self.dtype)

        def drain() -> None:
            for block in waiting:
                start, stop, at = edges[block], edges[block + 1], 0
                for part in fn(start, stop):
                    out[at : at + len(part), start:stop] = part if part.dtype == out.dtype else self._copied(part)
                    at += len(part)

        # Two blocks are over before a helper has woken and won the interpreter.
        others = min(self.threads, blocks - 1) - 1 if pure else 0
        futures = [_helpers(os.getpid(), self.threads).submit(copy_context().run, drain) for _ in range(others)]
        drain()
        for future in futures:
            if not future.cancel():
                future.result()
        return out


class CompiledNumpyBackend(NumpyBackend, CompiledBackend):
    def __init__(self, dtype: str = "float64", avx2: bool = True) -> None:
        super().__init__(dtype)
        extension = host_extension()
        extension.set_threads(self.threads)
        self.avx2 = avx2 and extension.has_avx2()
        self.kernels = extension.kernels(dtype == "float32", self.avx2)

    @property
    def path(self) -> str:
        return f"compiled kernels ({'AVX2' if self.avx2 else 'baseline SIMD'}, {self.threads} threads)"

    def accelerate(
        self, fn: Callable[[Any], Iterable[Any]], x: Array, expected: Array
    ) -> Callable[[Array], Array] | None:
        return tape.record(host_extension(), self.kernels, fn, x, expected)

    def order(self, f: Array, violation: Array | None = None, needed: Array | None = None) -> Array:
        runs, n = f.shape
        out, scratch = np.empty((runs, n), np.int64), np.empty((runs, n, 4), np.int64)
        major, keys = (f, 1) if violation is None else (violation, 2)
        self.kernels.order(runs, 16 * n, out=out, scratch=scratch, major=major, minor=f, keys=keys, n=n)
        return out

    def peel(self, f: Array, keep: int, needed: Array | None = None) -> Array:
        groups, size = f.shape
        out, scratch = np.empty((groups, keep), np.int64), np.empty((groups, size), np.int64)
        self.kernels.peel(groups, size * keep // 4, out=out, scratch=scratch, f=f, size=size, keep=keep)
        return out


def create(dtype: str, device: int | None) -> Backend:
    if device is not None:
        raise ValueError("the numpy backend has no devices; leave out device=, or choose backend='cupy' or 'jax'")
    return CompiledNumpyBackend(dtype) if host_extension() else NumpyBackend(dtype)
