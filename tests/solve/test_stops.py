"""Budgets, limits, callbacks, exceptions and Ctrl-C."""

import os
import signal
import threading

import numpy as np
import pytest
from scipy import optimize

import gpude
from gpude import minimize
from gpude._solve.evaluation.recorded import ByRecording
from gpude._solve.state import SolveState
from helpers import BOX, QUICK, Spy, assert_same, every_method, everywhere, sphere


@pytest.mark.parametrize("change", [lambda f: f + 1000, lambda f: f * 1e-9], ids=["shifted", "scaled"])
@pytest.mark.parametrize("options", [{}, {"method": "de", "tol": 1e-8}], ids=["auto", "de"])
def test_stopping_ignores_shift_and_scale(change, options):
    result = minimize(lambda x: change(optimize.rosen(x.T)), [(-5, 5)] * 2, seed=0, **options)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@everywhere
def test_an_exception_arrives_unchanged_and_the_checkpoint_resumes(where, tmp_path):
    error, calls, options = KeyError("mine"), [], {"checkpoint": tmp_path / "run", "jit": False, **QUICK, **where}

    def fragile(x):
        calls.append(1)
        if len(calls) == 5:  # the first sample takes two calls
            raise error
        return sphere(x)

    with pytest.raises(KeyError) as caught:
        minimize(fragile, BOX, **options)
    assert caught.value is error and not hasattr(error, "__notes__") and error.result.status == "error"
    saved = gpude.Solver.load(tmp_path / "run").result()
    assert saved.history["nfev"].size == 3 and (saved.fun, saved.nfev) == (error.result.fun, error.result.nfev)
    assert_same(minimize(sphere, BOX, **options), minimize(sphere, BOX, **options | {"checkpoint": None}))


def test_the_callback_cannot_disturb_the_run():
    def vandal(result):
        result.x[:] = 9
        result.history["fun"][:] = 9
        return 17  # not True

    assert_same(minimize(sphere, BOX, callback=vandal, **QUICK), minimize(sphere, BOX, **QUICK))


@everywhere
def test_the_budget_holds_and_is_counted(where):
    spy = Spy()
    result = minimize(spy, BOX, jit=False, tol=0, **QUICK | {"max_evals": 777}, **where)
    assert 777 - 80 < result.nfev == len(spy.points) == result.history["nfev"][-1] <= 777
    assert result.status == "max_evals" and result.success


@every_method
def test_a_budget_below_the_first_sample(method):
    budget = 70 if method == "mvde" else 17
    assert budget / 2 < minimize(sphere, BOX, method=method, max_evals=budget).nfev <= budget
    with pytest.raises(ValueError, match="lower pop_size"):
        minimize(sphere, BOX, method=method, max_evals=17, pop_size=18)


def test_a_named_methods_default_budget_is_in_generations():
    assert [minimize(sphere, BOX, method="mde", pop_size=n).nit for n in (5, 9)] == [200, 200]


@everywhere
def test_time_limit_and_callback_give_the_best_so_far(where):
    seen = []
    stopped = minimize(sphere, BOX, callback=lambda r: seen.append(r) or len(seen) == 3, **QUICK, **where)
    assert (stopped.status, stopped.fun, stopped.nfev, seen[0].status) == (
        "callback",
        seen[2].fun,
        seen[2].nfev,
        "running",
    )
    timed = minimize(sphere, BOX, max_time=0, **QUICK, **where)
    assert (timed.status, timed.fun) == ("max_time", seen[0].fun)


def test_a_callback_may_answer_for_each_run():
    result = minimize(sphere, BOX, runs=3, callback=lambda r: r.fun < 0.1, method="de", **QUICK)
    assert set(result.status) == {"callback"} and result.fun.max() < 0.1 <= result.history["fun"][:, -2].max()


@every_method
@pytest.mark.usefixtures("untaped")
@pytest.mark.parametrize("moment", ["put_rows", "record"])
def test_ctrl_c_within_a_step_loses_nothing(method, moment, tmp_path, monkeypatch):
    from gpude_backends.compiled import CompiledBackend

    moment = "record" if method == "atmde" else moment
    original, calls = getattr(CompiledBackend, moment), []

    def interrupted(*arguments):
        result = original(*arguments)
        calls.append(1)
        if len(calls) == 4:
            os.kill(os.getpid(), signal.SIGINT)
        return result

    options = {"method": method, **QUICK}
    monkeypatch.setattr(CompiledBackend, moment, interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(sphere, BOX, checkpoint=tmp_path / "run", **options)
    assert caught.value.result.status == "interrupted" and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert caught.value.result.nfev == gpude.Solver.load(tmp_path / "run").result().nfev
    assert_same(minimize(sphere, BOX, checkpoint=tmp_path / "run", **options), minimize(sphere, BOX, **options))


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_second_ctrl_c_abandons_a_long_generation(threads, monkeypatch):
    """Left to its end, the batch would take minutes, and both presses would arrive as one."""
    times, run_fused, over = np.linspace(0, 4, 500_000), SolveState.run_fused, threading.Event()

    def press():
        while not over.wait(0.2):
            os.kill(os.getpid(), signal.SIGINT)

    def pressed_within(*arguments):
        threading.Thread(target=press).start()
        try:
            run_fused(*arguments)
        finally:
            over.set()

    def misfit(p):
        return np.sum(np.cos(p[0] * times))

    monkeypatch.setenv("GPUDE_THREADS", threads)
    monkeypatch.setattr(ByRecording, "values", lambda self, x, live=None: np.zeros((1, *x.shape[:2])))
    monkeypatch.setattr(SolveState, "run_fused", pressed_within)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(misfit, BOX, vectorized=False, jit=True, method="de", pop_size=20_000, max_evals=40_000)
    assert caught.value.result is None  # the step was left half done
