"""Threads, blocks and memory on NumPy."""

import multiprocessing
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpude
from gpude_backends import open_backend
from helpers import BOX, METHODS, Spy, assert_same, python


def big_run(**options):
    problem = gpude.Problem(lambda x: np.cumsum(x * x, axis=1)[:, -1], [(-1, 2)] * 30)
    return gpude.minimize(problem, method="jade", pop_size=9000, max_evals=36_000, seed=0, **options)


def test_threads_change_no_result(monkeypatch):
    monkeypatch.setenv("GPUDE_THREADS", "1")
    alone = big_run()
    monkeypatch.setenv("GPUDE_THREADS", "5")
    assert_same(big_run(jit=True), alone)
    monkeypatch.setenv("GPUDE_THREADS", "many")
    with pytest.raises(ValueError, match="GPUDE_THREADS"):
        big_run()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_threads_start_again_after_a_fork():
    code = """
import multiprocessing, gpude
def solve():
    return gpude.minimize(gpude.problems.get("ackley"), method="de", pop_size=70000, max_evals=140000, seed=0).fun
first = solve()
with multiprocessing.get_context("fork").Pool(1) as pool: assert pool.apply(solve) == first
"""
    assert python("-c", code, env={"GPUDE_THREADS": "3"}).returncode == 0


def test_large_batches_are_evaluated_in_blocks():
    spy = Spy()
    assert gpude.minimize(spy, BOX, method="de", pop_size=50_000, max_evals=50_000).nfev == len(spy.points) == 50_000
    assert max(map(len, spy.batches)) < 10_000


def test_a_helper_that_is_late_keeps_no_batch_alive(monkeypatch):
    monkeypatch.setenv("GPUDE_THREADS", "2")
    ops, wake = open_backend("numpy"), threading.Event()
    with ThreadPoolExecutor(1) as busy:
        busy.submit(wake.wait, 60)
        monkeypatch.setattr("gpude_backends.host.backend._helpers", lambda *key: busy)
        blocks = [slice(start, start + 2) for start in range(0, 8, 2)]
        values = weakref.ref(ops.map_rows(lambda block: [np.ones((1, 2))], blocks, 1, pure=True))
        is_freed = values() is None
        wake.set()
    assert is_freed


def peak_bytes(problem, method, members):
    tracemalloc.start()
    gpude.minimize(problem, method=method, pop_size=members, max_evals=members * (3 if method == "de" else 17), seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_peak_memory_is_a_few_populations():
    open_backend("numpy")
    assert peak_bytes(gpude.problems.get("rosenbrock", dim=30), "de", 1 << 17) < 3 * (1 << 17) * 30 * 8


@pytest.mark.parametrize("method", METHODS)
def test_memory_grows_linearly(untaped, monkeypatch, method):
    monkeypatch.setattr("gpude.algorithms._auto.turns.LEANING", 0)  # so that both sizes take the same turns
    small, large = (peak_bytes(gpude.problems.get("g13"), method, members) for members in (3000, 12_000))
    assert large < 4.6 * small


def test_without_the_extension_the_reference_solves(monkeypatch):
    compiled = big_run()
    monkeypatch.setattr("gpude_backends.host.backend.host_extension", lambda: None)
    assert "not built" in open_backend("numpy").path
    assert_same(big_run(), compiled)
