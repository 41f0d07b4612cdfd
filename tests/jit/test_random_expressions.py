"""The fuzzer of recordings: random functions, on ordinary and improper numbers, against NumPy and Python themselves.

It works beneath the solve's own check of a recording, which would hide a fault by refusing it.
"""

import numpy as np
import pytest

from gpude_jit import Unrecordable, record
from helpers import played
from random_programs import program, quietly


def recorded_values(made, engine, has_source):
    function, x = made.function(has_source), made.points
    with quietly():
        recording = record(lambda ready, x, data: ready(function)(x), [x[0]], made.is_batched)
    found = played(recording, x, engine)
    if recording.has_marks:
        assert not found[-2:].any(), made.text
    return found[:-2] if recording.has_marks else found


def disagreement(made, engine, has_source):
    expected, found = made.expected(), recorded_values(made, engine, has_source)
    if found.shape != expected.shape:
        return f"shape {found.shape} for {expected.shape}"
    lines, *tolerances = zip(*made.outputs, strict=True)
    with np.errstate(all="ignore"):
        wrong = np.argwhere(~np.isclose(found, expected, *np.array(tolerances)[..., None], equal_nan=True))
    for output, point in wrong:
        return f"{lines[output]}: {found[output, point]} for {expected[output, point]} at {made.points[point]!r}"
    return None


def share_recorded(seeds, engine="tape", statements=None, has_source=True):
    recorded = 0
    for seed in seeds:
        made = program(seed, statements)
        try:
            fault = disagreement(made, engine, has_source)
        except Unrecordable:
            continue
        assert fault is None, f"seed {seed}, {fault}\n{made.text}"
        recorded += 1
    return recorded / len(seeds)


@pytest.mark.parametrize("has_source", [True, False])
@pytest.mark.parametrize("seeds", [range(150), pytest.param(range(5000), marks=pytest.mark.slow)], ids=["few", "5000"])
def test_on_the_tape(seeds, has_source):
    assert share_recorded(seeds, has_source=has_source) >= 0.9


# Compiling takes most of the time, so these functions are longer.
@pytest.mark.parametrize(
    "seeds", [range(6, 10), pytest.param(range(10, 50), marks=pytest.mark.slow)], ids=["few", "40"]
)
def test_as_native_code(seeds):
    assert share_recorded(seeds, "native", 30) >= 0.7


@pytest.mark.cupy
def test_as_a_cuda_kernel():
    assert share_recorded(range(32), "cupy", 30) >= 0.7
