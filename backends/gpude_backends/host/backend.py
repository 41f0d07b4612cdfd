"""NumPy arrays, with the hot operations in compiled kernels and large batches evaluated in blocks."""

from __future__ import annotations

import os
import weakref
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpude_jit import Unrecordable

from ..base import Backend, Build, Pinned, Recorded, RowFunction, Runs, Stage
from ..kernels import read_declaration
from ..records import Array, Calls, Namespace, Tree
from . import replay, tiles
from .extension import host_extension, thread_count
from .operations import HostKernels
from .rows import HostRows
from .tracer import HostTracer

BLOCK_BYTES = 1 << 18  # a block and a function's few temporaries stay in the second-level cache
BLOCK_ROWS = 4096  # below this many rows, functions written column by column drown in call overhead
MOST_ROWS = 8192  # call overhead is small by here, and more rows only enlarge a function's temporaries
DATA_ROWS = 1024  # of a block with data, even beyond the cache: a function may loop over a record's samples
MOST_DATA_BYTES = 1 << 23  # of a block, whatever its rows, since each thread's function holds a few times as much
THREADED_BLOCKS = 2  # threads need longer operations, or they mostly wait for the interpreter


@cache
def _namespace() -> Namespace:
    """NumPy as an Array API namespace, without the Python wrappers that cost more than a small operation."""

    def reduction(ufunc: Any) -> Any:
        return lambda x, axis=None, keepdims=False: ufunc.reduce(x, axis, None, None, keepdims)

    def total(x: np.ndarray, axis: Any = None, keepdims: Any = False) -> np.ndarray:
        """NumPy's order of summing follows the layout, and a tape's layout is C's."""
        return np.add.reduce(np.ascontiguousarray(x), axis, keepdims=keepdims)

    # glibc maps each large temporary afresh, page faults and all, until it has seen a larger block freed.
    np.empty(30 << 20, np.uint8)

    def broadcast_to(x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        out = np.empty(shape, x.dtype)
        out[...] = x
        return out

    quick = {
        "broadcast_to": broadcast_to,
        "sum": total,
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
def _helpers(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="gpude")


def _run_if_alive(task: weakref.ref[Callable[[], None]]) -> None:
    if run := task():
        run()


class NumpyBackend(Backend):
    """The reference operations on NumPy: what runs where the kernels could not be built."""

    name = "numpy"

    def __init__(self, dtype: str = "float64") -> None:
        super().__init__(_namespace(), dtype)
        self.threads = thread_count()

    @property
    def path(self) -> str:
        return "Array API reference (the kernels were not built; reinstall with a C++ compiler for speed)"

    def load(self, recording: Any, data: Sequence[np.ndarray], points: np.ndarray) -> Recorded:
        raise Unrecordable(
            "gpude's kernels, which run recordings, were not built when it was installed; install a C++ compiler, "
            "then gpude again with pip's --force-reinstall and --no-cache-dir"
        )

    def to_host(self, array: Array) -> np.ndarray:
        return np.array(array)

    def peek(self, array: Array) -> np.ndarray:
        return array

    def block_rows(self, calls: Calls, rows: int, dim: int, pure: bool = False) -> int:
        row_bytes = dim * self.host_dtype.itemsize
        size = min(max(BLOCK_BYTES // row_bytes, BLOCK_ROWS if dim <= 24 else 16), MOST_ROWS)
        if calls.instance_bytes:
            size = min(size, max(BLOCK_BYTES // calls.instance_bytes, DATA_ROWS))
        if pure and self.threads > 1:
            size *= THREADED_BLOCKS
        return calls.rows_within(-(-rows // max(1, round(rows / size))), MOST_DATA_BYTES)

    def map_rows(self, fn: RowFunction, blocks: Sequence[slice], outputs: int | None, pure: bool) -> Array:
        waiting, first, rows = iter(blocks), blocks[0].start, blocks[-1].stop - blocks[0].start
        if outputs is None:  # the first block shows how many there are
            head = self.gather_blocks(fn(next(waiting)))
            out = np.empty((len(head), rows), self.dtype)
            out[:, : head.shape[1]] = head
        else:
            out = np.empty((outputs, rows), self.dtype)

        def drain() -> None:
            for block in waiting:
                start, stop, at = block.start - first, block.stop - first, 0
                for part in fn(block):
                    out[at : at + len(part), start:stop] = part if part.dtype == out.dtype else self._copied(part)
                    at += len(part)

        # Two blocks are over before a helper has woken and won the interpreter.
        others = min(self.threads, len(blocks) - 1) - 1 if pure else 0
        task = weakref.ref(drain)  # a cancelled task stays queued until a helper wakes, and must not hold the batch
        helpers = _helpers(os.getpid(), self.threads)
        futures = [helpers.submit(copy_context().run, _run_if_alive, task) for _ in range(others)]
        try:
            drain()
        except BaseException:
            deque(waiting, maxlen=0)  # or the helpers would go on through the batch
            raise
        for future in futures:
            if not future.cancel():
                future.result()
        return out


@cache
def _kernels(dtype: str, avx2: bool) -> SimpleNamespace:
    """Each kernel by its name; and by name too, the `thunks` that a tape calls and the `parameters`."""
    listed = host_extension().kernels(dtype == "float32", avx2)
    return SimpleNamespace(
        **{name: function for name, function, _, _ in listed},
        thunks={name: thunk for name, _, thunk, _ in listed},
        parameters={name: read_declaration(declaration) for name, _, _, declaration in listed},
    )


class CompiledNumpyBackend(NumpyBackend, HostKernels):
    can_repeat = True

    def __init__(self, dtype: str = "float64", avx2: bool = True) -> None:
        super().__init__(dtype)
        extension = host_extension()
        extension.set_threads(self.threads)
        self.avx2 = avx2 and extension.has_avx2()
        self.kernels = _kernels(dtype, self.avx2)
        self._replays = replay.Replays()

    @property
    def path(self) -> str:
        return f"compiled kernels ({'AVX2' if self.avx2 else 'baseline SIMD'}, {self.threads} threads)"

    def release(self) -> None:
        super().release()
        self._replays = replay.Replays()

    def load(self, recording: Any, data: Sequence[np.ndarray], points: np.ndarray) -> Recorded:
        return HostRows(self, recording, data, points)

    def tracer(self) -> HostTracer:
        return HostTracer(self.host_dtype.name, self.kernels.parameters.__getitem__)

    def compile(self, build: Build, key: Hashable, is_recorded: bool = False) -> Stage:
        return replay.Replay(self, self._replays, build, (key, self.avx2))

    def by_runs(self, stage: Any, build: Build, key: Hashable, runs: Runs) -> Stage:
        return tiles.Tiled(self, self._replays, stage, build, (key, self.avx2), runs)

    def pin(self, stage: Any, state: Tree, constants: Tree, *inputs: Tree) -> Pinned | None:
        return stage.pinned(state, constants, inputs)

    def repeat(
        self, cycle: Sequence[Any], status: Callable[[Tree], Array], state: Tree, constants: Tree, times: int
    ) -> tuple[Tree, int]:
        return tiles.repeat(cycle, status, state, constants, times)


def create(dtype: str, device: int | None) -> Backend:
    if device is not None:
        raise ValueError("the numpy backend has no devices; leave out device=, or choose backend='cupy' or 'jax'")
    return CompiledNumpyBackend(dtype) if host_extension() else NumpyBackend(dtype)
