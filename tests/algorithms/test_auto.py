"""`auto` reaches the known optima cheaply, and stops. bench/ has the full experiments."""

import numpy as np
import pytest

import gpude
from gpude.problems import get
from helpers import sphere


def errors(name, method, runs=5, **options):
    result = gpude.minimize(get(name), method=method, runs=runs, seed=0, jit=True, **options)
    return np.where(result.feasible, result.fun - get(name).best_f, np.inf)


@pytest.mark.parametrize(
    "name", [name for name in gpude.problems.names("cec2006") if name not in ("g02", "g17", "g20")]
)
def test_auto_needs_few_evaluations_on_cec2006(name):
    budget = 30_000 if name in ("g01", "g08", "g13", "g18", "g22") else 3000
    assert errors(name, "auto", tol=0, target=get(name).best_f + 1e-4, max_evals=budget).max() <= 1e-4


@pytest.mark.parametrize("name", ["pressure_vessel_discrete", "stepped_cantilever", "clutch_brake", "thrust_bearing"])
def test_auto_on_mixed_and_awkward_designs(name):
    best = get(name).best_f
    assert errors(name, "auto", tol=0, target=best * (1 + 1e-6), max_evals=100_000).max() <= 1e-6 * best


@pytest.mark.parametrize("name", ["g06", "g07", "g21"])
def test_auto_in_float32(name):
    slack = 1e-4 * abs(get(name).best_f)
    assert errors(name, "auto", dtype="float32", tol=0, target=get(name).best_f + slack, max_evals=5000).max() <= slack


def test_auto_spends_a_small_budget_well():
    assert errors("g07", "auto", max_evals=400).max() < 1e-4


def test_auto_is_unmoved_by_scale():
    problem, units, factors = get("g07"), 10.0 ** np.linspace(-6, 6, 10), 10.0 ** np.linspace(6, -6, 8)

    def model(y):
        f, g, _ = problem.evaluate(y / units)
        return f, g * factors, None

    result = gpude.minimize(gpude.Problem.joint(model, np.c_[-10 * units, 10 * units]), runs=5, seed=0, max_evals=500)
    assert np.all(result.feasible) and result.fun.max() < problem.best_f + 1e-4


@pytest.mark.parametrize(
    "function",
    [
        lambda z: abs(z).sum(1),
        lambda z: (np.floor(z + 0.5) ** 2).sum(1),
        lambda z: (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(1),
    ],
    ids=["absolute", "steps", "rastrigin"],
)
def test_the_local_phase_costs_little_where_it_cannot_help(function):
    shift, options = np.linspace(-3, 2, 10), {"runs": 7, "seed": 0, "tol": 0, "target": 1e-4, "max_evals": 100_000}
    both = [
        gpude.minimize(lambda x: function(x - shift), [(-5.12, 5.12)] * 10, method=gpude.Auto(local=on), **options)
        for on in (True, False)
    ]
    assert np.all(both[0].status == "target") and both[0].nfev.mean() < 1.5 * both[1].nfev.mean()


def test_the_default_stop_is_precise_even_at_a_kink():
    result = gpude.minimize(lambda x: abs(x - 0.3).sum(1), [(-100, 100)] * 5, seed=0)
    assert result.status == "converged" and result.fun < 1e-6 and result.nfev < 100_000


def test_a_given_population_never_grows():
    result = gpude.minimize(sphere, [(-1, 1)], pop_size=40, tol=0, max_evals=70_000, seed=0, jit=True)
    assert np.diff(result.history["nfev"]).max() == 40
