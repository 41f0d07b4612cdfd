"""Options as people write them, and the remedy for each mistake."""

import random
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import gpude
from gpude import minimize
from gpude_problems.namespaces import namespace
from helpers import BOX, QUICK, assert_same, at_least_one, every_backend, every_method, everywhere, sphere


@everywhere
def test_x0_is_never_bettered_by_a_worse_point(where):
    x0 = [[3, 0.123, 1], [-2, 1e-3, 0]]
    result = minimize(
        lambda x: 1.0 - namespace(x).astype(x[:, 1] == 0.123, x.dtype),
        [(-2, 3), gpude.Real(1e-3, 2, log=True), gpude.Integer(0, 1)],
        x0=x0,
        **QUICK,
        **where,
    )
    assert result.fun == 0 and result.x.tolist() == x0[0]


@pytest.mark.parametrize(
    ("x0", "text"),
    [
        ([0, 5, 0], r"variable 1 .*outside"),
        ([0, 0], "wrong length"),
        ([0, np.nan, 0], "outside"),
        ([0, 0, 0.5], "allowed"),
        ("a", "numbers"),
    ],
)
def test_bad_x0(x0, text):
    with pytest.raises(ValueError, match=text):
        minimize(sphere, [(-1, 1), (-1, 1), gpude.Integer(0, 1)], x0=x0)


def test_arguments_as_people_write_them():
    expected = minimize(sphere, BOX, ineq=at_least_one, method="de", **QUICK)
    loose = {"method": "DE", "pop_size": np.int64(16), "max_evals": 1e3, "seed": np.uint8(0), "dtype": np.float64}
    assert_same(
        minimize(lambda x, k: k * sphere(x)[:, None], BOX, ineq=[lambda x, k: at_least_one(x)], args=1.0, **loose),
        expected,
    )
    assert_same(minimize(lambda x: [Fraction(v) for v in sphere(x)], BOX, ineq=at_least_one, eq=[], **loose), expected)
    assert_same(minimize(sphere, pd.DataFrame(BOX, columns=["lo", "hi"]), ineq=at_least_one, **loose), expected)
    assert_same(minimize(gpude.Problem.joint(lambda x: (sphere(x), at_least_one(x), None), BOX), **loose), expected)


@every_method
def test_one_seed_gives_one_result_and_no_global_generator_moves(method, tmp_path):
    before = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    options = {"method": method, "pop_size": 16, "max_evals": 600}
    first = minimize(sphere, BOX, **options)
    watched = {"callback": lambda result: None, "progress": True, "checkpoint": tmp_path / "run"}
    assert_same(minimize(sphere, BOX, seed=first.seed, **options, **watched), first)
    assert (
        minimize(sphere, BOX, seed=first.seed + 1, **options).history["fun"].tolist() != first.history["fun"].tolist()
        or method == "ade"
    )
    assert before == (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2])


def test_a_lambda_for_a_process_pool():
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match=r"lambda.*top level"):
        minimize(lambda x: x[:, 0], BOX, executor=pool)


@every_backend
@pytest.mark.parametrize("size", [{"pop_size": 10**11}, {"runs": 10**11}])
def test_more_than_memory_is_refused_with_an_estimate(backend, size):
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB.*lower pop_size or runs"):
        minimize(sphere, BOX, backend=backend, **size)


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda: minimize(sphere, BOX, method="atmed"), "'atmde'"),
        (lambda: gpude.problems.get("welded-beam"), "'welded_beam'"),
        (lambda: minimize(sphere, BOX, max_eval=5), "'max_evals'"),
        (lambda: minimize(sphere, BOX, popsize=5), "'pop_size'"),
        (lambda: minimize(sphere, BOX, backend="cuppy"), "'cupy'"),
        (lambda: minimize(sphere, BOX, dtype="flaot32"), "'float32'"),
        (lambda: gpude.DE(strategy="rand1"), "'rand/1'"),
        (lambda: gpude.DE(cr=0.5), "'CR'"),
        (lambda: gpude.DE(0.5), "keyword"),
        (lambda: gpude.Solver(BOX, sede=1), "'seed'"),
        (lambda: gpude.problems.names("cec"), "cec2006"),
        (lambda: gpude.study("g06", "de", run=3), "'runs'"),
        (lambda: gpude.DE(CR=2), "from 0 to 1"),
        (lambda: minimize(sphere, BOX, max_evals=10.5), "whole"),
        (lambda: minimize(sphere, BOX, runs=0), "at least 1"),
        (lambda: minimize(sphere), "bounds are missing"),
        (lambda: minimize("g07"), "problems.get"),
        (lambda: minimize(gpude.problems.get("g06"), BOX), "its own bounds"),
        (lambda: minimize(sphere, BOX, target=np.nan), "number"),
        (lambda: minimize(sphere, BOX, maximize="yes"), "True or False"),
        (lambda: minimize(sphere, BOX, on_error="ignore"), "skip"),
        (lambda: minimize(sphere, BOX, eval_timeout=3), "needs workers"),
        (lambda: minimize(sphere, BOX, workers=0), "at least 1"),
        (lambda: minimize(sphere, BOX, integrality=[1, 0, 0]), "gpude.Integer"),
        (lambda: minimize(sphere, BOX, ineq={"type": "ineq", "fun": sphere}), "constraints="),
        (lambda: minimize(lambda x: x[:, :2], BOX), "one objective"),
        (lambda: minimize(lambda x: x[:2], BOX, vectorized=False), "one objective"),
        (lambda: minimize(sphere, pd.DataFrame(np.transpose(BOX))), "two columns"),
    ],
)
def test_mistakes_name_the_remedy(call, nearest):
    with pytest.raises((ValueError, TypeError), match=nearest):
        call()


def test_a_timeout_is_told_of_both_limits():
    with pytest.raises(TypeError, match="max_time limits the whole solve, and eval_timeout each point"):
        minimize(sphere, BOX, timeout=60)


def test_a_checkpoints_other_settings_are_shown_as_they_were_typed(tmp_path):
    options = {"max_evals": 50, "seed": 0, "checkpoint": tmp_path / "run"}
    minimize(sphere, BOX, runs=2, **options)
    with pytest.raises(ValueError, match=r"runs \(2 there, range\(1, 3\) here\)"):
        minimize(sphere, BOX, runs=range(1, 3), **options)
    with pytest.raises(ValueError, match=r"auto\(local=True\) there, auto\(local=False\) here"):
        minimize(sphere, BOX, runs=2, method=gpude.Auto(local=False), **options)
