"""A solve in shards and rounds, without a cluster: its tasks run in this process."""

import pickle
import time
from inspect import signature

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import gpude
from gpude import Solver, minimize
from gpude._solve.evaluation import recorded
from gpude._solve.minimize import read_call
from gpude._solve.referee import Fault, Referee
from gpude._solve.shards import rounds
from gpude._solve.shards.fleet import Fleet
from gpude._solve.shards.pace import RoundPace
from gpude._solve.shards.worker import Stand
from gpude._solve.storage import checkpoint
from gpude._system.cluster import Tasks
from helpers import BOX, METHODS, Spy, assert_same, at_least_one, sphere

G08 = gpude.problems.get("g08")
ISLANDS = {"islands": 5, "pop_size": 16, "max_evals": 12_000, "seed": 1, "tol": 0}


class Moving(Tasks):
    """Every round runs on another worker than the last."""

    def submit(self, function, *arguments, worker=None):
        return function(*(pickle.loads(pickle.dumps(a)) if isinstance(a, Stand) else a for a in arguments))


def in_shards(shards, *arguments, tasks=None, **options):
    given = signature(minimize).bind(*arguments, **options)
    given.apply_defaults()
    call = read_call(given.arguments)
    fleet, checkpointer = Fleet(tasks or Tasks(), call, shards), call.checkpointer(options.get("checkpoint"))
    return rounds.Rounds(fleet, checkpointer, options.get("callback"), options.get("progress", False)).run()


def stop_at(nfev):
    return lambda result: bool(np.max(result.nfev) >= nfev)


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    """So that a callback has its turns, however fast the machine."""
    planned = RoundPace.next_round

    def next_round(self, reports, time_left):
        order, nfev = planned(self, reports, time_left), min(report.nfev for report in reports if not report.is_done)
        return order | {"until_nfev": min(order["until_nfev"], nfev + 2000)}

    monkeypatch.setattr("gpude._solve.shards.pace.MOST_GROWTH", 2)
    monkeypatch.setattr(RoundPace, "next_round", next_round)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shards.ckpt"


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, id="budget"),
        pytest.param({"target": -0.0958}, id="target"),
        pytest.param({"tol": None, "max_evals": None}, id="converged", marks=pytest.mark.slow),
        pytest.param({"x0": [1.2, 4.2], "jit": True}, id="recorded", marks=pytest.mark.slow),
        pytest.param({"islands": None}, id="alone", marks=pytest.mark.slow),
    ],
)
def test_islands_in_shards_equal_the_plain_call(options):
    expected = minimize(G08, **ISLANDS | options)
    assert_same(in_shards(2, G08, **ISLANDS | options), expected)
    assert_same(in_shards(5, G08, tasks=Moving(), callback=lambda _: None, **ISLANDS | options), expected)


@pytest.mark.slow
def test_shards_that_are_dealt_anew_every_round(monkeypatch):
    monkeypatch.setattr(rounds, "DEAL", (0, 0))
    assert_same(in_shards(3, G08, **ISLANDS), minimize(G08, **ISLANDS))


def test_a_checkpoint_passes_between_shards_and_one_process(path):
    assert in_shards(2, G08, checkpoint=path, callback=stop_at(2000), **ISLANDS).status == "callback"
    minimize(G08, checkpoint=path, callback=stop_at(5000), **ISLANDS)
    stopped = in_shards(4, G08, checkpoint=path, callback=stop_at(7000), **ISLANDS | {"seed": None})
    assert Solver.load(path).result().nfev == stopped.nfev < 11_000
    assert_same(minimize(G08, checkpoint=path, **ISLANDS), minimize(G08, **ISLANDS))


@pytest.mark.parametrize("method", [m if m == "de" else pytest.param(m, marks=pytest.mark.slow) for m in METHODS])
def test_runs_that_have_ended_are_saved_in_one_batch_with_the_others(method, path):
    def floored(x, floor):
        return sphere(x) + floor

    options = {"data": [0, 9, 0], "target": 5, "method": method, "max_evals": 30_000, "seed": 0, "tol": 0}
    in_shards(3, floored, BOX, checkpoint=path, callback=stop_at(8000), **options)
    assert Solver.load(path).result().status.tolist() == ["target", "running", "target"]
    assert_same(minimize(floored, BOX, checkpoint=path, **options), minimize(floored, BOX, **options))


@pytest.mark.slow
def test_shards_that_went_different_ways_are_saved_apart_and_go_on(path):
    rng = np.random.default_rng(0)

    def partly_noisy(x, noise):
        return sphere(x) + noise * rng.normal(size=len(x))

    options = {"data": [0, 0.1], "max_evals": 4000, "seed": 0, "tol": 0, "checkpoint": path}
    before = in_shards(2, partly_noisy, BOX, callback=stop_at(500), **options)
    assert len(checkpoint.read(path).parts) == 2
    with pytest.raises(ValueError, match="a plain minimize"):
        Solver.load(path)
    after = minimize(partly_noisy, BOX, **options)
    assert np.all(after.nfev > 3500) and after.fun[0] <= before.fun[0] and "means of" in after.message[1]


@pytest.mark.slow
def test_a_time_limit_stops_all_shards_at_one_clock(path):
    def slow(x):
        time.sleep(0.002)
        return sphere(x)

    options = ISLANDS | {"max_evals": 10**9, "checkpoint": path}
    result = in_shards(2, slow, BOX, max_time=0.3, **options)
    assert result.status == "max_time" and Solver.load(path).result().nfev == result.nfev


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_carries_the_result_so_far_and_the_checkpoint_goes_on(error, path):
    calls = []

    def fragile(x):
        calls.append(1)
        if len(calls) == 120:
            raise error
        return sphere(x)

    with pytest.raises(error) as caught:
        in_shards(2, fragile, BOX, checkpoint=path, **ISLANDS)
    result = caught.value.result
    assert result.status == ("error" if error is ZeroDivisionError else "interrupted") and result.fun < 1e-9
    assert_same(in_shards(3, sphere, BOX, checkpoint=path, **ISLANDS), minimize(sphere, BOX, **ISLANDS))


@pytest.mark.slow
def test_a_shard_whose_first_sample_fails_whole_goes_on_as_among_the_others():
    def narrow(x):
        return sphere(x) + 0 // int(np.all(x[:, 0] > 2.8))

    options = ISLANDS | {"max_evals": 1000, "on_error": "skip"}
    with pytest.warns(UserWarning, match="a point failed"):
        expected = minimize(narrow, BOX, **options)
    with pytest.warns(UserWarning, match="a point failed") as warnings:
        assert_same(in_shards(5, narrow, BOX, **options), expected)
    assert len(warnings) == 1


def test_only_the_failure_of_every_shard_raises():
    def fragile(x, fails):
        return x @ x + 1 // int(not fails)

    options = {"vectorized": False, "on_error": "skip", "ineq": lambda x, _: 9 - x[0], "max_evals": 100, "seed": 0}
    with pytest.warns(UserWarning, match="a point failed"):
        assert in_shards(2, fragile, BOX, data=[0, 1], **options).nfail.tolist()[0] == 0
        with pytest.raises(ZeroDivisionError):
            in_shards(2, fragile, BOX, data=[1, 1], **options)


@pytest.mark.filterwarnings("error::UserWarning")
def test_runs_that_keep_feasible_has_ruled_out_so_far_move_and_resume_unchanged(path):
    gate = NonlinearConstraint(lambda x: sphere(x - 3), -np.inf, 4, keep_feasible=True)
    arguments, options = (sphere, [(-5, 5)] * 3), {"constraints": gate, "runs": 4, "max_evals": 300, "seed": 0}
    expected = minimize(*arguments, **options)
    assert_same(in_shards(4, *arguments, tasks=Moving(), **options), expected)
    assert np.isnan(minimize(*arguments, checkpoint=path, callback=lambda _: True, **options).fun).any()
    assert_same(minimize(*arguments, checkpoint=path, **options), expected)


def test_a_shard_that_moves_evaluates_nothing_again():
    spy = Spy()
    assert in_shards(2, spy, BOX, tasks=Moving(), **ISLANDS | {"max_evals": 4000}).nfev == len(spy.points)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["jax", "cupy"])
def test_shards_move_with_functions_that_are_part_of_a_step(backend, unrecorded):
    options = ISLANDS | {"islands": None, "runs": 2, "method": "de", "max_evals": 900, "backend": backend, "jit": True}
    assert_same(in_shards(2, G08, tasks=Moving(), callback=lambda _: None, **options), minimize(G08, **options))


@pytest.mark.slow
def test_a_process_records_the_functions_once(monkeypatch):
    made, record = [], recorded.record_model
    monkeypatch.setattr(recorded, "record_model", lambda *arguments: made.append(1) or record(*arguments))
    result = in_shards(3, sphere, BOX, ineq=at_least_one, jit=True, tasks=Moving(), **ISLANDS)
    assert result.jit.startswith("recorded") and made == [1]


@pytest.mark.slow
def test_islands_all_drop_a_recording_that_one_has_seen_refuted(monkeypatch):
    def refuted(self):
        return Fault("of a test") if self.solve.options.runs[0] == 0 else None

    monkeypatch.setattr(Referee, "_fault_nearby", refuted)
    with pytest.warns(UserWarning, match="because of a test"):
        result = in_shards(2, sphere, BOX, ineq=at_least_one, jit=True, callback=lambda _: None, **ISLANDS)
    assert result.fun == pytest.approx(0.5) and result.status == "max_evals" and "dropped" in result.jit


@pytest.mark.slow
def test_noise_that_one_island_sees_is_raced_on_all():
    rng = np.random.default_rng(0)

    class FirstCopyIsQuiet(Tasks):
        def pack(self, plan, code=None):
            if plan.call.options.runs[0] == 0:
                calls = []
                quiet = gpude.Problem(lambda x: calls.append(1) or noisy(x, len(calls) > 30), BOX)
                plan.call.problem._functions = quiet._functions
            return super().pack(plan)

    def noisy(x, size=1):
        return 1 + sphere(x) + size * rng.normal(0, 0.3, len(x))

    result = in_shards(2, noisy, BOX, tasks=FirstCopyIsQuiet(), **ISLANDS)
    assert "means of" in result.message and result.fun > 0.85
