"""The C of element-wise operations."""

import ctypes
from types import SimpleNamespace

import numpy as np
import pytest

from gpude_backends.kernels import NVRTC_OPTIONS
from gpude_jit.codegen import expressions
from gpude_jit.codegen.expressions import c_type, expression
from gpude_jit.graph import TYPES

IN_C = {"int": ctypes.c_int, "long long": ctypes.c_longlong}


@pytest.mark.parametrize(("letter", "size"), [("i", 4), ("l", 4), ("l", 8), ("q", 8)])
def test_a_whole_number_keeps_its_width_whatever_letter_the_platform_gives_it(letter, size):
    """On Windows, int32 is "l"."""
    assert ctypes.sizeof(IN_C[c_type(SimpleNamespace(char=letter, kind="i", itemsize=size))]) == size


@pytest.mark.cupy
def test_the_start_up_check_notices_an_int32_of_the_wrong_width(monkeypatch):
    from gpude_backends.cuda import backend, generated
    from gpude_backends.recent import Recent

    assert backend._faults(backend.GENERATED, "float64", 0) == []
    monkeypatch.setattr(generated, "_plans", Recent(64))
    monkeypatch.setitem(expressions.C_TYPES, ("i", 4), "short")  # a wider one would write beyond its arrays
    assert backend._faults(backend.GENERATED, "float64", 0) == [backend.GENERATED]


@pytest.mark.cupy
def test_nvrtc_takes_every_operation_on_every_type():
    from cupy.cuda import nvrtc

    lines = [expressions.prelude("device")]
    for dtype in TYPES:
        names = expressions._DEVICE_REAL if dtype.kind == "f" else expressions._DEVICE_WHOLE
        literal = expressions.literal(np.ones((), dtype))
        lines += [f"__device__ void on_{dtype}({c_type(dtype)}* a, double* out) {{"]
        for operands in (["a[0]", "a[1]", "a[2]"], [literal, "a[1]", "a[2]"], ["a[0]", literal, literal]):
            lines += [f"*out++ = {expression(name, dtype, operands, on_host=False)};" for name in names]
        lines += ["}"]
    program = nvrtc.createProgram("\n".join(lines), "operations.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*NVRTC_OPTIONS, "--gpu-architecture=compute_80"])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
