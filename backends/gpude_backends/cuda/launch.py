"""Compiles and launches one CUDA kernel. RawKernel checks nothing, so every argument is checked here."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import cupy
import numpy as np

from ..kernels import CUDA_KERNELS, NVRTC_OPTIONS, Parameter, Threads, cuda_source, parameters
from ..records import Array

WARP, LARGEST_TEAM = 32, 256  # as in kernels/cuda/grid.h
THREADS_PER_BLOCK = 128  # of kernels without teams: small, so that a few thousand items reach many multiprocessors
MOST_BLOCKS = 1 << 20  # kernels stride over what a grid of this size leaves
PATIENCE = 0.25  # seconds. Loading from CuPy's cache takes less, and compiling more.

_has_said_so = threading.Event()


@contextmanager
def compiling() -> Iterator[None]:
    """If the block takes long, a terminal is told why, once a process."""

    def say() -> None:
        _has_said_so.set()
        print("gpude: compiling CUDA kernels; later runs will find them cached", file=sys.stderr, flush=True)

    timer = threading.Timer(PATIENCE, say)
    if not _has_said_so.is_set() and sys.stderr is not None and sys.stderr.isatty():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


class Kernel:
    def __init__(self, name: str, dtype: str) -> None:
        self.name, self.threads, self.parameters = name, CUDA_KERNELS[name][1], parameters(name)
        self.names = [parameter.name for parameter in self.parameters]
        self.types = {"real": np.dtype(dtype).type, "double": np.float64, "i64": np.int64, "bool": np.bool_}
        self.raw = cupy.RawKernel(cuda_source(name, dtype), name, options=NVRTC_OPTIONS)

    def __call__(self, items: int, work: int, /, **arguments: Array | float) -> None:
        if list(arguments) != self.names:
            raise TypeError(f"kernel {self.name} takes {self.names}, not {list(arguments)}")
        lanes, block = 1 << (work - 1).bit_length(), THREADS_PER_BLOCK
        if self.threads is Threads.TEAM:
            lanes = block = min(max(lanes, WARP), LARGEST_TEAM)
        else:
            lanes = min(lanes, WARP) if self.threads is Threads.ROW else 1
        packed = map(self._packed, self.parameters, arguments.values())
        self.raw((min(MOST_BLOCKS, -(-items * lanes // block)),), (block,), (np.int64(items), np.int64(lanes), *packed))

    def _packed(self, parameter: Parameter, value: Array | float) -> Array:
        kind = self.types[parameter.type]
        if not parameter.is_array:
            if isinstance(value, int if kind is np.int64 else float):
                return kind(value)
        elif isinstance(value, cupy.ndarray) and value.dtype == kind:
            if value.flags.c_contiguous:
                return value
            if not parameter.is_written:
                return cupy.ascontiguousarray(value)  # a kernel gets the pointer alone
        raise TypeError(f"kernel {self.name} cannot take {getattr(value, 'dtype', type(value))} for {parameter}")


class Kernels:
    """The kernels of one precision, as attributes. Each is compiled when it is first launched."""

    def __init__(self, dtype: str) -> None:
        self._dtype = dtype

    def __getattr__(self, name: str) -> Kernel:
        return kernel(name, self._dtype)


kernel = cache(Kernel)
