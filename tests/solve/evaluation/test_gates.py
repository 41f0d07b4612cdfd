"""SciPy's `keep_feasible`: nothing else is called at a point that violates such a constraint."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpude
from gpude import minimize
from gpude_problems.namespaces import to_numpy
from helpers import BOX, QUICK, Spy, assert_same, everywhere, sphere

SHARES = [(0, 1)] * 8
WHOLE = LinearConstraint(np.ones(8), ub=1, keep_feasible=True)  # one 40,320th of the box


def blend(x):
    assert np.all(x.sum(axis=-1) <= 1 + 1e-15)
    return ((x - 0.3) ** 2).sum(axis=-1), [0.3 - x[..., 0]], None, {"first": x[..., 0]}


@everywhere
def test_the_other_functions_get_only_the_points_that_pass(where):
    objective, other = Spy(), Spy(lambda x: x[:, 2] - 0.5)
    gate = NonlinearConstraint(lambda x: x[:, 0] + x[:, 1], 1, np.inf, keep_feasible=True)
    result = minimize(objective, BOX, ineq=other, constraints=gate, jit=True, **QUICK | {"max_evals": 300} | where)
    points = to_numpy(objective.points)
    assert np.all(points[:, 0] + points[:, 1] >= 1) and len(points) < result.nfev and "keep_feasible" in result.jit
    assert np.array_equal(points, other.points) and result.feasible
    np.testing.assert_allclose(result.ineq, [result.x[2] - 0.5, 1 - result.x[0] - result.x[1]], atol=1e-12)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_tiny_region_is_found_however_the_points_are_evaluated(vectorized):
    problem = gpude.Problem.joint(blend, SHARES, constraints=WHOLE, vectorized=vectorized)
    options, table = {"target": 7 * 0.2**2 + 1e-6, "max_evals": 1000, "seed": 0}, gpude.Evaluations()
    result = minimize(problem, **options)
    with ThreadPoolExecutor(3) as pool:
        spread = minimize(problem, executor=pool, evaluations=table, **options)
    assert (result.status, result.nfail) == ("target", 0) and spread.fun == pytest.approx(result.fun, abs=1e-6)
    was_called = np.isfinite(table.fun)
    assert np.array_equal(table.extras["first"][was_called], table.x[was_called, 0]) and not was_called.all()


def test_a_named_method_starts_within_a_tiny_region():
    problem = gpude.Problem.joint(blend, SHARES, constraints=WHOLE)
    assert minimize(problem, method="jade", pop_size=30, max_evals=3000, seed=0).fun < 0.35


def test_each_run_keeps_its_data_and_its_bounds():
    bounds = np.array([[(0, 1)] * 8, [(0.1, 1)] * 8])
    options = {"data": [0.01, 0.11], "constraints": WHOLE, "max_evals": 600, "seed": 0}
    result = minimize(lambda x, c: ((x - c[:, None]) ** 2).sum(axis=1), bounds, **options)
    np.testing.assert_allclose(result.x, [[0.01] * 8, [0.11] * 8], atol=1e-5)


def test_only_the_rows_with_the_flag_are_gates_and_never_an_equality():
    spy = Spy()
    rows = LinearConstraint(np.eye(3), [1, 0.5, -1], [2, 1, -1], keep_feasible=[True, False, True])
    result = minimize(spy, BOX, constraints=rows, max_evals=500, seed=0)
    assert np.all(abs(spy.points[:, 0] - 1.5) <= 0.5) and np.any(spy.points[:, 1] < 0.5)
    assert result.fun == pytest.approx(2.25, abs=1e-3)


def test_a_gate_guards_the_later_ones():
    def logarithm(x):
        assert np.all(x.sum(axis=1) <= 1 + 1e-15)
        return np.log(1.5 - x.sum(axis=1))

    gates = [WHOLE, NonlinearConstraint(logarithm, 0, np.inf, keep_feasible=True)]
    result = minimize(lambda x: -x.sum(axis=1), SHARES, constraints=gates, max_evals=2000, seed=0)
    assert result.fun == pytest.approx(-0.5, abs=1e-3)


def test_gates_that_hold_everywhere_change_nothing():
    def solve(keep):
        return minimize(sphere, BOX, constraints=LinearConstraint([1, 1, 1], ub=99, keep_feasible=keep), **QUICK)

    assert_same(solve(True), solve(False))


def test_gates_that_nothing_passes_say_so():
    never = LinearConstraint(np.ones(8), ub=-1, keep_feasible=True)
    with pytest.raises(ValueError, match="no point was found that meets the constraints with keep_feasible"):
        minimize(gpude.Problem.joint(blend, SHARES, constraints=never), max_evals=200, seed=0)
    with pytest.warns(UserWarning, match="no point was found"):
        assert minimize(sphere, SHARES, constraints=never, max_evals=200, seed=0).status == "no_finite_value"
