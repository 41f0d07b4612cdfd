"""A stand-in for CuPy that runs on the CPU. It proves nothing about real hardware's speed or drivers.

It refuses what CuPy refuses, counts launches, waits and uploads, replays graphs with their scalars frozen,
and runs RawKernel source, built by the host's compiler, over the launch grid.
"""

import numpy as _np

from . import cuda, fft, linalg  # noqa: F401
from ._array import apply as _apply
from ._array import export as _export
from ._array import ndarray
from ._kernels import RawKernel  # noqa: F401
from ._state import State, counts, used  # noqa: F401
from ._state import note as _note
from ._state import transfer as _transfer

IS_STAND_IN = True


def array(obj, dtype=None, copy=True):
    _note("array", (obj,), ("dtype", "copy"))
    if isinstance(obj, ndarray):
        return obj.astype(dtype or obj.dtype, copy)
    if _np.isscalar(obj):
        return _apply("full", _np.array, obj, dtype)
    _transfer("uploads")
    return ndarray(_np.array(obj, dtype))


def asarray(obj, dtype=None):
    _note("asarray", (obj,), ("dtype",))
    return array(obj, dtype, copy=False)


def asnumpy(a):
    _note("asnumpy", (a,))
    return a.get()


def copyto(dst, src):
    _note("copyto", (dst, src))
    assert (dst.shape, dst.dtype) == (src.shape, src.dtype), "a graph's slot changed its shape or type"
    dst[...] = src


def get_default_memory_pool():
    _note("get_default_memory_pool")
    return cuda.MemoryPool()


_export(_np, globals())
