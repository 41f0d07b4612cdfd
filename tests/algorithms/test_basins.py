"""`auto` among several basins: the optima that it lists, and the scouts that start from them."""

import pickle
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import optimize

import gpude
from gpude import minimize
from gpude.algorithms._auto import archive
from gpude.algorithms._parts.step import Members
from helpers import BACKENDS, Bench, Spy, sphere

SQUARE = [(-5, 5)] * 2
HIMMELBLAU = [[3, 2], [-2.805118, 3.131312], [-3.779310, -3.283186], [3.584428, -1.848126]]


def himmelblau(x):
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2


def tilted(x):
    return himmelblau(x) + x[:, 0] + 0.3 * x[:, 1]


def test_himmelblaus_four_minima_are_listed_once_each():
    result = minimize(himmelblau, SQUARE, max_evals=5000, tol=0, runs=20, seed=0)
    for x in result.optima["x"]:
        np.testing.assert_allclose(sorted(x.tolist()), sorted(HIMMELBLAU), atol=1e-5)
    np.testing.assert_array_equal(result.optima["x"][:, 0], result.x)


@pytest.mark.parametrize(
    ("sign", "backend"), [(1, "numpy"), (-1, "numpy"), pytest.param(1, "jax", marks=pytest.mark.slow)]
)
def test_optima_are_best_first_with_the_functions_own_values(sign, backend):
    options = {"maximize": sign < 0, "max_evals": 2000, "tol": 0, "seed": 0, "backend": BACKENDS[backend]}
    result = minimize(lambda x: sign * tilted(x), SQUARE, **options)
    expected = sorted(optimize.minimize(lambda x: tilted(x[None])[0], start).fun for start in HIMMELBLAU)
    np.testing.assert_allclose(sign * result.optima["fun"], expected, atol=1e-6)
    np.testing.assert_allclose(result.optima["fun"], sign * tilted(result.optima["x"]), atol=1e-12)
    assert result.optima["fun"][0] == result.fun and not result.optima["violation"].any()


def test_optima_on_limits_are_feasible_and_local():
    def outside(x):
        return 16 - sphere(x)

    optima = minimize(tilted, SQUARE, ineq=outside, max_evals=4000, tol=0, seed=0).optima
    assert len(optima["fun"]) >= 4 and np.all(outside(optima["x"]) <= 0)
    for x, f in zip(optima["x"], optima["fun"], strict=True):
        near = x + 1e-3 * np.random.default_rng(0).normal(size=(500, 2))
        assert tilted(near[outside(near) <= 0]).min() > f - 1e-8


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.where(x.sum(axis=1) < 1, 1e10, sphere(x)),
        lambda x: np.minimum(sphere(x - 1), 9),
        lambda x: abs(x - 1).sum(axis=1) + 5 * abs(x[:, 0] - x[:, 1]),
        lambda x: sphere(x) + 1e6 * (1 - x.sum(axis=1)) ** 2,
        lambda x: np.float32(1 + (1 - x[:, 0]) ** 2 + 100 * (x[:, 1] - x[:, 0] ** 2) ** 2),
    ],
    ids=["cliff", "plateau", "kink", "penalty", "coarse valley"],
)
def test_a_place_where_a_search_only_stuck_is_no_optimum(function):
    result = minimize(function, SQUARE, max_evals=4000, tol=0, runs=4, seed=0)
    assert result.optima["fun"].shape == (4, 1)


def test_runs_that_found_fewer_are_filled_and_equal_their_own_solves():
    def function(x, share):
        return share * tilted(x) + (1 - share) * sphere(x)

    both = minimize(function, SQUARE, data=np.array([1.0, 0.0]), max_evals=2500, seed=0)
    assert np.isnan(both.optima["fun"]).sum(axis=1).tolist() == [0, 3] and both.best().optima["x"].shape == (4, 2)
    alone = minimize(function, SQUARE, data=np.array([0.0]), runs=range(1, 2), max_evals=2500, seed=0)
    np.testing.assert_array_equal(alone.optima["x"][0], both.optima["x"][1, :1])
    assert both.to_dict()["optima"]["fun"][1][1:] == [None] * 3


def test_optima_are_decoded_and_shown_by_name():
    bounds = {"gap": gpude.Real(0.01, 100, log=True), "holes": gpude.Integer(0, 9)}
    result = minimize(lambda v: (np.log10(v["gap"]) ** 2 - 1) ** 2 + (v["holes"] - 4) ** 2, bounds, seed=0)
    np.testing.assert_allclose(sorted(result.optima["x"].tolist()), [[0.1, 4], [10, 4]], rtol=1e-4)
    assert "optima  1 more:" in str(result) and ", holes = 4" in str(result)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_other_methods_keep_none():
    assert minimize(himmelblau, SQUARE, method="de", max_evals=200).optima is None


def test_the_archive_keeps_one_rough_end_of_a_neighbourhood_but_every_shown_optimum():
    step = Bench(gpude.Auto(), 20, gpude.Problem(sphere, [(0, 1)])).step
    kept = archive.empty(step, np.zeros((1, 1, 1)), 5)
    ends = [(0.5, 3, 1), (0.52, 2, 1), (0.9, 4, 0), (0.9, 4, 1), (0.88, 1, 1), (0.9001, 3.9, 0), (0.87, 5, 1)]
    for x, f, closed_in in ends:
        end = Members(np.full((1, 1, 1), x), np.full((1, 1), float(f)), np.zeros((1, 1)))
        kept = archive.admitted(step, kept, end, np.ones((1, 1), bool), np.full((1, 1), closed_in, bool))
    assert kept.entries.f[0].tolist() == [1, 2, 3.9, np.inf, np.inf]
    assert kept.settled[0].tolist() == [False, False, True, False, False]


def test_width_goes_to_scouts_where_the_populations_are_misled():
    centres = np.random.default_rng(0).uniform(-4, 4, (3, 2))

    def wells(x):  # a broad funnel of depth 0, and for each pair of variables a narrow well
        pairs = x.reshape(-1, 3, 2)
        return 4 + np.minimum(0.02 * (pairs**2).sum(axis=2), 4 * ((pairs - centres) ** 2).sum(axis=2) - 1).sum(axis=1)

    def scouting(function):
        solver = gpude.Solver([(-5, 5)] * 6, gpude.Auto(local=False), pop_size=256, max_evals=150_000, tol=0, seed=0)
        shares = []
        while not solver.done and not (shares and solver.result().fun < 1 + 1e-6):
            solver.tell(function(solver.ask()))
            shares.append(solver._solve.carry.state.explorers.turns.scouting.item())
        return solver.result().fun, max(shares)

    (fun, share), (_, in_a_funnel) = scouting(wells), scouting(lambda x: 1 + sphere(x))
    assert fun < 1 + 1e-6 and in_a_funnel < 0.15 < share


def test_a_real_variable_does_not_spoil_a_route():
    legs = 4 * np.random.default_rng(3).random((7, 7))

    def cost(v):
        return legs[v["route"][:, :-1], v["route"][:, 1:]].sum(axis=1) + (v["speed"] - 1.7) ** 2

    least = cost({"route": np.array(list(permutations(range(7)))), "speed": 1.7}).min()
    result = minimize(cost, {"route": gpude.Permutation(7), "speed": (0.5, 3)}, runs=10, max_evals=4000, seed=0)
    assert np.sum(result.fun < least + 0.01) >= 7


@pytest.mark.slow
def test_a_subset_is_hopped_and_its_weights_polished():
    n, k, rng = 20, 4, np.random.default_rng(1)
    returns = 0.5 * rng.normal(size=(60, 3)) @ rng.normal(size=(3, n)) + rng.normal(size=(60, n))
    cov, every = np.cov(returns.T), np.array(list(combinations(range(n), k)))
    exact = np.linalg.solve(cov[every[:, :, None], every[:, None, :]], np.ones((len(every), k, 1)))[..., 0]

    def risk(x):
        held, weights = x[:, :k].astype(int), x[:, k:]
        return np.einsum("ni,nij,nj->n", weights, cov[held[:, :, None], held[:, None, :]], weights)

    options = {"eq": lambda x: x[:, k:].sum(axis=1) - 1, "eq_tol": 1e-8, "runs": 6, "max_evals": 60_000, "seed": 0}
    result = minimize(risk, [gpude.Subset(n, k), *[(0, 1)] * k], **options)
    assert np.sum(result.fun < 1.001 / exact[(exact > 0).all(axis=1)].sum(axis=1).max()) >= 5


def test_a_small_grid_is_tried_best_first_and_whole():
    spy, bounds = Spy(lambda x: sphere(x - [12, 5, 14])), [gpude.Integer(0, 16)] * 3
    assert minimize(spy.function, bounds, target=0, runs=8, seed=0).nfev.max() <= 300
    assert minimize(spy, bounds, seed=0).status == "converged" and len(np.unique(spy.points, axis=0)) == 17**3
