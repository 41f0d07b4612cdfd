"""A method's stages as tapes give the bits of the stages as they are written."""

import _thread
import threading

import pytest

import gpude
from gpude_backends.host import replay
from gpude_backends.recent import Recent
from helpers import BOX, assert_same, every_method, sphere


@pytest.fixture
def plans(monkeypatch):
    """Every plan that is made, from the second call of its stage."""
    made, plan = [], replay._plan
    monkeypatch.setattr(replay, "_plans", Recent(256))
    monkeypatch.setattr(replay, "PLAIN_CALLS", 1)
    monkeypatch.setattr(replay, "_plan", lambda *arguments: made.append(plan(*arguments)) or made[-1])
    monkeypatch.setattr(replay.Replay, "_agrees", lambda *arguments: True)  # so that it cannot hide a difference
    return made


@every_method
@pytest.mark.parametrize(
    ("name", "dtype"),
    [("g05", "float64"), pytest.param("pressure_vessel_discrete", "float32", marks=pytest.mark.slow)],
)
def test_taped_and_fused_steps_change_no_result(method, name, dtype, plans, request):
    problem = gpude.problems.get(name)
    options = {"method": method, "pop_size": 20, "max_evals": 2500, "runs": 2, "seed": 0, "dtype": dtype}
    taped, fused = (gpude.minimize(problem, jit=jit, **options) for jit in (False, True))
    assert len(plans) >= 3 and all(plans)
    request.getfixturevalue("untaped")
    written = gpude.minimize(problem, **options)
    assert_same(taped, written)
    assert_same(fused, written)


def test_a_tape_that_differs_from_its_stage_is_not_used(monkeypatch):
    options, plan = {"method": "de", "max_evals": 2000, "seed": 0}, replay._plan
    expected = gpude.minimize(sphere, BOX, **options)

    def spoilt(*arguments):
        made = plan(*arguments)
        return made._replace(constants=made.constants * 0)

    monkeypatch.setattr(replay, "_plans", Recent(256))
    monkeypatch.setattr(replay, "_plan", spoilt)
    assert_same(gpude.minimize(sphere, BOX, **options), expected)


def test_short_solves_earn_their_tapes_together(plans, monkeypatch):
    monkeypatch.setattr(replay, "PLAIN_CALLS", 25)
    monkeypatch.setattr(replay, "PLAIN_SECONDS", float("inf"))
    results, counts = [], []
    for _ in range(4):
        results.append(gpude.minimize(sphere, BOX, method="de", pop_size=10, max_evals=110, seed=0))  # ten steps
        counts.append(len(plans))
        assert_same(results[-1], results[0])
    assert counts == [0, 0, 2, 2]  # `ask` and `tell`


def test_solvers_side_by_side_plan_a_stage_once(plans):
    solvers = [gpude.Solver(BOX, method="de", pop_size=10, seed=0) for _ in range(5)]
    for solver in solvers * 4:
        solver.tell(sphere(solver.ask()))
    assert len(plans) == 2  # `ask` and `tell`


def test_a_small_population_runs_many_generations_in_one_call(plans, monkeypatch):
    calls, repeat = [], replay.repeat
    monkeypatch.setattr(replay, "repeat", lambda *arguments: calls.append(1) or repeat(*arguments))
    result = gpude.minimize(sphere, BOX, method="de", pop_size=10, max_evals=50_000, jit=True, seed=0)
    assert result.nit == 4999 and len(calls) < 100


def test_ctrl_c_stops_a_fused_solve_with_a_true_result():
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        gpude.minimize(sphere, BOX, method="de", max_evals=10**13, jit=True, history=False)
    result = caught.value.result
    assert result.fun == sphere(result.x[None])[0] and result.nfev == 50 * (result.nit + 1)
