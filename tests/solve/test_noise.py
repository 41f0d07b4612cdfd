"""Under noise `auto` averages, and reports a mean that its choice has not biased."""

import re

import numpy as np
import pytest

import gpude
from gpude import Solver, minimize
from helpers import BOX, SLOW_JAX, Spy, assert_same, at_least_one, sphere


def noisy(function, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: function(x) + rng.normal(0, deviation, len(x))


def stated(message):
    count, error = re.search(r"means of ([\d,]+) further .* standard error of (\S+)\.", message).groups()
    return int(count.replace(",", "")), float(error)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mean_is_unbiased_and_its_standard_error_is_true(sign):
    result = minimize(noisy(lambda x: sign * sphere(x), 1), BOX, runs=60, max_evals=2000, maximize=sign < 0, seed=0)
    misses = (result.fun - sign * sphere(result.x)) / [stated(message)[1] for message in result.message]
    assert abs(misses.mean()) < 3 / 60**0.5 and 0.75 < misses.std() < 1.35
    assert np.median(sphere(result.x)) < 0.15 and np.all(result.history["fun"][:, -1] == result.fun)


@pytest.mark.slow
def test_the_result_is_the_mean_of_the_last_evaluations_and_a_noiseless_limit_stays_exact():
    table = gpude.Evaluations()
    result = minimize(noisy(sphere, 0.1), BOX, ineq=at_least_one, max_evals=1500, evaluations=table, seed=0)
    count, error = stated(result.message)
    assert np.all(table.x[-count:] == result.x) and result.fun == pytest.approx(table.fun[-count:].mean())
    assert error == pytest.approx(table.fun[-count:].std(ddof=1) / count**0.5, rel=0.05)
    assert result.feasible and result.ineq == at_least_one(result.x[None]) and sphere(result.x[None]) < 0.7
    assert result.optima["fun"].tolist() == [result.fun] and len(table) <= result.nfev <= 1500


@pytest.mark.slow
def test_a_noisy_limit_is_met_in_truth():
    result = minimize(sphere, BOX, ineq=noisy(at_least_one, 0.1), runs=10, max_evals=6000, seed=0)
    assert (
        np.all(at_least_one(result.x) < 0.02) and np.median(result.fun) < 0.5 * (1 + 3 * 0.1) ** 2
    )  # three deviations inside


@pytest.mark.parametrize(
    ("bounds", "function"),
    [
        ([gpude.Integer(-20, 30)] * 3, sphere),
        ([gpude.Integer(-3, 6)] * 2, sphere),
        ([gpude.Permutation(7)], lambda x: abs(x - np.arange(7)).sum(axis=1)),
    ],
    ids=["integers", "grid", "permutation"],
)
def test_the_true_optimum_of_a_discrete_space_wins(bounds, function):
    assert function(minimize(noisy(function, 0.7), bounds, max_evals=4000, seed=0).x[None]) == 0


def test_noise_that_generous_bounds_hide_at_first_is_seen_later():
    result = minimize(noisy(sphere, 0.1), [(-1e5, 1e5)] * 2, max_evals=3000, seed=0)
    assert abs(result.fun - sphere(result.x[None])) < 4 * stated(result.message)[1] and abs(result.x).max() < 0.1


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("elsewhere", [np.nan, 1e9])
def test_noise_is_seen_although_the_checks_point_shows_none(elsewhere, table):
    function = noisy(sphere, 0.1)
    options = {"max_evals": 1000, "seed": 0, "evaluations": gpude.Evaluations() if table else None}
    checked = Solver(BOX, max_evals=1000, seed=0).ask()[-1]
    result = minimize(lambda x: np.where(abs(x - checked).max(axis=1) < 1.2, elsewhere, function(x)), BOX, **options)
    assert stated(result.message)


def test_noise_that_a_whole_batch_shares_gives_no_standard_error():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: sphere(x) + rng.normal(), BOX, method=gpude.Auto(batch_size=64), max_evals=600, seed=0)
    assert "error is unknown" in result.message


def test_a_target_just_out_of_reach_is_not_met_by_luck():
    assert set(minimize(noisy(sphere, 1), BOX, target=-0.2, runs=20, max_evals=1500, seed=0).status) == {"max_evals"}


def test_only_a_mean_meets_a_target():
    result = minimize(noisy(sphere, 0.1), BOX, target=0.1, seed=0)
    assert result.status == "target" and result.fun <= 0.1 and stated(result.message)


@pytest.mark.slow
def test_it_stops_by_itself():
    assert minimize(noisy(sphere, 0.1), BOX[:1], seed=0).status == "converged"


def test_a_time_limit_ends_with_a_race(monkeypatch):
    spy = Spy(noisy(sphere, 0.1))  # each point takes a second
    for module in ("state", "averaging"):
        monkeypatch.setattr(f"gpude._solve.{module}.monotonic", lambda: sum(map(len, spy.batches)))
    result = minimize(spy, BOX, max_time=280, seed=0)
    assert (
        result.status == "max_time" and stated(result.message) and np.any(np.all(spy.points[-50:] == result.x, axis=1))
    )


@pytest.mark.parametrize("backend", ["numpy", SLOW_JAX, "cupy"])
def test_points_that_sometimes_fail_are_averaged_over_the_rest(backend):
    rng = np.random.default_rng(1)

    def flaky(x):
        return np.nan if rng.random() < 0.1 else x @ x + rng.normal(0, 0.1)

    result = minimize(flaky, BOX, vectorized=False, max_evals=500, backend=backend, seed=0)
    assert abs(result.fun - result.x @ result.x) < 5 * stated(result.message)[1]


@pytest.mark.parametrize("reach", [1, 1e5], ids=["at once", "late"])
@pytest.mark.slow
def test_a_solver_that_is_saved_at_every_step_equals_the_plain_call(reach, tmp_path):
    options = {"bounds": reach * np.array(BOX), "max_evals": 450, "history": True, "seed": 0}
    solver, function, turn = Solver(**options), noisy(sphere, 0.1), 0
    while not solver.done:
        x = solver.ask() if (turn := turn + 1) % 2 else None
        solver.save(tmp_path / "run")
        solver = Solver.load(tmp_path / "run")
        solver.tell(function(solver.ask() if x is None else x))
    function = noisy(sphere, 0.1)
    plain = minimize(lambda x: function(x[None])[0], vectorized=False, **options)
    assert_same(solver.result(), plain)
    assert stated(plain.message)


@pytest.mark.slow
def test_a_finished_run_goes_on_with_a_larger_budget(tmp_path):
    function = noisy(sphere, 0.1)
    counts = [
        stated(minimize(function, BOX, max_evals=budget, checkpoint=tmp_path / "run", seed=0).message)[0]
        for budget in (200, 200, 3000)
    ]
    assert counts[0] == counts[1] < counts[2]


def test_a_named_method_says_that_its_value_is_the_luckiest():
    assert "luckiest" in minimize(noisy(sphere, 1), BOX, method="de", max_evals=200, seed=0).message
