"""Islands in one process."""

import json

import numpy as np
import pytest

import gpude
from gpude import Solver, minimize
from gpude._solve import meetings
from gpude_backends.tree import named_leaves
from helpers import BACKENDS, BOX, SLOW_JAX, Spy, assert_same, at_least_one, python, sphere

G08 = gpude.problems.get("g08")
OPTIONS = {"islands": 3, "pop_size": 16, "max_evals": 6000, "seed": 1, "tol": 0}


def himmelblau(x):
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2


@pytest.mark.parametrize("backend", ["numpy", pytest.param("strict", marks=pytest.mark.slow), SLOW_JAX, "cupy"])
def test_islands_give_one_result_within_one_budget(backend):
    spy = Spy()
    options = OPTIONS | {"max_evals": 2400, "backend": BACKENDS[backend], "jit": False}
    result = minimize(spy, BOX, ineq=at_least_one, **options)
    assert result.x.shape == (3,) and result.fun == pytest.approx(0.5) and result.status == "max_evals"
    assert 2200 < result.nfev == len(spy.points) <= 2400
    feasible = spy.points[at_least_one(spy.points) <= 0]
    assert result.fun == pytest.approx(sphere(feasible).min(), rel=1e-15)
    assert (result.history["nfev"][-1], result.history["fun"][-1]) == (result.nfev, result.fun)


@pytest.mark.slow
def test_one_island_is_the_plain_search():
    assert_same(minimize(G08, **OPTIONS | {"islands": 1}), minimize(G08, **OPTIONS | {"islands": None}))


def test_at_a_meeting_every_other_island_takes_the_best_point():
    problem, options = gpude.problems.get("rastrigin", dim=8), OPTIONS | {"islands": 6}
    together, apart = Solver([(-5, 5)] * 8, **options), Solver([(-5, 5)] * 8, **options | {"islands": None, "runs": 6})
    for solver in (together, apart):
        for _ in range(meetings.meeting_after(0)):
            solver.tell(*problem.evaluate(solver.ask()))
    alone, elites = apart.result().fun, together._solve.carry.state.found.elite.f[:, 0]
    assert elites.tolist() == [alone.min() if number % 2 else own for number, own in enumerate(alone)]


def test_islands_turn_to_their_scouts_by_the_evaluations_of_all():
    def share(**options):
        solver = Solver(BOX, method=gpude.Auto(local=False), pop_size=16, seed=0, **options)
        for _ in range(2):
            solver.tell(np.ones(np.shape(solver.ask())[:-1]))
        return solver._solve.carry.state.explorers.turns.scouting

    assert share(islands=4) == pytest.approx(4 * share(runs=4)) and share(runs=4).all()


def test_what_an_island_offers_does_not_grow_with_its_population():
    def size(members):
        solver = Solver(BOX, islands=2, pop_size=members)
        solver.tell(sphere(solver.ask()))
        return sum(array.nbytes for _, array in named_leaves(meetings.offers(solver._solve.ops, solver._solve.carry)))

    assert size(200) == size(20_000) < 2000


@pytest.mark.slow
def test_islands_converge_together_and_list_the_optima_of_all():
    result = minimize(himmelblau, [(-5, 5)] * 2, islands=4, seed=0)
    assert result.status == "converged" and "independent searches" in result.message
    assert sorted(result.optima["x"].round(2).tolist()) == [[-3.78, -3.28], [-2.81, 3.13], [3, 2], [3.58, -1.85]]
    assert result.optima["x"][0].tolist() == result.x.tolist()


def test_a_target_on_one_island_ends_all():
    options = OPTIONS | {"max_evals": 10**6, "maximize": True, "target": -0.6}
    result = minimize(lambda x: -sphere(x), BOX, ineq=at_least_one, **options)
    assert result.status == "target" and result.fun >= -0.6 and result.nfev < 2000


def test_ask_and_tell_and_checkpoints_give_the_same(tmp_path):
    path, expected = tmp_path / "islands.ckpt", minimize(G08, **OPTIONS)
    for batches in (31, 32, 33):
        minimize(G08, checkpoint=path, callback=lambda result, n=batches: result.nit + 1 >= n, **OPTIONS)
    with pytest.raises(ValueError, match=r"other islands \(3 there, 4 here\)"):
        minimize(G08, checkpoint=path, **OPTIONS | {"islands": 4})
    solver = Solver.load(path)
    while not solver.done:
        solver.tell(*G08.evaluate(solver.ask()))
    assert_same(solver.result(), expected)
    assert_same(minimize(G08, checkpoint=path, **OPTIONS), expected)


def test_a_grid_is_listed_once():
    bounds = [gpude.Integer(-3, 3)] * 2
    assert_same(minimize(sphere, bounds, islands=8, seed=0), minimize(sphere, bounds, seed=0))


@pytest.mark.slow
def test_noisy_islands_report_a_mean():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: sphere(x) + rng.normal(0, 0.1, len(x)), BOX, islands=3, max_evals=30_000, seed=0)
    assert "means of" in result.message and abs(result.fun - result.x @ result.x) < 0.03 and result.nfev <= 30_000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "de"}, "only the default method keeps, and DE has none"),
        ({"runs": 2}, "cannot go with runs"),
        ({"data": np.zeros(3)}, "with data"),
        ({"islands": 0}, "islands must be"),
        ({"max_evals": 40}, "on each of 3 islands; raise max_evals or lower pop_size or use fewer islands"),
    ],
)
def test_what_cannot_go_with_islands(options, words):
    with pytest.raises(ValueError, match=words):
        minimize(sphere, BOX, **OPTIONS | options)


@pytest.mark.slow
def test_the_command_takes_islands():
    done = python("-m", "gpude", "solve", "g08", "--islands", 2, "--max-evals", 900, "--seed", 0, "--json")
    assert json.loads(done.stdout)["x"] == minimize(G08, islands=2, max_evals=900, seed=0).x.tolist()
