"""Objectives that are undefined wherever a constraint is violated, which is nearly everywhere."""

import numpy as np
import pytest

import gpude
from gpude import minimize
from gpude_problems.namespaces import namespace


@pytest.mark.parametrize(
    ("missing", "backend"),
    [(np.nan, "numpy"), (np.inf, "numpy"), pytest.param(np.nan, "jax", marks=pytest.mark.slow), (np.nan, "cupy")],
)
def test_a_model_of_shares_that_sum_to_at_most_one_is_solved(missing, backend):
    """That is one 40,320th of the box. By symmetry, all shares are equal at the minimum."""

    def model(x):
        return namespace(x).where(x.sum(axis=1) > 1, missing, ((x - 0.3) ** 2).sum(axis=1))

    options = {"target": 8 * (0.3 - 1 / 8) ** 2 + 1e-6, "max_evals": 1000, "seed": 0, "backend": backend}
    assert minimize(model, [(0, 1)] * 8, ineq=lambda x: x.sum(axis=1) - 1, **options).status == "target"


@pytest.mark.parametrize("local", [True, False])
def test_a_round_wall_is_found_and_followed(local):
    slope = np.arange(1.0, 9)

    def model(x):
        return np.where((x * x).sum(axis=1) > 1, np.nan, x @ slope)

    stops = {"target": -np.linalg.norm(slope) * (0.99999 if local else 0.9), "max_evals": 10_000}
    method = gpude.Auto(local=local)
    result = minimize(model, [(-3, 3)] * 8, ineq=lambda x: (x * x).sum(axis=1) - 1, method=method, seed=0, **stops)
    assert result.status == "target"


def test_an_undefined_point_is_never_the_result():
    def model(x):
        return np.where(x[:, 0] < 0.5, np.nan, x[:, 0])

    result = minimize(model, [(0, 1)] * 2, ineq=lambda x: x[:, 0] - 0.2, max_evals=2000, seed=0)
    assert not result.feasible and result.fun == pytest.approx(0.5, abs=1e-2)
