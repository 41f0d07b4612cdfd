"""RawKernel: the CUDA source, built by the host's compiler and run thread by thread, last thread first."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from ._array import ndarray, unwrap
from ._state import State, counts, enqueue, note

BEFORE = r"""
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>
#define __global__
#define __device__
#define __forceinline__ inline
static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;
static double __longlong_as_double(long long bits) { double value; memcpy(&value, &bits, 8); return value; }

template <class T> constexpr char letter() {
    typedef std::remove_const_t<std::remove_pointer_t<T>> U;
    char kind = std::is_same_v<U, double> ? 'd' : std::is_same_v<U, float> ? 'f' : std::is_same_v<U, bool> ? 'b'
        : std::is_same_v<U, long long> ? 'q' : 'x';
    return std::is_pointer_v<T> ? kind - 'a' + 'A' : kind;
}
template <class... T> const char* letters(void (*)(T...)) {
    static const char text[] = {letter<T>()..., 0};
    return text;
}
template <class... T, size_t... I> void call(void (*kernel)(T...), void** at, std::index_sequence<I...>) {
    kernel(*(T*)at[I]...);
}
template <class... T> void sweep(void (*kernel)(T...), unsigned blocks, unsigned threads, void** at) {
    gridDim.x = blocks, blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x--;)
        for (threadIdx.x = threads; threadIdx.x--;) call(kernel, at, std::index_sequence_for<T...>());
}
"""
AFTER = """
extern "C" const char* letters_{0}() {{ return letters({0}); }}
extern "C" void launch_{0}(unsigned blocks, unsigned threads, void** at) {{ sweep({0}, blocks, threads, at); }}
"""
LETTERS = {"float64": "d", "float32": "f", "bool": "b", "int64": "q"}


@cache
def _library(source, options):
    text = (
        BEFORE + source + "".join(AFTER.format(name) for name in re.findall(r"^(?:KERNEL|TAKE)\((\w+)", source, re.M))
    )
    fused = "off" if "--fmad=false" in options else "fast"
    folder = Path(tempfile.gettempdir(), f"gpude-stand-in-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    path = folder / f"{hashlib.sha256((text + fused).encode()).hexdigest()}.so"
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}")
        command = [
            "c++",
            "-O1",
            "-std=c++17",
            f"-ffp-contract={fused}",
            "-shared",
            "-fPIC",
            "-xc++",
            "-",
            "-o",
            partial,
        ]
        subprocess.run(command, input=text.encode(), check=True)
        partial.replace(path)
    counts["compiles"] += 1
    return ctypes.CDLL(str(path))


class RawKernel:
    def __init__(self, code, name, options=()):
        note("RawKernel", (code, name), ("options",))
        self.code, self.name, self.options = code, name, options

    def __call__(self, grid, block, args):
        assert all(isinstance(part, tuple) for part in (grid, block, args))
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31 and 0 < threads <= 1024
        library = _library(self.code, self.options)
        signature = getattr(library, f"letters_{self.name}")
        signature.restype = ctypes.c_char_p
        given, boxes, arrays = "", [], []
        for argument in args:
            assert isinstance(argument, ndarray | np.generic), f"{self.name} got an untyped {type(argument).__name__}"
            letter = LETTERS[argument.dtype.name]
            if isinstance(argument, ndarray):
                assert argument.flags.c_contiguous, f"{self.name} got a strided array"
                argument, letter = np.uint64(unwrap(argument, arrays).ctypes.data), letter.upper()
            given += letter
            boxes.append(np.array(argument))
        assert given == signature().decode(), f"{self.name} takes {signature().decode()}, got {given}"
        buffers = [array._data for array in arrays]

        def launch():
            addresses = (ctypes.c_void_p * len(boxes))(*(box.ctypes.data for box in boxes))
            getattr(library, f"launch_{self.name}")(blocks, threads, addresses)
            if State.corrupt_kernel == self.name:
                buffers[0].flat[0] += 1

        enqueue(launch, arrays)
