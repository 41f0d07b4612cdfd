"""What users' functions may return and do, and what is refused."""

import math

import numpy as np
import pytest

import gpude
from gpude import minimize
from gpude_problems.namespaces import namespace
from helpers import (
    BOX,
    QUICK,
    assert_same,
    at_least_one,
    every_backend,
    everywhere,
    sphere,
)


@every_backend
@pytest.mark.parametrize("dim", [3, 16])  # 16 makes the batch square
@pytest.mark.parametrize("role", ["fun", "ineq"])
@pytest.mark.parametrize(
    "one_point", [lambda x: x[0, ...] ** 2 + x[1, ...], lambda x: namespace(x).sum(x**2)], ids=["index", "sum"]
)
def test_a_one_point_function_is_never_misread(backend, dim, role, one_point):
    functions = {"fun_or_problem": one_point} if role == "fun" else {"fun_or_problem": sphere, "ineq": one_point}
    with pytest.raises(ValueError, match=r"returned shape \(\d*,?\).*expected shape \(1[3-6],\).*vectorized=False"):
        minimize(bounds=[(0, 1)] * dim, method="de", backend=backend, **functions, **QUICK)


def test_a_one_point_function_that_raises_gets_a_hint():
    with pytest.raises(TypeError) as caught:
        minimize(lambda x: math.sin(x[0]), BOX)
    assert "vectorized=False" in caught.value.__notes__[0]


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("wrong", "text"),
    [
        (lambda v: v > 0, "truth"), (lambda v: [v, v > 0], "truth"), (lambda v: v * 1j, "complex"),
        (lambda v: None, "return statement"), (lambda v: "1.5", "text"), (lambda v: {"g": v}, "dict"),
    ],
)  # fmt: skip
def test_only_real_numbers_are_accepted(wrong, text, vectorized):
    with pytest.raises(TypeError, match=f"ineq returned.*{text}"):
        minimize(lambda x: x[..., 0], BOX, ineq=lambda x: wrong(x[..., 0]), vectorized=vectorized)


@every_backend
def test_truth_values_are_refused_on_every_backend(backend):
    with pytest.raises(TypeError, match="truth"):
        minimize(lambda x: x[:, 0] > 0, BOX, backend=backend, method="de", **QUICK)


def test_only_real_numbers_are_accepted_among_others_too():
    with pytest.raises(TypeError, match="truth"):
        minimize(sphere, BOX, ineq=lambda x: [[a - 1, b > 0] for a, b, _ in x.tolist()], max_evals=50)


def test_a_changing_number_of_constraints():
    calls = []
    with pytest.raises(ValueError, match="changed from"):
        minimize(sphere, BOX, ineq=lambda x: calls.append(1) or [x[:, 0]] * len(calls))


@pytest.mark.parametrize("count", [2, 16])  # 16 makes the result square
@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.column_stack,
        tuple,
        iter,
        lambda g: np.array(g).T.tolist(),
        lambda g: list(np.array(g).T),
        lambda g: [np.column_stack(g[:-1]), g[-1]],
    ],
)
def test_constraints_in_every_common_layout(form, count):
    def limits(x):
        return [k / count - x[:, k % 3] for k in range(count)]

    assert_same(
        *(minimize(sphere, BOX, ineq=ineq, method="de", **QUICK) for ineq in (lambda x: form(limits(x)), limits))
    )


@every_backend
def test_one_point_functions_on_every_backend(backend):
    one_point = gpude.Problem(lambda x: sphere(x[None]), BOX, lambda x: 1 - x[0] - x[1], vectorized=False)
    found = minimize(one_point, method="de", backend=backend, **QUICK)
    np.testing.assert_allclose(found.x, minimize(sphere, BOX, ineq=at_least_one, method="de", **QUICK).x, rtol=1e-9)


@everywhere
def test_functions_may_write_to_keep_and_reuse_arrays(where):
    kept, buffers = [], {}

    def shared(x, values):
        out = buffers.setdefault(x.shape[0], namespace(x).empty(x.shape[0], dtype=x.dtype))
        out[...] = values
        kept.append((x, x * 1))
        return out

    def careless(x):
        values = sphere(x)
        x -= 100
        return shared(x, values)

    options = {"jit": False, **QUICK, **where}
    found = minimize(careless, BOX, ineq=lambda x: shared(x, at_least_one(x)), **options)
    assert_same(found, minimize(sphere, BOX, ineq=at_least_one, **options))
    assert all(bool(namespace(x).all(x == then)) for x, then in kept)
