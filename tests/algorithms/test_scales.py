"""No tolerance comes from far away: "converged" means the minimum, however generous the bounds or large the penalty."""

import numpy as np
import pytest
from scipy import optimize

import gpude
from helpers import sphere
from smooth_problems import draw


def outcomes(numbers, runs):
    """Whether each run converged. One that says so must be at the minimum."""
    converged = []
    for number in numbers:
        case = draw(number)
        with np.errstate(all="ignore"):
            result = gpude.minimize(case.problem, runs=runs, seed=number, max_evals=50_000, history=False)
        claims = result.status == "converged"
        errors = np.where(result.feasible, result.fun - case.least, np.inf) / case.unit
        assert np.all(abs(errors[claims]) <= 1e-6), f"{case.label}: {errors}"
        converged += claims.tolist()
    return converged


@pytest.mark.slow
def test_converged_means_the_minimum():
    assert np.mean(outcomes(range(11), runs=2)) >= 0.9


@pytest.mark.slow
def test_converged_means_the_minimum_and_nearly_all_runs_converge():
    assert np.mean(outcomes(range(440), runs=2)) >= 0.95


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_valley_in_a_generous_box(dtype):
    result = gpude.minimize(lambda x: optimize.rosen(x.T), [(-1e6, 1e6)] * 3, runs=2, seed=0, dtype=dtype)
    assert set(result.status) == {"converged"} and result.fun.max() < 1e-6


def test_a_minimum_far_from_the_origin_is_polished():
    result = gpude.minimize(lambda x: sphere(x - 1e9 - 0.3), [(-2e9, 2e9)] * 4, runs=4, seed=0)
    assert set(result.status) == {"converged"} and result.fun.max() < 1e-9


def test_integers_in_a_generous_range():
    bounds = [gpude.Integer(-(10**9), 10**9), (-1e9, 1e9)]
    result = gpude.minimize(lambda x: sphere(x - 7.25), bounds, runs=2, seed=0)
    np.testing.assert_allclose(result.fun, 0.25**2, atol=1e-9)


@pytest.mark.parametrize("method", ["de", "jade"])
def test_tol_is_a_share_of_the_points_size(method):
    result = gpude.minimize(lambda x: sphere(x - 3), [(-1e9, 1e9)] * 2, method=method, tol=1e-6, seed=0)
    assert result.status == "converged" and abs(result.x - 3).max() < 1e-5


@pytest.mark.parametrize("options", [{}, {"method": "de", "tol": 1e-8}], ids=["auto", "de"])
def test_a_penalty_that_hides_everything_is_not_convergence(options):
    def hidden(x):
        return np.where(sphere(x - 0.5) < 1e-12, 0, 1e20)

    assert gpude.minimize(hidden, [(-1, 1)] * 3, max_evals=10_000, seed=0, **options).status == "max_evals"


def test_a_constant_objective_asks_only_for_a_feasible_point():
    result = gpude.minimize(lambda x: 0 * x[:, 0], [(-1, 1)] * 2, ineq=lambda x: x[:, 0] - 2, seed=0)
    assert result.status == "converged" and result.nfev < 10_000


def test_a_noisy_function_still_stops():
    rng = np.random.default_rng(0)
    result = gpude.minimize(lambda x: sphere(x - 1) + rng.normal(0, 0.01, len(x)), [(-5, 5)] * 2, seed=0)
    assert result.status == "converged" and "ended at this value" not in result.message


@pytest.mark.parametrize("highest", [1, pytest.param(1e4, marks=pytest.mark.slow)])
def test_a_rate_that_is_too_high_to_matter_is_no_minimum(highest):
    times = np.linspace(0, 18_000, 20)

    def misfit(x):
        return np.sum((x[:, :1] * np.exp(-times * x[:, 1:]) - 2 * np.exp(-times / 3600)) ** 2, axis=1)

    assert gpude.minimize(misfit, [(0, 10), (0, highest)], runs=4, seed=0, max_evals=10_000).fun.max() < 1e-6


def test_a_minimum_that_a_difference_steps_over_is_mostly_found():
    result = gpude.minimize(lambda x: np.hypot(1, x[:, 0] / 1e-12 - 1), [(0, 1)], runs=20, seed=0, max_evals=5000)
    assert np.mean(result.fun < 1 + 1e-6) >= 0.8  # the probes are random; without them no run gets there


@pytest.mark.slow
def test_lives_that_all_end_elsewhere_in_a_valley_do_not_converge():
    result = gpude.minimize(
        lambda x: x.sum(axis=1) + 1e9 * (sphere(x) - 2) ** 2, [(-5, 5)] * 2, runs=4, seed=0, max_evals=120_000
    )
    assert np.all((result.status != "converged") | (result.fun < -2 + 1e-6))


def test_a_plateau_that_is_the_lowest_value_seen_may_be_the_minimum():
    result = gpude.minimize(lambda x: np.maximum(0, x.sum(axis=1) - 1.9), [(0, 1)] * 2, seed=0)
    assert result.status == "converged" and result.nfev < 10_000


@pytest.mark.parametrize("outside", [1e9, np.nan])
def test_a_grids_best_point_gets_a_second_look(outside):
    rng = np.random.default_rng(0)

    def cost(x):
        return np.where(x.sum(axis=1) > 6, outside, sphere(x - 3) + rng.normal(0, 3, len(x)))

    assert not any("optimum" in gpude.minimize(cost, [gpude.Integer(0, 9)] * 2, seed=s).message for s in range(5))
