"""`Auto(batch_size=)`: batches as wide as the workers."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpude
from gpude import Auto, Solver, minimize
from helpers import BOX, SLOW_JAX, Spy, assert_same, at_least_one, python, sphere


def valley(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


@pytest.mark.parametrize("width", [7, 32, 300])
@pytest.mark.parametrize(
    "bounds", [[(-2, 2)] * 2, [(-2, 2)] * 20, [gpude.Permutation(9), (0, 1)]], ids=["small", "large", "arranged"]
)
def test_every_batch_has_that_width_and_few_points_twice(bounds, width):
    spy = Spy(valley)
    minimize(spy, bounds, method=Auto(batch_size=width), max_evals=24 * width, tol=0, seed=0)
    assert {len(batch) for batch in spy.batches} == {width}
    assert len(np.unique(spy.points, axis=0)) > (0.7 if len(spy.points[0]) == 10 else 0.9) * len(
        spy.points
    )  # hops repeat


@pytest.mark.slow
def test_the_width_holds_as_the_population_grows():
    spy = Spy(lambda x: np.cos(50 * x[:, 0]) + x[:, 0])
    minimize(spy, [(0, 9)], method=Auto(batch_size=13, local=False), max_evals=45_000, tol=0, seed=0)
    assert {len(batch) for batch in spy.batches} == {13}


def test_a_wider_batch_stops_after_fewer_batches():
    def batches(width):
        spy = Spy(valley)
        result = minimize(spy, [(-2, 2)] * 3, method=Auto(batch_size=width), seed=0)
        assert result.status == "converged" and result.fun < 1e-9
        return len(spy.batches)

    assert 3 * batches(64) < batches(5)


@pytest.mark.parametrize("backend", ["numpy", SLOW_JAX, "cupy"])
def test_it_solves_under_constraints(backend):
    options = {"method": Auto(batch_size=24), "target": 0.5 + 1e-6, "max_evals": 600, "backend": backend, "seed": 0}
    assert minimize(sphere, BOX, ineq=at_least_one, **options).status == "target"


@pytest.mark.slow
def test_the_result_depends_neither_on_the_workers_nor_on_who_asks(tmp_path):
    options = {"method": Auto(batch_size=6), "max_evals": 200, "runs": 2, "seed": 0}
    plain, solver = minimize(sphere, BOX, ineq=at_least_one, **options), Solver(BOX, **options)
    with ThreadPoolExecutor(9) as pool:
        assert_same(minimize(sphere, BOX, ineq=at_least_one, executor=pool, **options), plain)
    for turn in range(10**6):
        if solver.done:
            break
        x = solver.ask()
        if turn % 2:
            solver.save(tmp_path / "run")
            solver = Solver.load(tmp_path / "run")
        assert len(x) == 12
        solver.tell(sphere(x), at_least_one(x))
        if turn < 8:
            solver.save(tmp_path / "run")
            solver = Solver.load(tmp_path / "run")
    assert_same(solver.result(), plain)


def test_the_first_samples_check_still_sees_rows_that_mix():
    with pytest.raises(ValueError, match="vectorized=False"):
        minimize(lambda x: x[..., 0] + np.sum(x), BOX, method=Auto(batch_size=16), seed=0)


@pytest.mark.parametrize(
    ("workers", "options", "count"),
    [(32, {}, 1), (4, {}, 0), (32, {"method": Auto(batch_size=32)}, 0), (32, {"method": "de"}, 0), (8, {"runs": 4}, 0)],
)
def test_many_workers_without_it_are_told_once(workers, options, count):
    with ThreadPoolExecutor(workers) as pool, warnings.catch_warnings(record=True, action="always") as caught:
        minimize(sphere, BOX, executor=pool, max_evals=100, seed=0, **options)
    assert ["Auto(batch_size=32)" in str(warning.message) for warning in caught] == [True] * count


@pytest.mark.slow
def test_mistakes_name_their_cure():
    with pytest.raises(ValueError, match="at least 1"):
        Auto(batch_size=0)
    with pytest.raises(TypeError, match=r"Auto\(batch_size"):
        minimize(sphere, BOX, batch_size=8)
    assert "--pop-size" in python("-m", "gpude", "solve", "g06", "--method", "de", "--batch-size", 8).stderr
    assert "nfev  31 " in python("-m", "gpude", "solve", "g06", "--batch-size", 31, "--max-evals", 40).stdout
