"""The fuzzer of recordings: random functions, on ordinary and improper numbers, against NumPy and Python themselves.

It works beneath the solve's own check of a recording, which would hide a fault by refusing it.
"""

import numpy as np
import pytest

from gpude_backends import open_backend
from gpude_jit import Unrecordable, record
from random_programs import program, quietly


def recorded_values(made, engine):
    function, x = made.function(), made.points
    ops = open_backend("cupy" if engine == "cupy" else "numpy", x.dtype.name)
    with ops.scope():
        with quietly():
            recording = record(lambda rebind, x, data: rebind(function)(x), [x[0]], made.is_batched)
        rows = ops.load(recording, [], x)
        found = ops.to_host(rows.evaluate(ops, ops.to_device(x[None]), rows.arrays))[:, 0]
        if engine == "native":
            rows.library.build().join()
            code, _memory = rows.native_code(rows.library.address())
            np.testing.assert_array_equal(rows.evaluate(ops, x[None], code)[:, 0], found, made.text)
    return found


def disagreement(made, engine):
    expected, found = made.expected(), recorded_values(made, engine)
    if found.shape != expected.shape:
        return f"shape {found.shape} for {expected.shape}"
    lines, *tolerances = zip(*made.outputs, strict=True)
    with np.errstate(all="ignore"):
        wrong = np.argwhere(~np.isclose(found, expected, *np.array(tolerances)[..., None], equal_nan=True))
    for output, point in wrong:
        return f"{lines[output]}: {found[output, point]} for {expected[output, point]} at {made.points[point]!r}"
    return None


def share_recorded(seeds, engine="tape", statements=None):
    recorded = 0
    for seed in seeds:
        made = program(seed, statements)
        try:
            fault = disagreement(made, engine)
        except Unrecordable:
            continue
        assert fault is None, f"seed {seed}, {fault}\n{made.text}"
        recorded += 1
    return recorded / len(seeds)


@pytest.mark.parametrize("seeds", [range(300), pytest.param(range(5000), marks=pytest.mark.slow)], ids=["few", "5000"])
def test_on_the_tape(seeds):
    assert share_recorded(seeds) >= 0.9


# Compiling takes most of the time, so these functions are longer.
@pytest.mark.parametrize(
    "seeds", [range(6, 10), pytest.param(range(10, 50), marks=pytest.mark.slow)], ids=["few", "40"]
)
def test_as_native_code(seeds):
    assert share_recorded(seeds, "native", 30) >= 0.7


@pytest.mark.cupy
def test_as_a_cuda_kernel():
    assert share_recorded(range(32), "cupy", 30) >= 0.7
