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
