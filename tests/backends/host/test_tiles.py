"""Many runs, taken a tile at a time, give the bits of the stages as they are written."""

import numpy as np
import pytest

import gpude
from gpude_backends.host import tile_tape, tiles
from gpude_backends.recent import Recent
from helpers import BOX, NAMED_METHODS, SLOW_AUTO, assert_same, at_least_one, sphere

RUNS = 23


@pytest.fixture
def plans(monkeypatch):
    """Every plan that is made, with few runs and small tiles, the last of which is not full."""
    made, plan = [], tiles._plan
    monkeypatch.setattr(tiles, "_plans", Recent(256))
    monkeypatch.setattr(tiles, "FEWEST_RUNS", RUNS)
    monkeypatch.setattr(tile_tape, "MOST_LANES", 9)
    monkeypatch.setattr(tiles, "_plan", lambda *arguments: made.append(plan(*arguments)) or made[-1])
    return made


@pytest.fixture
def compare(plans, monkeypatch):
    def compare(*problem, jits=(False, True), **options):
        monkeypatch.setattr(tiles.Tiled, "_agrees", lambda *arguments: True)  # so that it cannot hide a difference
        tiled = [gpude.minimize(*problem, jit=jit, seed=0, **options) for jit in jits]
        assert plans and all(plans)
        monkeypatch.setattr(tiles, "FEWEST_RUNS", RUNS + 1)
        whole = gpude.minimize(*problem, seed=0, **options)
        for result in tiled:
            assert_same(result, whole)
        return whole

    return compare


@pytest.mark.parametrize("method", [*NAMED_METHODS, SLOW_AUTO])
@pytest.mark.parametrize(
    ("name", "dtype"), [("g05", "float64"), pytest.param("pressure_vessel_discrete", "float32", marks=pytest.mark.slow)]
)
def test_tiles_change_no_result(compare, method, name, dtype):
    budget = 6000 if method == "auto" else 800
    compare(gpude.problems.get(name), method=method, pop_size=16, max_evals=budget, runs=RUNS, dtype=dtype)


@pytest.mark.slow
@pytest.mark.parametrize("variable", [gpude.Permutation(5), gpude.Subset(9, 5), gpude.Ordered(5, 0, 4)])
def test_tiles_change_no_result_with_groups_of_variables(compare, variable):
    def misfit(x):
        return np.cumsum((x - [3, 1, 4, 0, 2, 0.5]) ** 2, axis=1).sum(axis=1)

    compare(misfit, [variable, gpude.Real(0.1, 1, log=True)], max_evals=3000, runs=RUNS, tol=0)


def test_each_run_of_a_tile_reads_its_own_data_and_stops_by_itself(compare):
    centres = np.random.default_rng(0).uniform(-1, 1, (RUNS, 3))
    result = compare(lambda x, c: ((x - c) ** 4).sum(axis=1), BOX, data=centres, target=1e-14, max_evals=900)
    assert np.allclose(result.x, centres, atol=1e-3) and len(set(result.nfev)) > 3


def test_runs_that_have_stopped_keep_pace_and_do_no_work(plans, monkeypatch):
    def solver():
        solver = gpude.Solver(BOX, "de", pop_size=10, target=0.05, runs=RUNS, seed=0, history=True)
        for _ in range(15):
            solver.tell(sphere(solver.ask()))
        return solver

    tiled = solver()
    stopped, members = tiled.result().status == "target", tiled._solve.carry.state.members.x.copy()
    assert 0 < stopped.sum() < RUNS
    tiled.tell(sphere(tiled.ask()))
    assert np.array_equal(np.all(tiled._solve.carry.state.members.x == members, axis=(1, 2)), stopped)
    monkeypatch.setattr(tiles, "FEWEST_RUNS", RUNS + 1)
    whole = solver()
    whole.tell(sphere(whole.ask()))
    for own, expected in zip(tiled._solve.carry.ledger, whole._solve.carry.ledger, strict=True):
        assert np.array_equal(own, expected)


def test_a_loaded_solver_asks_for_the_same_points_of_stopped_runs_too(plans, tmp_path):
    solver = gpude.Solver(BOX, "de", pop_size=10, target=0.05, runs=RUNS, seed=0)
    for _ in range(15):
        solver.tell(sphere(solver.ask()))
    solver.save(tmp_path / "file")
    assert np.array_equal(gpude.Solver.load(tmp_path / "file").ask(), solver.ask()) and all(plans)


def test_a_tape_that_differs_from_its_stage_is_not_used(plans, monkeypatch):
    options, plan = {"ineq": at_least_one, "method": "jade", "max_evals": 500, "runs": RUNS, "seed": 0}, tiles._plan
    expected = gpude.minimize(sphere, BOX, **options)
    assert all(tiles._plans._entries.values())

    def spoilt(*arguments):
        made = plan(*arguments)
        made.tape.constants[:] = 0
        return made

    monkeypatch.setattr(tiles, "_plans", Recent(256))
    monkeypatch.setattr(tiles, "_plan", spoilt)
    assert_same(gpude.minimize(sphere, BOX, **options), expected)


def test_runs_too_large_for_a_tile_are_not_recorded_for_one(plans):
    gpude.minimize(sphere, [(-1, 1)] * 20, method="de", pop_size=500, max_evals=1000, runs=RUNS, seed=0)
    assert not plans
