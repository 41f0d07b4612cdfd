"""SciPy's constraint objects and dicts."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import gpude
from gpude import minimize
from helpers import BACKENDS, BOX, SLOW_JAX, assert_same

OPTIONS = {"max_evals": 600, "seed": 0}


def cost(x):
    return x[..., 0] ** 2 + x[..., 1] ** 2 + x[..., 2] ** 2


def three(x):
    return [x[..., 0] * x[..., 1], x[..., 2] + x[..., 0], x[..., 1]]


CASES = {
    "nonlinear": (
        NonlinearConstraint(three, [0.5, 0.25, -np.inf], [2, 0.25, 1.5]),
        lambda x: [0.5 - three(x)[0], three(x)[0] - 2, three(x)[2] - 1.5],
        lambda x: three(x)[1] - 0.25,
    ),
    "one limit for all": (NonlinearConstraint(three, 0.5, np.inf), lambda x: [0.5 - v for v in three(x)], None),
    "linear": (
        [LinearConstraint([0, 0, 2], 1, 1), LinearConstraint(sparse.csr_array([[1.0, 0, 0]]), lb=1)],
        lambda x: 1 - x[..., 0],
        lambda x: 2 * x[..., 2] - 1,
    ),
    "bounds": (Bounds([1, -np.inf, -np.inf], [np.inf, np.inf, -1]), lambda x: [1 - x[..., 0], x[..., 2] + 1], None),
    "dicts": (
        [
            {"type": "eq", "fun": lambda x: x[..., 2] - 0.5},
            {"type": "ineq", "fun": lambda x, a: x[..., 0] - a, "args": (1,)},
        ],
        lambda x: -(x[..., 0] - 1),
        lambda x: x[..., 2] - 0.5,
    ),
}


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_they_give_what_the_equal_ineq_and_eq_give(name, vectorized):
    constraints, ineq, eq = CASES[name]
    found = minimize(cost, BOX, constraints=constraints, vectorized=vectorized, **OPTIONS)
    assert_same(found, minimize(cost, BOX, ineq=ineq, eq=eq, vectorized=vectorized, **OPTIONS))
    assert found.feasible


@pytest.mark.parametrize("backend", ["strict", SLOW_JAX, "cupy"])
def test_other_backends(backend):
    options = {"constraints": [CASES["nonlinear"][0], *CASES["linear"][0]], "method": "de", **OPTIONS}
    np.testing.assert_allclose(
        minimize(cost, BOX, backend=BACKENDS[backend], **options).x, minimize(cost, BOX, **options).x
    )


def test_they_join_a_models_own_and_named_variables():
    limits = [{"type": "ineq", "fun": lambda v: v["b"] - 1}, LinearConstraint([[1, 0]], 2, 2)]
    problem = gpude.Problem.joint(
        lambda v, shift: (v["a"], v["a"] - shift, v["b"] - 5), {"a": (0, 9), "b": (0, 9)}, constraints=limits, args=(7,)
    )
    assert [part.tolist() for part in problem.evaluate({"a": 3, "b": 4})] == [[3], [[-4, -3]], [[-1, 1]]]


@pytest.mark.parametrize(
    ("constraints", "text"),
    [
        (cost, "ineq="),
        ({"type": "le", "fun": cost}, "'ineq' or 'eq'"),
        (LinearConstraint([1, 2], 0, 1), "3 variables"),
        ([NonlinearConstraint(cost, 2, 1)], r"nothing can meet constraints\[0\]"),
        (NonlinearConstraint(three, [0, 0], 1), "3 values a point, but has 2"),
    ],
)
def test_mistakes(constraints, text):
    with pytest.raises((TypeError, ValueError), match=text):
        minimize(cost, BOX, constraints=constraints)
