"""Every method on every backend."""

import numpy as np
import pytest

import gpude
from helpers import BACKENDS, METHODS, SLOW_JAX, assert_same

RUNS = 3


def awkward(x):
    """Undefined on part of the box. Only some runs start with a feasible point."""
    a, b, c, d = (x[:, j] for j in range(4))
    return (a - 1) ** 2 + b * c + (d + 3) ** 0.5, [a * a + b * b - 1.5, 0.4 - a * c], [a + 0.5 * d - 0.3]


PROBLEM = gpude.Problem.joint(awkward, [(-2, 3), (-1, 2), gpude.Integer(-3, 2), (-4, 4)], eq_tol=0.4)


def solve(method, **options):
    budget = {"auto": 136, "mvde": 544, "ade": 416}.get(method, 320)
    with np.errstate(invalid="ignore"):
        return gpude.minimize(
            PROBLEM, method=method, **{"pop_size": 16, "max_evals": budget, "runs": RUNS, "seed": 7, **options}
        )


@pytest.mark.parametrize(
    "backend",
    ["strict", pytest.param("jax", marks=pytest.mark.slow), "cupy", "cupy jit", "cupy float32", "cupy jit float32"],
)
@pytest.mark.parametrize("method", METHODS)
def test_backends_agree(method, backend):
    dtype = "float32" if "float32" in backend else "float64"
    # With seed 7, the repeated point gives JADE a trial equal to its parent, and XLA's last bit decides that tie.
    options = {"dtype": dtype, "seed": 8 if method == "jade" else 7}
    expected = solve(method, **options)
    found = solve(method, backend=BACKENDS[backend.split()[0]], jit=True if "jit" in backend else None, **options)
    # Finite differences magnify rounding. So `auto` is compared over its first steps, and where it converges.
    records = [0, 1, 2, 3, -1] if method == "auto" else slice(None)
    tolerance = {"float64": (1e-9, 1e-5), "float32": (1e-5, 1e-3)}[dtype][method == "auto"]
    assert found.nit.min() >= 4
    for name, column in expected.history.items():
        np.testing.assert_allclose(found.history[name][:, records], column[:, records], rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(found.x, expected.x, rtol=tolerance, atol=100 * tolerance)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("method", METHODS[1:])
def test_kernels_give_the_reference_run_bit_for_bit(method, dtype):
    assert_same(solve(method, dtype=dtype, max_evals=1500), solve(method, dtype=dtype, max_evals=1500, backend=np))


@pytest.mark.parametrize("backend", ["numpy", "cupy"])
@pytest.mark.parametrize("method", METHODS)
def test_a_run_of_a_batch_equals_that_run_alone(method, backend):
    options = {"backend": backend, "max_evals": 3000 if backend == "numpy" else 400, "target": 0.5}
    batch = solve(method, **options)
    for k in (0, 2):
        assert_same(solve(method, runs=range(k, k + 1), **options).best(), batch._one(k))
    assert len(set(batch.fun)) == RUNS


def test_runs_of_auto_stay_apart_through_restarts_and_stops():
    problem = gpude.problems.get("g13")
    batch = gpude.minimize(problem, runs=3, seed=2)
    assert len(set(batch.nfev)) > 1
    assert_same(gpude.minimize(problem, seed=2), batch._one(0))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["strict", "jax", "cupy"])
def test_auto_goes_through_all_its_phases(backend, monkeypatch):
    from gpude.algorithms._auto import timetable as _timetable

    monkeypatch.setattr("gpude.algorithms._auto.turns.DRIFT_EVALUATIONS", 1)
    monkeypatch.setattr("gpude.algorithms._auto.turns.FASTEST_DRIFT", 1)
    for name, value in {"_opening_iterations": lambda _: 16, "EPOCH_GENERATIONS": -35, "GROWTHS": 1}.items():
        monkeypatch.setattr(_timetable, name, value)
    monkeypatch.setattr(_timetable, "epochs", _timetable.epochs.__wrapped__)
    problem, local = gpude.problems.get("g06"), backend != "jax"  # JAX takes seconds to compile each local phase
    options = {"method": gpude.Auto(local=local), "max_evals": 1700, "seed": 0, "dtype": "float32", "tol": 0}
    found, expected = (
        gpude.minimize(problem, backend=BACKENDS[backend], jit=True, **options),
        gpude.minimize(problem, **options),
    )
    assert 45 in np.diff(found.history["nfev"])  # the population has grown
    assert found.x.dtype == np.float32
    assert found.fun == pytest.approx(expected.fun, rel=1e-3)


@pytest.mark.parametrize("backend", [SLOW_JAX, "cupy"])
def test_when_a_device_is_polled_changes_nothing(backend):
    options = {"backend": backend, "jit": True, "target": 0.6, "max_evals": 3000}
    rarely, always = solve("de", **options), solve("de", **options, callback=lambda result: None)
    assert "target" in rarely.status and len(set(rarely.nfev)) > 1
    assert_same(rarely, always)
    assert rarely.nfev.tolist() == solve("de", target=0.6, max_evals=3000).nfev.tolist()
