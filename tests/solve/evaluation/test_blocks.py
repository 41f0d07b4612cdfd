"""The blocks in which the functions get a batch: their memory, their most rows, and their few sizes."""

import pickle
import tracemalloc
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from gpude import minimize
from helpers import BACKENDS

FIT = {"method": "de", "pop_size": 8, "max_evals": 32, "seed": 0}


def misfit(level, y):
    return ((level - y) ** 2).sum(axis=-1)


class Pickling(Executor):
    """Runs each task at once, on a copy, and notes its size."""

    _max_workers = 2

    def __init__(self):
        self.sent = []

    def submit(self, function, reader, task, *arguments):
        self.sent.append(len(message := pickle.dumps(task)))
        future = Future()
        future.set_result(function(reader, pickle.loads(message), *arguments))
        return future


@pytest.fixture
def small_blocks(monkeypatch):
    """So that little data shows what much would."""
    for name in ("host.backend.MOST_DATA_BYTES", "base.DATA_BLOCK_BYTES"):
        monkeypatch.setattr(f"gpude_backends.{name}", 1 << 17)
    monkeypatch.setattr("gpude._solve.evaluation.workers.DATA_BLOCK_BYTES", 1 << 17)


@pytest.mark.parametrize(
    "options",
    [{}, {"order": "F"}, {"jit": True}, {"vectorized": False}, {"on_error": "skip"}, {"executor": Pickling()}],
    ids=lambda options: next(iter(options), "plain"),
)
def test_no_step_copies_the_data(small_blocks, options, tmp_path):
    options, records = dict(options), np.random.default_rng(0).random((100, 5000))
    records[:10] = 0.5  # these soon meet the target, and the others go on
    records = np.asarray(records, order=options.pop("order", "C"))

    def solve(data, **more):
        return minimize(misfit, [(0, 1)], data=data, target=100, **FIT, **options, **more)

    solve(records[-2:])  # what is imported
    tracemalloc.start()
    try:
        result = solve(records, checkpoint=tmp_path / "fits")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert set(result.status) == {"target", "max_evals"} and peak < 0.5 * records.nbytes
    np.testing.assert_allclose(result.fun, misfit(result.x, records))


def test_a_worker_is_sent_each_record_once():
    records, executor = np.random.default_rng(0).random((10, 5000)), Pickling()
    minimize(misfit, [(0, 1)], data=records, executor=executor, **FIT)
    assert max(executor.sent) < 0.7 * records.nbytes


@pytest.mark.parametrize("backend", ["strict", pytest.param("jax", marks=pytest.mark.slow)])
def test_other_libraries_get_blocks_of_data_too(small_blocks, backend):
    records, sizes = np.random.default_rng(0).random((9, 2000)), set()

    def objective(level, y):
        sizes.add(y.size)
        return y.__array_namespace__().sum((level - y) ** 2, axis=1)

    result = minimize(objective, [(0, 1)], data=records, backend=BACKENDS[backend], **FIT)
    assert 8 * max(sizes) <= 1 << 17 and (backend != "jax" or "traced" in result.jit)
    np.testing.assert_allclose(result.fun, misfit(result.x, records))


@pytest.mark.slow
def test_jax_plays_a_recording_in_blocks(monkeypatch):
    import jax

    from gpude_backends import jax_backend

    records, rows, play = np.random.default_rng(0).random((9, 2000)), set(), jax_backend.play
    monkeypatch.setattr(jax_backend, "DATA_BLOCK_BYTES", 5 * records[0].nbytes)
    monkeypatch.setattr(jax_backend, "play", lambda *given: rows.add(given[2][0].size) or play(*given))
    with jax.checking_leaks():
        result = minimize(misfit, [(0, 1)], data=records, backend="jax", jit=True, vectorized=False, **FIT)
    assert result.jit.startswith("recorded") and max(rows) == 5
    np.testing.assert_allclose(result.x, minimize(misfit, [(0, 1)], data=records, **FIT).x)


def test_the_estimate_counts_the_data(monkeypatch):
    monkeypatch.setattr("gpude_backends.base.host_memory", lambda: 10**8)
    minimize(misfit, [(0, 1)], data=np.zeros((200, 1)), **FIT)
    with pytest.raises(MemoryError, match=r"0\.16 GB of data.*fewer instances"):
        minimize(misfit, [(0, 1)], data=np.broadcast_to(0.0, (200, 100_000)), **FIT)
