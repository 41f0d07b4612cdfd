"""Ask and tell."""

import numpy as np
import pytest

import gpude
from gpude import Solver, minimize
from helpers import BACKENDS, BOX, METHODS, assert_same, at_least_one, sphere

G05 = gpude.problems.get("g05")
BOUNDS = np.c_[G05.lower, G05.upper]
OPTIONS = {"pop_size": 20, "max_evals": 1500, "seed": 3}


def drive(solver):
    while not solver.done:
        solver.tell(*G05.evaluate(solver.ask()))
    return solver.result()


@pytest.mark.parametrize("runs", [None, 3])
@pytest.mark.parametrize("method", METHODS)
def test_ask_and_tell(method, runs):
    options = {"method": method, "runs": runs, "target": 5300, "eq_tol": 30, **OPTIONS}
    assert_same(drive(Solver(BOUNDS, **options)), minimize(G05, **options))


@pytest.mark.parametrize("backend", ["strict", "jax", "cupy"])
@pytest.mark.slow
def test_ask_and_tell_on_other_backends(backend):
    options = {"method": "jde", "backend": BACKENDS[backend], **OPTIONS, "max_evals": 200}
    solver = Solver(BOX, **options)
    while not solver.done:
        x = solver.ask()
        solver.tell(sphere(x), [at_least_one(x)])
    assert_same(solver.result(), minimize(sphere, BOX, ineq=at_least_one, jit=False, **options))


def test_misuse_leaves_the_solver_usable():
    solver = Solver(BOUNDS, **OPTIONS)
    for call, text in ((lambda: solver.tell([1.0]), r"ask\(\) first"), (solver.result, "no result yet")):
        with pytest.raises(RuntimeError, match=text):
            call()
    solver.tell(*G05.evaluate(solver.ask()))
    x = solver.ask()
    f, g, h = G05.evaluate(x)
    x[:] = 0
    with pytest.raises(RuntimeError, match="twice"):
        solver.ask()
    for values, text in (
        ((f[1:], g, h), r"expected shape \(4,\)"),
        ((f, g), "same constraints"),
        ((f, g[:3], h), "ineq has shape"),
    ):
        with pytest.raises(ValueError, match=text):
            solver.tell(*values)
    with pytest.raises(TypeError, match="truth"):
        solver.tell(f, g > 0, h)
    solver.tell(f, g, h)
    assert_same(drive(solver), minimize(G05, **OPTIONS))
    with pytest.raises(RuntimeError, match="done"):
        solver.ask()
