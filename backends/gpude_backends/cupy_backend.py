"""CuPy: the kernel source through RawKernel, and steps replayed as CUDA graphs."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from types import MethodType, SimpleNamespace
from typing import Any

import array_api_compat.cupy as xp
import cupy
import numpy as np

from . import BackendError
from .base import Backend, Stage
from .compiled import CompiledBackend
from .cupy_graphs import Graphs
from .kernels import NVRTC_OPTIONS, ROW_KERNELS, SOURCES, cuda_source
from .records import QP, Array
from .selfcheck import OPERATIONS, mismatches

THREADS_PER_BLOCK = 128
WARP = 32
MOST_BLOCKS = 1 << 20  # kernels stride over what a grid of this size leaves
LARGEST_KERNEL_QP = 32  # one thread solves a program; with more variables cuBLAS is the better tool


@cache
def _raw_kernel(file: str, name: str, dtype: str) -> Any:
    return cupy.RawKernel(cuda_source(file, dtype), name, options=NVRTC_OPTIONS)


def _argument(value: Any) -> Any:
    """RawKernel checks nothing: scalars need their exact type, and arrays lose their strides."""
    if isinstance(value, int):
        return np.int64(value)
    if isinstance(value, float):
        return np.float64(value)
    return value if value.flags.c_contiguous else cupy.ascontiguousarray(value)


def _launch(kernel: Any, by_row: bool, items: int, width: int, *arguments: Any) -> None:
    lanes = min(WARP, 1 << (width - 1).bit_length()) if by_row else 1
    blocks = min(MOST_BLOCKS, -(-items * lanes // THREADS_PER_BLOCK))
    kernel((blocks,), (THREADS_PER_BLOCK,), tuple(map(_argument, (items, lanes, *arguments))))


class CupyBackend(CompiledBackend):
    name = "cupy"
    on_host = False
    least_steps = 32
    serial_scan = 256

    def __init__(self, dtype: str, device: int) -> None:
        super().__init__(xp, dtype)
        self.device = device
        self.graphs = Graphs()
        self.tuned = True
        self.kernels = SimpleNamespace(
            **{
                name: partial(_launch, _raw_kernel(file, name, dtype), name in ROW_KERNELS)
                for file, names in SOURCES.items()
                for name in names
            }
        )

    @property
    def path(self) -> str:
        card = cupy.cuda.runtime.getDeviceProperties(self.device)["name"].decode()
        return f"{'CUDA kernels' if self.tuned else 'Array API reference'} on {card}"

    def use_reference(self) -> None:
        self.tuned = False
        for name in OPERATIONS:
            setattr(self, name, MethodType(getattr(Backend, name), self))

    @contextmanager
    def scope(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self.device):
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"GPU {self.device} ran out of memory ({error}); lower pop_size or runs, or use dtype='float32'"
            ) from error

    def capacity(self) -> int | None:
        return int(cupy.cuda.Device(self.device).mem_info[1])

    def to_device(self, array: np.ndarray) -> Array:
        return cupy.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def solve_qp(self, qp: QP, active: Array) -> tuple[Array, Array]:
        if qp.g.shape[-1] <= LARGEST_KERNEL_QP:
            return super().solve_qp(qp, active)
        self.graphs.cannot_capture()
        return Backend.solve_qp(self, qp, active)

    def compile(self, stage: Stage, key: Hashable) -> Stage:
        return self.graphs.wrap(stage)

    def gather_blocks(self, blocks: Iterable[Array]) -> Array:
        parts = [block.astype(self.dtype) for block in blocks]
        while len(parts) > 1:  # CuPy uploads a table of pointers to join more than eight arrays at once
            parts = [cupy.concatenate(parts[at : at + 8]) for at in range(0, len(parts), 8)]
        return parts[0]


@cache
def _kernels_agree(dtype: str, device: int) -> bool:
    """Compares the kernels with the reference, once for each device and precision."""
    backend = CupyBackend(dtype, device)
    try:
        with backend.scope():
            problem = ", ".join(mismatches(backend))
    except MemoryError:
        raise
    except Exception as error:  # compiler and driver errors have no common base
        problem = f"{type(error).__name__}: {error}"
    if problem:
        warnings.warn(
            f"gpude's CUDA kernels failed their self-check ({problem}), so the slower Array API path runs. "
            "Please report the output of `gpude check --backend cupy`.",
            RuntimeWarning,
            stacklevel=2,
        )
    return not problem


def create(dtype: str, device: int | None) -> Backend:
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        device = cupy.cuda.runtime.getDevice() if device is None else device
        if not 0 <= device < count:
            raise ValueError(f"device={device} does not exist; this machine has GPUs 0 to {count - 1}")
        with cupy.cuda.Device(device):
            cupy.asnumpy(cupy.zeros(1) + 1)  # needs the compiler and its headers as well as the driver
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[0]
        raise BackendError(
            f"the cupy backend found no working GPU ({reason}); check the NVIDIA driver with nvidia-smi and that "
            "gpude's cuda12 or cuda13 extra matches it, or use backend='numpy'"
        ) from error
    backend = CupyBackend(dtype, device)
    if not _kernels_agree(dtype, device):
        backend.use_reference()
    return backend
