"""An exception carries the best so far."""

from dataclasses import dataclass

import pytest

from gpude import minimize
from helpers import BOX, sphere

QUICK = {"method": "de", "pop_size": 16, "max_evals": 400, "seed": 0}


def test_an_exception_names_its_point_and_keeps_the_best_so_far():
    seen = []

    def simulate(x):
        seen.append(x)
        return x @ x + 0 // (501 - len(seen))

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(simulate, BOX, vectorized=False, **QUICK | {"max_evals": 999})
    assert caught.value.__notes__ == [f"the objective raised this at x = {seen[-1].tolist()}"]
    assert caught.value.result.fun == min(x @ x for x in seen[:496])


@pytest.mark.parametrize("backend", ["jax", "cupy"])
def test_an_exception_within_a_compiled_step_keeps_the_best_so_far(unrecorded, backend):
    armed = []
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(
            lambda x: sphere(x) + 0 // (not armed) + 0.123,
            BOX,
            backend=backend,
            jit=True,
            callback=armed.append,
            **QUICK,
        )
    assert caught.value.result.nfev == 16


def test_an_exceptions_own_result_is_left_alone():
    @dataclass
    class Failure(Exception):
        result: str

    def fail(result):
        raise Failure("mine")

    with pytest.raises(Failure) as caught:
        minimize(sphere, BOX, callback=fail)
    assert caught.value.result == "mine"


def test_an_interrupt_shows_the_best_so_far_and_where_it_is_kept(tmp_path):
    calls = iter(range(100, -1, -1))

    def cost(design):
        if not next(calls):
            raise KeyboardInterrupt
        return 1.25 + design["wall"] ** 2

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(cost, {"wall": (-1, 2)}, x0={"wall": 0}, vectorized=False, seed=0, checkpoint=tmp_path / "run")
    (note,) = caught.value.__notes__
    assert "fun = 1.25 at wall = 0." in note and ".result" in note and str(tmp_path / "run") in note


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_functions_own_stop_iteration_keeps_its_type(vectorized):
    supply = iter(range(60))
    with pytest.raises(StopIteration) as caught:
        minimize(lambda x: x[..., 0] + 0 * next(supply), BOX, vectorized=vectorized, tol=0, seed=0)
    assert caught.value.result.status == "error"
