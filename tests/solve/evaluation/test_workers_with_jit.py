"""`workers=` with `jit=True`: processes start only for what is not recorded."""

import os

import numpy as np
import pytest

import gpude
from gpude._solve.evaluation.workers import pool
from gpude.compat import differential_evolution
from helpers import BOX, assert_same

OPTIONS = {"vectorized": False, "method": "de", "pop_size": 16, "max_evals": 160, "seed": 0}


@pytest.fixture
def no_processes(monkeypatch):
    monkeypatch.setattr(pool, "_Worker", None)
    monkeypatch.setattr(os, "fork", None)


def valley(x):
    return x[0] ** 2 if x[1] > 0 else x[0] ** 2 - x[1]


def test_a_recorded_function_starts_none(no_processes):
    result = gpude.minimize(valley, BOX, workers=2, jit=True, **OPTIONS)
    assert result.jit.startswith("recorded")
    assert_same(result, gpude.minimize(valley, BOX, jit=True, **OPTIONS))


def test_nor_does_it_through_scipys_interface(no_processes):
    result = differential_evolution(valley, BOX, workers=2, updating="deferred", jit=True, rng=0)
    assert result.jit.startswith("recorded") and result.fun < 1e-9


def test_another_runs_in_workers_and_never_here():
    def simulation(x):
        return float(str(x[0])) ** 2 + 100 * (os.getpid() == here)

    here = os.getpid()
    result = gpude.minimize(simulation, BOX, workers=2, jit=True, **OPTIONS)
    assert result.jit.startswith("not recorded: test_workers_with_jit.py, line") and result.fun < 1


@pytest.mark.parametrize(("option", "value"), [("eval_timeout", 60), ("on_error", "skip")])
def test_one_that_may_hang_or_fail_is_not_even_read_here(option, value):
    def where(x):
        return x[0] ** 2 + 100 * (os.getpid() == here)

    here = os.getpid()
    result = gpude.minimize(where, BOX, workers=1, jit=True, **OPTIONS, **{option: value})
    assert option in result.jit and result.fun < 1


def test_after_a_drop_the_workers_take_over():
    def function(x):
        distance = np.sum(x**2)
        return -float(str(float(distance) + os.getpid())) if distance < 0.01 else distance

    with pytest.warns(UserWarning, match="now run as they are written"):
        result = gpude.minimize(function, BOX, workers=1, jit=True, **OPTIONS | {"max_evals": 1600})
    assert result.fun < 0 and int(-result.fun) != os.getpid()
