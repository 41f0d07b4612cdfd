"""Where a recording has no value: an error that the function raises, a `while` with no end, an arm that is left out."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from scipy.special import zeta

import gpude
from gpude.compat import differential_evolution
from helpers import BOX, SLOW_JAX, assert_same

OPTIONS = {"vectorized": False, "jit": True, "seed": 0, "method": "de", "pop_size": 16, "max_evals": 3000}
on_each_backend = pytest.mark.parametrize("backend", ["numpy", SLOW_JAX, "cupy"])


class Melted(Exception):
    pass


def melts_near_its_best(x):
    heat = np.sum((x - 0.5) ** 2)
    if heat < 1e-3:
        raise Melted(f"at {heat}")
    return heat


@on_each_backend
def test_an_uncaught_raise_reaches_the_caller(backend):
    with pytest.raises(Melted, match=r"at 0\.000"):
        gpude.minimize(melts_near_its_best, BOX, backend=backend, **OPTIONS)


@pytest.mark.parametrize("method", ["auto", "atmde"])
def test_it_does_so_from_a_constraint_and_from_one_of_many_runs(method):
    options = OPTIONS | {"method": method, "runs": 70}
    with pytest.raises(Melted):
        gpude.minimize(lambda x: np.sum((x - 0.5) ** 2), BOX, ineq=lambda x: -melts_near_its_best(x), **options)


def test_it_does_so_through_scipys_interface_but_not_where_scipy_would_not_call():
    with pytest.raises(Melted):
        differential_evolution(melts_near_its_best, BOX, jit=True, rng=0)
    outside = NonlinearConstraint(lambda x: np.sum((x - 0.5) ** 2), 0.5, np.inf)
    result = differential_evolution(melts_near_its_best, BOX, constraints=outside, jit=True, rng=0, polish=False)
    assert result.jit.startswith("recorded") and result.fun == pytest.approx(0.5, 0.05)


def test_a_failed_assert_and_an_index_out_of_range_do_so_too():
    def checked(x):
        assert abs(x[0] - 1) > 1e-3
        return abs(x[0] - 1)

    with pytest.raises(AssertionError):
        gpude.minimize(checked, BOX, **OPTIONS)
    with pytest.raises(IndexError):
        gpude.minimize(lambda x: [1, 2][int(x[0] > 2.999) * 2] - x[0], BOX, **OPTIONS)


def guarded(x):
    if x[0] > 99:
        raise Melted
    return np.sum(x**2) / x[1] ** 0


@on_each_backend
def test_a_raise_that_no_point_meets_changes_nothing(backend, tmp_path):
    whole = gpude.minimize(guarded, BOX, backend=backend, **OPTIONS)
    assert whole.jit.startswith("recorded") and whole.fun < 1e-9
    options = OPTIONS | {"backend": backend, "checkpoint": tmp_path / "run.ckpt"}
    gpude.minimize(guarded, BOX, callback=lambda result: result.nfev > 500, **options)
    assert_same(gpude.minimize(guarded, BOX, **options), whole)


def spins(x):
    level = 1.0
    while level > 0.5:
        level = level * 0.9 if x[0] < 2.5 else level
    return level + np.sum(x**2)


@pytest.mark.parametrize("backend", ["numpy", SLOW_JAX])
@pytest.mark.slow
def test_a_while_with_no_end_ranks_last_and_is_warned_of(backend):
    with pytest.warns(UserWarning, match="had not ended after 1,000,000 turns at"):
        result = gpude.minimize(spins, BOX, backend=backend, **OPTIONS | {"max_evals": 800})
    assert result.jit.startswith("recorded") and result.fun == spins(result.x) < 0.5


SPINNING = """
import numpy as np
import gpude

def slow(x):
    level = np.ones(5000)
    while x[0] > 0.9:
        level = np.sin(level) + 1
        if level[0] < 0:
            break
    return level[0]

print("begun", flush=True)
gpude.minimize(slow, [(0, 1)], vectorized=False, jit=True, pop_size=64, method="de", seed=0)
"""


@pytest.mark.slow
def test_such_a_loop_can_be_interrupted(tmp_path):
    (script := tmp_path / "spins.py").write_text(SPINNING)
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            child.stdout.readline()
            for _ in range(2):  # the first waits for the step to end
                time.sleep(1)
                child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=20)[1]
        finally:
            child.kill()


def test_a_drop_names_the_way_that_was_taken():
    def function(x):
        cost = np.sum((x - 0.5) ** 2)
        never = int(1e20 if x[0] > 99 * abs(x[1]) + 2.9999999 else 0)
        return never + int(1e20 if cost < 1e-3 else 0) + cost

    with pytest.warns(UserWarning, match=r"\(return never.*outgrows 64 bits"):
        result = gpude.minimize(function, BOX, **OPTIONS)
    assert result.fun == function(result.x) == pytest.approx(1e-3, 0.1)


def with_a_rare_arm(centre):
    def function(x):
        distance = np.sum((x - centre) ** 2)
        if np.sum((x - 0.5) ** 2) < 1e-3:
            return distance + zeta(x[0])
        return distance

    return function


def test_an_arm_that_cannot_be_recorded_counts_only_once_a_point_takes_it():
    assert gpude.minimize(with_a_rare_arm(0), BOX, **OPTIONS).jit.startswith("recorded")
    with pytest.warns(UserWarning, match="test_marks.py, line .* zeta.* No point had come that way"):
        result = gpude.minimize(with_a_rare_arm(0.5), BOX, **OPTIONS)
    assert result.fun == with_a_rare_arm(0.5)(result.x) < zeta(0.5)
