"""The functions themselves confirm what their recording gave."""

import numpy as np
import pytest

from gpude import minimize
from gpude_problems.namespaces import namespace
from helpers import BOX, sphere

C, MU, UNIT = np.array([3.0, 1, 2]), np.array([0.05, 0.12, 0.08]), [(0, 1)] * 3
QUICK = {"method": "de", "pop_size": 16, "max_evals": 400, "seed": 0}


@pytest.mark.parametrize("backend", ["numpy", "jax", "cupy"])
def test_a_function_that_changes_behind_its_recording_is_an_error(backend):
    centre = [0.0]

    def move(result):
        centre[0] = 0.5 * (result.nit > 8)

    with pytest.raises(RuntimeError, match="jit=False") as caught:
        minimize(lambda x: sphere(x - centre[0]), BOX, backend=backend, jit=True, callback=move, **QUICK)
    assert caught.value.result.status == "error"


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: ((1e3 * x[:, 0] + 0.1) * x[:, 1] - 1e3 * x[:, 2] * 0.3) ** 2,
        lambda x: x[:, 0] + namespace(x).where(x[:, 0] * 0.7 + x[:, 1] * 0.1 < 0.37, 5.0, 0.0) + abs(x[:, 1] - 0.3),
    ],
    ids=["cancellation", "step"],
)
@pytest.mark.slow
def test_rounding_at_the_optimum_is_not_a_mismatch(function, dtype):
    result = minimize(function, UNIT, backend="jax", dtype=dtype, runs=20, **QUICK | {"max_evals": 20_000})
    assert result.success.all()


def test_a_changed_function_may_resume_under_jit(tmp_path):
    options = {"checkpoint": tmp_path / "run", "jit": True, **QUICK}
    minimize(sphere, BOX, **options)
    with pytest.warns(UserWarning, match="have changed"):
        assert minimize(lambda x: sphere(x) + 1, BOX, **options | {"max_evals": 800}).nfev == 800


def test_a_function_that_drifts_is_not_excused_as_sensitive():
    calls = []
    with pytest.raises(RuntimeError, match="must be pure"):
        minimize(lambda x: calls.append(1) or sphere(x) - max(1, len(calls)), BOX, jit=True, **QUICK)
