"""`auto` reaches the known optima cheaply, and stops. bench/ has the full experiments."""

import re
import tracemalloc

import numpy as np
import pytest
from scipy import optimize

import gpude
from gpude.algorithms._auto import gaussian
from gpude.problems import get
from helpers import BACKENDS, SLOW_JAX, Bench, Spy, sphere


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
@pytest.mark.slow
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


@pytest.mark.slow
def test_a_given_population_never_grows():
    result = gpude.minimize(sphere, [(-1, 1)], pop_size=40, tol=0, max_evals=70_000, seed=0, jit=True)
    assert np.diff(result.history["nfev"]).max() == 40


def test_with_a_large_population_every_batch_is_wide_and_is_learnt_from():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]

    def stairs(x):  # rotated and ill-conditioned, and flat to any local search
        return np.floor(1e3 * abs((x - 1) @ rotation)) ** 2 @ np.logspace(0, 4, 8)

    result = gpude.minimize(stairs, [(-5, 5)] * 8, pop_size=600, target=0, runs=5, seed=0)
    assert np.all(result.status == "target") and np.median(result.nit) < 40  # now and then a run needs a second life
    assert np.diff(result.best().history["nfev"]).min() > 600


def test_a_simple_fit_stops_soon_and_says_why():
    t = np.linspace(0, 10, 20)
    y = 5 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, 0.05, 20)
    result = gpude.minimize(
        lambda p: ((p[:, 1:] * np.exp(-p[:, :1] * t) - y) ** 2).sum(axis=1), [(0, 5), (0, 10)], seed=0
    )
    assert result.fun == pytest.approx(2 * optimize.least_squares(lambda p: p[1] * np.exp(-p[0] * t) - y, [1, 1]).cost)
    assert (
        result.nfev <= 3 * 687 and "independent searches ended at this value" in result.message
    )  # SciPy's DE takes 687


def test_searches_that_disagree_keep_it_going():
    result = gpude.minimize(get("g08"), seed=0, jit=True)
    agreed, searched = map(int, re.match(r"(\d+) of (\d+) independent", result.message).groups())
    assert 3 <= agreed < searched - 3 and result.fun == pytest.approx(get("g08").best_f)


def test_a_convex_problem_of_150_variables_stops_by_itself():
    curvature = np.linspace(1, 30, 150)
    result = gpude.minimize(lambda w: w**2 @ curvature, [(0, 1)] * 150, eq=lambda w: w.sum(axis=1) - 1, seed=0)
    assert result.fun == pytest.approx((1 - 1e-4) ** 2 / np.sum(1 / curvature), rel=1e-6)
    assert result.status == "converged" and result.nfev < 100_000


@pytest.mark.slow
def test_a_quadratic_of_800_variables_with_one_integer():
    rotation, curvature = np.linalg.qr(np.random.default_rng(0).normal(size=(800, 800)))[0], np.linspace(1, 10, 800)
    bounds = [gpude.Integer(-5, 5), *[(-5, 5)] * 799]
    tracemalloc.start()
    result = gpude.minimize(lambda x: ((x - 1) @ rotation) ** 2 @ curvature, bounds, target=1e-6, max_evals=1e5, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "target" and peak < 40 * 800**2 * 8


def test_a_search_lands_on_its_bounds():
    result = gpude.minimize(lambda x: x[:, 0] + (x[:, 1] - 0.3) ** 2 - x[:, 2], [(0, 1)] * 3, max_evals=100, seed=0)
    assert result.x[[0, 2]].tolist() == [0, 1]


def test_binaries_under_equalities():
    cost = np.random.default_rng(0).integers(1, 100, (8, 8))
    result = gpude.minimize(
        lambda x: x @ cost.ravel(),
        [gpude.Integer(0, 1)] * 64,
        eq=lambda x: np.c_[x.reshape(-1, 8, 8).sum(1), x.reshape(-1, 8, 8).sum(2)] - 1,
        runs=10,
        seed=0,
    )
    assert np.sum(result.feasible & (result.fun == cost[optimize.linear_sum_assignment(cost)].sum())) >= 9


@pytest.mark.parametrize("backend", ["numpy", "strict", SLOW_JAX, "cupy"])
def test_a_small_grid_is_listed(backend):
    spy = Spy(lambda x: sphere(x - 1))
    bounds = [gpude.Choice([0, 1, 7]), gpude.Real(1, 5, step=1, log=True), (2, 2), gpude.Subset(4, 2)]
    result = gpude.minimize(spy, bounds, backend=BACKENDS[backend], jit=False, seed=0)
    assert len(np.unique(spy.points, axis=0)) == 90 and result.nfev < 120 and result.fun == 2
    assert result.message == "All 90 points of the grid were tried, so this is the optimum."
    assert gpude.minimize(spy, bounds, max_evals=80).status == "max_evals"


def test_the_strategys_update_follows_its_equations():
    bench, n, dim = Bench(gpude.Auto(local=False), 20, gpude.Problem(sphere, [(0, 1)] * 4)), 20, 4
    rng, step = np.random.default_rng(0), bench.step
    old = bench.state.explorers.strategy.gaussian._replace(matrix=np.eye(dim) + 0.2 * rng.normal(size=(1, 1, dim, dim)))
    _, draws = gaussian.sample(step, old, n)
    f, parents = rng.random(n), np.full((1, 1, 1), gaussian.parents_among(n))
    new = gaussian.updated(step, old, gaussian.lesson(step, old, draws, np.argsort(f)[None, None], parents), parents)
    old, new, draws = (type(record)(*(array[0] for array in record)) for record in (old, new, draws))

    raw = [np.log((n + 1) / 2) - np.log(rank) for rank in range(1, n + 1)]
    good, bad = (np.array(w) / abs(sum(w)) for w in ([max(r, 0) for r in raw], [min(r, 0) for r in raw]))
    mu, z, M, eye = 1 / sum(good**2), draws.z[0, np.argsort(f)], old.matrix[0], np.eye(dim)
    c1, cs = 2 / ((dim + 1.3) ** 2 + mu), (mu + 2) / (mu + dim + 5)
    cmu = 2 * (mu - 1.75 + 1 / mu) / ((dim + 2) ** 2 + mu)
    weights, drift = good + min(1, (1 - c1 - cmu) / (dim * cmu)) * bad, good @ z
    path = np.sqrt(mu * cs * (2 - cs)) * drift
    spread = sum(w * (np.outer(row, row) - eye) for w, row in zip(weights, z, strict=True)) - cmu * np.outer(
        drift, drift
    )
    expected = M @ (eye + c1 / 2 * (np.outer(path, path) - eye) + cmu / 2 * spread)
    np.testing.assert_allclose(new.mean[0], old.mean[0] + old.sigma[0] * (M @ drift))
    np.testing.assert_allclose(new.matrix[0], expected / np.sqrt(np.sum(expected**2) / dim))
