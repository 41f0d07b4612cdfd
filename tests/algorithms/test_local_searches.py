"""`auto`'s local searches where a function is coarse, kinked, winding or large, and the stop that they bring."""

import numpy as np
import pytest
from scipy import optimize

import gpude
from gpude import minimize
from gpude.algorithms._auto import gaussian_limited, sqp, sqp_limited
from helpers import Bench, sphere


@pytest.mark.parametrize("report", [np.float32, np.vectorize(lambda v: float(f"{v:.6g}"))], ids=["float32", "printed"])
def test_outputs_with_few_digits_cost_few_more_evaluations(report):
    def drag(x):
        return 0.02 + 0.01 * (sphere(x - 0.4) + 3 * sphere(np.diff(x, axis=1) - 0.1))

    def lift(x):
        return 0.3 * x[:, 0] + 0.2 * x[:, 2] + 0.2 * x[:, 4] * x[:, 5]

    limit = {"type": "ineq", "fun": lambda x: lift(x[None]) - 0.4}
    least = optimize.minimize(lambda x: drag(x[None])[0], [0.5] * 6, constraints=limit, tol=1e-14).fun
    options = {"ineq": lambda x: 0.4 - report(lift(x)), "target": 1.001 * least, "max_evals": 2000}
    assert np.median(minimize(lambda x: report(drag(x)), [(0, 1)] * 6, runs=7, seed=0, **options).nfev) < 300


@pytest.mark.parametrize("size", [1e-6, 1e-10])
def test_a_fine_feature_is_not_taken_for_noise(size):
    result = minimize(lambda x: np.hypot(1, x[:, 0] / size - 1), [(0, 1)], runs=30, seed=0, max_evals=2500)
    assert result.fun.max() < 1 + 1e-6


@pytest.mark.slow
def test_ripples_far_from_zero_are_told_apart():
    result = minimize(lambda x: (x[:, 0] - 2020) ** 2 / 10 - np.cos(2 * np.pi * x[:, 0]), [(0, 3000)], runs=20, seed=0)
    np.testing.assert_allclose(result.fun, -1)


@pytest.mark.slow
def test_hits_count_however_many_searches_ended_elsewhere():
    t = np.linspace(0, 10, 60)
    y = 2 * np.sin(3.3 * t + 0.4) + np.random.default_rng(0).normal(0, 0.3, 60)

    def misfit(p):
        return ((p[:, :1] * np.sin(p[:, 1:2] * t + p[:, 2:]) - y) ** 2).sum(axis=1)

    result = minimize(misfit, [(0, 5), (0, 6), (-2, 2)], runs=8, seed=0)
    np.testing.assert_allclose(result.fun, optimize.minimize(lambda p: misfit(p[None])[0], [2, 3.3, 0.4]).fun)
    assert np.median(result.nfev) < 8000 and all(" of " in message for message in result.message)


def test_an_exact_fit_stops_soon():
    t = np.linspace(0, 5, 20)
    y = 3 * np.exp(-0.7 * t) + 1
    result = minimize(lambda p: sphere(p[:, :1] * np.exp(-p[:, 1:2] * t) + p[:, 2:] - y), [(0, 5)] * 3, runs=5, seed=0)
    assert result.fun.max() < 1e-16 and np.median(result.nfev) < 3000


@pytest.mark.slow
def test_ends_on_kinks_bring_the_stop():
    prices, total = np.random.default_rng(0).uniform(20, 200, 12), np.tril(np.ones((12, 12)))
    rows = np.c_[total * 0.92, -total / 0.92]
    right = optimize.linprog(np.r_[prices, -prices], np.r_[rows, -rows], np.full(24, 40), bounds=(0, 25)).fun

    def charge(x):
        return abs(np.cumsum(np.where(x > 0, 0.92 * x, x / 0.92), axis=1)) - 40

    result = minimize(lambda x: x @ prices, [(-25, 25)] * 12, ineq=charge, seed=0, max_evals=150_000)
    assert result.status == "converged" and result.fun == pytest.approx(right, rel=1e-6)


def test_a_search_follows_a_rippled_limit():
    def warped(x):  # monotone, but its slope ripples at every scale
        return x * np.exp(0.07 * np.sin(10 * np.log(abs(x) + 1e-300)))

    weights = np.logspace(0, 4, 6)
    options = {"ineq": lambda x: -warped(x) @ weights, "target": weights.sum() * (1 + 1e-9), "max_evals": 4000}
    result = minimize(lambda x: (warped(x) + 1) ** 2 @ weights, [(-4, 5)] * 6, runs=5, seed=0, tol=0, **options)
    assert np.sum(result.status == "target") >= 4


def test_the_limited_model_is_bfgs_on_its_last_steps():
    rng, n, step = np.random.default_rng(0), 12, Bench(gpude.Auto(), 20).step
    steps, inverse = rng.normal(size=(sqp.MEMORY, n)), np.eye(n) / 3
    changes = steps * np.linspace(1, 9, n)
    for s, y in zip(steps[::-1], changes[::-1], strict=True):
        turn = np.eye(n) - np.outer(s, y) / (s @ y)
        inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
    model = np.concatenate([np.full((1, n), 3.0), steps, changes])[None, None]
    found = sqp_limited.inverse_times(step, model, np.ones((1, 1, n), bool), np.eye(n)[None, None])
    np.testing.assert_allclose(found[0, 0], inverse, atol=1e-12)


def test_the_limited_strategy_applies_its_stretches_in_turn():
    rng, dim = np.random.default_rng(0), 9
    directions, z = rng.normal(size=(4, dim)), rng.normal(size=(5, dim))
    expected = z
    for j, v in enumerate(directions):
        rate = 1 / (1.5**j * dim)
        expected = (1 - rate) * expected + rate * np.outer(expected @ v, v)
    found = gaussian_limited.stretched(Bench(gpude.Auto(), 20).step, directions[None, None], z[None, None])
    np.testing.assert_allclose(found[0, 0], expected)


def test_a_bowl_of_4001_variables():
    centre = np.random.default_rng(0).uniform(-0.5, 0.5, 4001)
    result = minimize(
        lambda x: ((x - centre) ** 2).sum(axis=1), [(-1, 1)] * 4001, target=1e-3, max_evals=15_000, seed=0
    )
    assert result.status == "target"


@pytest.mark.slow
def test_a_limited_model_finds_the_active_limits_and_bounds(monkeypatch):
    monkeypatch.setattr("gpude.algorithms._auto.sqp.MOST_DENSE_UNDER_LIMITS", 1000)
    centre = np.random.default_rng(0).uniform(-0.2, 1, 1200)
    shift = optimize.brentq(lambda s: np.clip(centre - s, 0, 1).sum() - 300, 0, 1)
    least = np.sum((np.clip(centre - shift, 0, 1) - centre) ** 2)
    options = {"ineq": lambda x: x.sum(axis=1) - 300, "target": least * (1 + 1e-6), "max_evals": 60_000, "seed": 0}
    assert minimize(lambda x: ((x - centre) ** 2).sum(axis=1), [(0, 1)] * 1200, **options).status == "target"


@pytest.mark.slow
def test_the_limited_strategy_learns_a_valley(monkeypatch):
    monkeypatch.setattr("gpude.algorithms._auto.gaussian.MOST_DENSE", 10)
    monkeypatch.setattr("gpude.algorithms._auto.turns.drawn", lambda step, turns: step.full(1, 1))
    axis = np.linalg.qr(np.random.default_rng(0).normal(size=(61, 1)))[0][:, 0]

    def cigar(x):
        return 1e4 * ((x - 1) ** 2).sum(axis=1) - (1e4 - 1) * ((x - 1) @ axis) ** 2

    options = {"method": gpude.Auto(local=False), "pop_size": 17, "target": 1e-6, "max_evals": 60_000, "tol": 0}
    assert minimize(cigar, [(-5, 5)] * 61, seed=0, **options).status == "target"
