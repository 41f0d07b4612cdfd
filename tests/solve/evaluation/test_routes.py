"""Executors, and an instance of `data` for each run."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import gpude
from gpude import minimize
from helpers import BACKENDS, BOX, METHODS, SLOW_JAX, assert_same

G05 = gpude.problems.get("g05")
BOUNDS = np.c_[G05.lower, G05.upper]
OPTIONS = {"pop_size": 20, "max_evals": 1500, "seed": 3}


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("method", METHODS)
def test_executors(method, processes):
    options = {"method": method, "runs": 2, **OPTIONS, "max_evals": 400}
    expected = minimize(G05, **options)
    assert_same(minimize(G05, executor=processes, **options), expected)
    one_point = gpude.Problem.joint(lambda x: [part[0] for part in G05.evaluate(x)], BOUNDS, vectorized=False)
    with ThreadPoolExecutor(3) as threads:
        assert_same(minimize(one_point, executor=threads, **options), expected)


def test_an_executors_exception_keeps_its_type(processes):
    with pytest.raises(np.linalg.LinAlgError):
        minimize(np.linalg.cholesky, BOX, vectorized=False, executor=processes)


def distance(x, data, power):
    centre, floor = data
    return abs(x - centre).sum(axis=-1) ** power + floor


DATA = np.random.default_rng(0).uniform(-1, 1, (5, 3)), np.array([0, 0, 9, 0, 0])
WITH_DATA = {"args": (2,), "target": 0.01, "pop_size": 20, "max_evals": 3000, "seed": 0}


@pytest.mark.parametrize("method", METHODS)
def test_each_instance_has_its_own_stop(method):
    batch = minimize(distance, BOX, data=DATA, method=method, **WITH_DATA)
    assert [status == "target" for status in batch.status] == [True, True, False, True, True]
    assert abs(batch.x - DATA[0]).max() <= 0.1 and batch.nfev.argmax() == 2
    alone = minimize(
        distance, BOX, data=(DATA[0][3:4], DATA[1][3:4]), runs=range(3, 4), method=method, vectorized=False, **WITH_DATA
    )
    assert_same(alone.best(), batch._one(3))


@pytest.mark.parametrize("backend", ["strict", "cupy"])
def test_data_follows_its_rows_across_blocks_and_backends(backend):
    centres, options = np.linspace(-1, 1, 700), {"method": "de", "pop_size": 13, "max_evals": 39, "seed": 0}
    results = [
        minimize(lambda x, c: abs(x[:, 0] - c), BOX, data=centres, backend=b, **options)
        for b in ("numpy", BACKENDS[backend])
    ]
    assert_same(*results)
    np.testing.assert_array_equal(results[0].fun, abs(results[0].x[:, 0] - centres))


@pytest.mark.parametrize(
    ("options", "text"),
    [({"data": (DATA[0], DATA[1][:2])}, "one leading entry"), ({"data": DATA, "runs": 2}, "5 instances")],
)
def test_bad_data(options, text):
    with pytest.raises(ValueError, match=text):
        minimize(distance, BOX, **options)


TIMES, SLOPES = np.arange(6.0), np.array([0.5, 1.5, -1.0])
PADDED = np.ma.array(np.where(TIMES < [[3], [4], [6]], SLOPES[:, None] * TIMES, 99), mask=TIMES >= [[3], [4], [6]])
FIT = {"method": "de", "pop_size": 12, "max_evals": 600, "seed": 0}


def line_misfit(p, y):
    return ((p[..., :1] * TIMES - y) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"vectorized": False},
        {"jit": True},
        {"data": list(PADDED)},
        {"backend": np},
        pytest.param({"backend": "jax"}, marks=pytest.mark.slow),
    ],
    ids=["batch", "point", "jit", "list", "reference", "jax"],
)
def test_data_keeps_its_mask(options):
    result = minimize(line_misfit, [(-2, 2)], **FIT | {"data": PADDED} | options)
    np.testing.assert_allclose(result.x[:, 0], SLOPES, atol=1e-4)


@pytest.mark.parametrize("backend", ["strict", "cupy"])
def test_a_mask_that_cannot_be_kept_is_refused(backend):
    with pytest.raises(TypeError, match="has a mask"):
        minimize(line_misfit, [(-2, 2)], data=PADDED, backend=BACKENDS[backend], **FIT)


STAMPS = 1.7e9 + np.array([[0, 0.25], [0, -0.5]])


def gap_misfit(p, stamps):
    return (p[:, 0] - (stamps[:, 1] - stamps[:, 0])) ** 2


@pytest.mark.parametrize(
    ("backend", "jit"),
    [("numpy", False), ("numpy", True), pytest.param("jax", False, marks=pytest.mark.slow), ("cupy", True)],
)
@pytest.mark.filterwarnings("error")
def test_data_keeps_its_digits_in_a_float32_solve(backend, jit):
    result = minimize(gap_misfit, [(-1, 1)], data=STAMPS, dtype="float32", backend=backend, jit=jit, **FIT)
    np.testing.assert_allclose(result.x[:, 0], [0.25, -0.5], atol=1e-4)


@pytest.mark.parametrize("backend", ["strict", SLOW_JAX, "cupy"])
@pytest.mark.filterwarnings("error")
def test_data_that_a_backend_rounds_is_warned_of(backend):
    options = FIT | {"dtype": "float32", "backend": BACKENDS[backend], "max_evals": 12}
    with pytest.warns(UserWarning, match="data was rounded"):
        minimize(gap_misfit, [(-1, 1)], data=STAMPS, **options)
    minimize(gap_misfit, [(-1, 1)], data=STAMPS - 1.7e9, **options)
