"""Pure NumPy functions as tapes."""

import numpy as np
import pytest

import gpude
from gpude_backends import open_backend
from gpude_problems.reader import Reader
from helpers import BOX, assert_same, sphere

WEIGHTS = np.linspace(1, 2, 140)
TAPED = {
    "long sum": lambda x: (WEIGHTS * x**2).sum(1),
    "odd sum": lambda x: np.sum(100 * (x[:, 1:30] - x[:, :29] ** 2) ** 2, axis=-1),
    "functions": lambda x: np.exp(-np.abs(x[:, 0])) + np.cos(x[:, 1]) ** 3 + np.sqrt(x[:, 2]) + 2 ** x[..., 3],
    "branches": lambda x: (
        np.where((x[:, 0] > 0) & ~(x[:, 1] > 0), x[:, 2], 3.0) + np.maximum(x[:, 3], 0) * (x[:, 4] < 0)
    ),
    "matrix": lambda x: (
        (x[:, :3, None] * x[:, None, 3:7]).max(2).mean(1) + np.stack([x[:, 0], x[:, 1]], axis=1).prod(1)
    ),
    "a variable": lambda x: x[:, 5],
}


def shift_in_place(x):
    view = x[:, 0]
    x += 1
    return view


NOT_TAPED = {
    "across rows": lambda x: x[:, 0] - x[:, 0].mean(0),
    "reversed rows": lambda x: x[::-1, 0],
    "row count": lambda x: x[:, 0] * x.shape[0],
    "matrix product": lambda x: x @ WEIGHTS,
    "in place": shift_in_place,
    "branch on a value": lambda x: x[:, 0] if x[0, 0] > 0 else x[:, 1],
}


def tape_of(function, x):
    ops, reader = open_backend("numpy"), Reader(gpude.Problem(function, [(-1, 1)] * x.shape[1])._functions)
    with np.errstate(invalid="ignore"):
        return ops.accelerate(reader.unchecked, x, ops.gather_blocks(reader.blocks(x)))


@pytest.mark.parametrize("name", TAPED)
def test_a_tape_equals_numpy_bit_for_bit_on_new_points(name):
    first, later = (np.random.default_rng(n).uniform(-1, 1, (n, 140)) for n in (9, 3001))
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(tape_of(TAPED[name], first)(later)[0], TAPED[name](later))


@pytest.mark.parametrize("name", NOT_TAPED)
def test_what_a_tape_cannot_mirror_is_refused(name):
    assert tape_of(NOT_TAPED[name], np.random.default_rng(0).uniform(-1, 1, (9, 140))) is None


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", gpude.problems.names())
def test_jit_changes_no_result(name, dtype):
    options = {"method": "de", "pop_size": 21, "max_evals": 84, "seed": 0, "dtype": dtype}
    assert_same(*(gpude.minimize(gpude.problems.get(name), jit=jit, **options) for jit in (True, False)))


def test_jit_takes_python_out_of_the_evaluation():
    calls = []
    gpude.minimize(lambda x: calls.append(1) or sphere(x), BOX, method="de", max_evals=5000, jit=True)
    assert len(calls) == 4  # the first sample's two parts, the recording, and its confirmation


@pytest.mark.parametrize("inside", [False, True])
def test_a_tape_never_hides_a_floating_point_error(inside):
    def risky(x):
        with np.errstate(invalid="raise" if inside else None):
            return np.sqrt(x[:, 0] - 1e-7)  # the first sample is safe, and the search is not

    with np.errstate(invalid="warn" if inside else "raise"), pytest.raises(FloatingPointError):
        gpude.minimize(risky, [(0, 1)], method="de", jit=True, seed=0)
