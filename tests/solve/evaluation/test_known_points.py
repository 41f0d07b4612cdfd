"""With `evaluations=`, no evaluation is lost or made twice."""

import os
import signal
import subprocess
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import gpude
from gpude import Evaluations, minimize
from helpers import BOX, QUICK, Spy, assert_same, at_least_one, everywhere, python, sphere


def repeats(points):
    return len(points) - len(np.unique(points, axis=0))


@everywhere
def test_the_table_holds_what_the_functions_gave_and_the_search_is_the_same(where):
    spy, table = Spy(), Evaluations()
    options = QUICK | {"max_evals": 200, "ineq": at_least_one, "jit": False, "maximize": True} | where
    result = minimize(spy, BOX, evaluations=table, **options)
    assert np.array_equal(table.x, spy.points) and len(table) == result.nfev <= 200 and repeats(table.x) == 1
    np.testing.assert_allclose(np.c_[table.fun, table.ineq], np.c_[sphere(table.x), at_least_one(table.x)], atol=1e-12)
    plain = minimize(sphere, BOX, **options).history["fun"]
    assert np.array_equal(result.history["fun"][: len(plain)], plain) and result.history["nfev"][-1] == result.nfev


@pytest.mark.parametrize(
    ("bounds", "cost"),
    [
        ([gpude.Integer(0, 15)] * 4, lambda x: ((x - [3, 11, 7, 2]) ** 2).sum()),
        ([gpude.Permutation(8)], lambda x: np.abs(x - np.arange(8)).sum()),
        ([gpude.Subset(20, 5)], lambda x: np.sin(1.7 * x).sum()),
    ],
)
def test_a_budget_on_a_discrete_space_goes_to_new_points(bounds, cost):
    calls = []
    options = {"vectorized": False, "max_evals": 400, "tol": 0, "seed": 0, "evaluations": Evaluations()}
    result = minimize(lambda x: calls.append(x) or cost(x), bounds, **options)
    assert repeats(calls) == 1 and 350 < result.nfev == len(calls) <= 400


def test_a_run_that_finds_no_new_point_stops():
    table, options = Evaluations(), {"method": "de", "pop_size": 8, "max_evals": 10**9, "seed": 0}
    result = minimize(sphere, [gpude.Integer(-2, 2)] * 2, evaluations=table, **options)
    assert (result.status, result.fun) == ("converged", 0) and "already known" in result.message and len(table) <= 26


@pytest.mark.parametrize("options", [{}, {"method": "jade"}, {"runs": 3}, {"dtype": "float32"}], ids=str)
def test_known_points_seed_the_search_and_cost_nothing(options, tmp_path):
    path, box = tmp_path / "seen.csv", [*BOX[:2], gpude.Real(-3, 1, step=0.1)]
    first = minimize(sphere, box, max_evals=150, evaluations=path, **{"seed": 0} | options)
    spy, known = Spy(), Evaluations(path)
    rows = len(known)
    second = minimize(spy, box, max_evals=150, evaluations=known, **{"seed": 0} | options)
    assert np.all(np.atleast_2d(second.history["fun"])[:, 0] <= np.min(first.fun))
    assert len(spy.points) - 1 == len(known) - rows == np.sum(second.nfev) and repeats(known.x) <= 2
    assert len(spy.batches[0]) == 1 and np.all(np.diff(second.history["nfev"]) >= 0)


def test_earlier_work_is_added_in_any_form(tmp_path):
    design = {"metal": gpude.Choice(["steel", "brass"]), "wall": (1, 8), "order": gpude.Permutation(3)}
    table = Evaluations(tmp_path / "seen.csv")
    table.add({"wall": 1.0, "metal": "brass", "order": [2, 0, 1]}, 1.0)
    table.add(
        [{"metal": "tin", "wall": 2, "order": (0, 1, 2)}, {"metal": "steel", "wall": 0, "order": (0, 1, 2)}], [0, 0]
    )
    table.add({"metal": "steel", "wall": [3, 4], "order": np.array([[0, 1, 2], [0, 0, 0]])}, [3, -9])
    table.add(pd.read_csv(tmp_path / "seen.csv").iloc[:1, :5], [1.0])
    with pytest.warns(UserWarning, match=r"\['tin'\] under 'metal'"):
        result = minimize(lambda v: v["wall"], design, vectorized=False, max_evals=8, evaluations=table, seed=0)
    assert result.x.tolist() == [1, 1, 2, 0, 1] and table.x[0].tolist() == ["brass", 1, 2, 0, 1]
    table.add(result.x, result.fun)
    assert table.x[-1].tolist() == table.x[0].tolist()


@pytest.mark.parametrize("name", [None, "seen.csv"])
def test_plain_points_take_the_names_of_the_first_solve(name, tmp_path):
    table = Evaluations(name and tmp_path / name)
    table.add([[0, 0], [1, 1]], [0, 2])
    bounds = {"fun": (-1, 2), "b": (-1, 2)}
    assert minimize(lambda v: v["fun"] ** 2 + v["b"] ** 2, bounds, max_evals=8, evaluations=table).fun == 0


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (([[1, 2]], [1, 2]), "one point a row"),
        (([1, 2, 3], 1), "3 variables, but the table has 2"),
        (([1, 2], "low"), "fun must be numbers"),
        (([1, np.nan], 1), "not finite"),
        (([[1, 2]] * 3, [1, 2, 3], [1, 2]), r"ineq has shape \(2,\)"),
        (([1, 2], 1, [3]), "columns for 0 inequalities"),
        (({"a": 1, "b": 2}, 1), "other variables"),
    ],
)
def test_a_mistake_in_add_changes_nothing(arguments, text):
    table = Evaluations()
    table.add([0, 0], 0)
    with pytest.raises((TypeError, ValueError), match=text):
        table.add(*arguments)
    assert len(table) == 1


def test_rounded_values_only_seed_the_search():
    table = Evaluations()
    table.add([[1.0005], [1.001]], [1.0, 1.0])
    with pytest.warns(UserWarning, match="values are rounded"):
        result = minimize(sphere, [(1.0005, 3)], max_evals=8, evaluations=table, seed=0)
    assert result.fun == 1.0005**2


def fails(x):
    raise OSError("no licence")


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (lambda x: np.nan * sphere(x), "now give no value"),
        (fails, "now fail .*no licence"),
        (lambda x: sphere(x) + np.random.default_rng().normal(9, 0.01, len(x)), "now give [89]"),
    ],
)
def test_a_table_is_refused_if_its_best_point_now_fails_or_is_off_beyond_any_noise(changed, cause):
    minimize(sphere, BOX, max_evals=60, evaluations=(table := Evaluations()), seed=0)
    rows = len(table)
    with pytest.raises(ValueError, match=cause):
        minimize(changed, BOX, on_error="skip", evaluations=table)
    assert len(table) == rows


def test_one_failure_of_the_check_is_forgiven():
    minimize(sphere, BOX, max_evals=60, evaluations=(table := Evaluations()), seed=0)
    calls = iter([fails])
    assert minimize(lambda x: next(calls, sphere)(x), BOX, on_error="skip", max_evals=60, evaluations=table).nfail == 0


@pytest.mark.slow
def test_huge_values_elsewhere_hide_no_change():
    bounds, table = [gpude.Integer(-(10**6), 10**6)] * 2, Evaluations()
    minimize(lambda x: sphere(x) + 1, bounds, max_evals=400, evaluations=table, seed=0)
    with pytest.warns(UserWarning, match="it has 1 where the functions now give 11"):
        assert minimize(lambda x: sphere(x) + 11, bounds, max_evals=400, evaluations=table, seed=0).fun == 11


@pytest.mark.slow
def test_a_table_that_a_spreadsheet_cut_to_ten_digits_is_still_believed(tmp_path):
    options = {"ineq": at_least_one, "max_evals": 200, "evaluations": tmp_path / "seen.csv", "seed": 0}
    minimize(sphere, BOX, **options)
    pd.read_csv(tmp_path / "seen.csv").to_csv(tmp_path / "seen.csv", float_format="%.10g", index=False)
    with warnings.catch_warnings(action="error"):
        assert minimize(sphere, BOX, **options).fun == pytest.approx(0.5)


@pytest.mark.slow
def test_a_noisy_function_is_no_changed_one():
    rng, table = np.random.default_rng(0), Evaluations()
    for _ in range(2):
        rows = len(table)
        result = minimize(lambda x: sphere(x) + rng.normal(size=len(x)), BOX, max_evals=300, evaluations=table, seed=0)
        assert "noisy" in result.message and result.nfev - 3 <= len(table) - rows <= result.nfev


@pytest.mark.filterwarnings("ignore:a point failed")
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("spread", ["here", "threads", pytest.param("workers", marks=pytest.mark.slow)])
def test_extras_and_failures_join_the_table_wherever_they_are_evaluated(vectorized, spread):
    def reporting(x):
        if np.any(x[..., 0] > 2):
            raise KeyError("mesh")
        return x[..., 0] ** 2, {"double": 2 * x[..., 0], "mesh": "fine", "job": 2**60, "none": None}

    table, options = Evaluations(), {"vectorized": vectorized, "on_error": "skip", "max_evals": 90, "seed": 0}
    with ThreadPoolExecutor(3) as pool:
        where = {"here": {}, "threads": {"executor": pool}, "workers": {"workers": 2}}[spread]
        result = minimize(reporting, BOX, evaluations=table, **where, **options)
    assert_same(result, minimize(reporting, BOX, evaluations=Evaluations(), **options))
    works = table.x[:, 0] <= 2
    assert np.array_equal(np.isnan(table.fun), ~works) and result.nfail == np.sum(~works) > 0
    assert np.array_equal(table.extras["double"][works], 2 * table.x[works, 0]) and "none" not in table.extras
    assert set(table.extras["mesh"][works]) == {"fine"} and set(table.extras["job"][works]) == {str(2**60)}


@pytest.mark.parametrize("vectorized", [True, False])
def test_without_a_table_extras_are_dropped_and_with_one_nothing_is_recorded(vectorized):
    def cost(x):
        return x[..., 0] ** 2, {"double": 2 * x[..., 0], "mesh": "fine"}

    options = {"vectorized": vectorized, "jit": True, "max_evals": 60, "seed": 0}
    assert minimize(cost, BOX, **options).jit.startswith("recorded")
    assert "a table of evaluations" in minimize(cost, BOX, evaluations=Evaluations(), **options).jit


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_solve_that_is_cut_short_goes_on_where_it_was(error, tmp_path):
    calls, files = [], {"evaluations": tmp_path / "seen.csv", "checkpoint": tmp_path / "run"}

    def cost(x):
        if len(calls) == 77 and error not in cut:
            cut.append(error)
            raise error
        calls.append(x)
        return x @ x

    cut, options = [], {"vectorized": False, "method": "de", "pop_size": 10, "target": 1e-2, "seed": 0}
    with pytest.raises(error) as caught:
        minimize(cost, BOX, **files, **options)
    assert len(Evaluations(files["evaluations"])) == 77
    assert error is ZeroDivisionError or "seen.csv" in caught.value.__notes__[0]
    result, whole = minimize(cost, BOX, **files, **options), minimize(lambda x: x @ x, BOX, **options)
    assert result.x.tolist() == whole.x.tolist() and repeats(calls) == 2  # the first sample's check, and the table's


def test_what_a_table_cannot_go_with_is_refused(tmp_path):
    with pytest.raises(TypeError, match="data="):
        minimize(sphere, BOX, data=[1, 2], evaluations=Evaluations())
    with pytest.raises(TypeError, match=r"gpude\.Evaluations, or the path"):
        minimize(sphere, BOX, evaluations=500)
    with pytest.raises(ValueError, match="a file of its own"):
        minimize(sphere, BOX, evaluations=tmp_path / "a", checkpoint=tmp_path / "a")
    with pytest.raises(FileNotFoundError, match="create it first"):
        Evaluations(tmp_path / "no" / "seen.csv")


@pytest.mark.slow
def test_the_command_keeps_a_table(tmp_path):
    done = python("-m", "gpude", "solve", "g06", "--max-evals", 60, "--seed", 0, "--evaluations", tmp_path / "seen.csv")
    assert f"nfev  {len(Evaluations(tmp_path / 'seen.csv'))} in" in done.stdout


KILLED = """
import os, sys, time, numpy as np, gpude
def cost(x):
    time.sleep(0.01 + 0.02 * abs(np.sin(1e3 * x[0])))
    with open("finished", "a") as log:
        log.write(f"{x.tolist()}\\n")
    return (x**2 - 10 * np.cos(6 * x)).sum()
gpude.minimize(cost, [(-5, 4)] * 4, vectorized=False, tol=0, seed=0, evaluations="seen.csv", **eval(sys.argv[1]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"checkpoint": "run", "workers": 3}], ids=str)
def test_twenty_kills_cost_only_the_points_that_were_running(options, tmp_path):
    log, rng, running = tmp_path / "finished", np.random.default_rng(0), options.get("workers", 1)
    log.touch()
    for _ in range(20):
        before = len(log.read_text().splitlines())
        with subprocess.Popen([sys.executable, "-c", KILLED, repr(options)], cwd=tmp_path) as solve:
            while len(log.read_text().splitlines()) < before + 4 and solve.poll() is None:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.5))
            os.kill(solve.pid, signal.SIGKILL)
        assert solve.returncode == -signal.SIGKILL
        time.sleep(0.3 * (running > 1))  # for the workers to notice
        kept = set(map(str, Evaluations(tmp_path / "seen.csv").x.tolist()))
        assert len(set(log.read_text().splitlines()[before:]) - kept) <= running
    twice = sum(count - 1 for count in Counter(log.read_text().splitlines()).values())
    assert len(kept) > 200 and twice <= 20 * (running + 2)
