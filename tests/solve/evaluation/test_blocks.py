"""The blocks in which the functions get a batch: their memory, their most rows, and their few sizes."""

import pickle
import tracemalloc
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from gpude import minimize
from gpude_jit.frontend.recorder import ROW_COUNTS
from helpers import BACKENDS, BOX, assert_same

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
    options, records = dict(options), np.random.default_rng(0).random((50, 10_000))
    records[:10] = 0.5  # these soon meet the target, and the others go on
    records = np.asarray(records, order=options.pop("order", "C"))

    def solve(data, **more):
        return minimize(misfit, [(0, 1)], data=data, target=200, **FIT, **options, **more)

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

    records, rows, play = np.random.default_rng(0).random((9, 2000)), set(), jax_backend.Player.play
    monkeypatch.setattr(jax_backend, "DATA_BLOCK_BYTES", 5 * records[0].nbytes)
    monkeypatch.setattr(jax_backend.Player, "play", lambda *given: rows.add(given[1][0].size) or play(*given))
    with jax.checking_leaks():
        result = minimize(misfit, [(0, 1)], data=records, backend="jax", jit=True, vectorized=False, **FIT)
    assert result.jit.startswith("recorded") and max(rows) == 5
    np.testing.assert_allclose(result.x, minimize(misfit, [(0, 1)], data=records, **FIT).x)


def test_the_estimate_counts_the_data(monkeypatch):
    monkeypatch.setattr("gpude_backends.base.host_memory", lambda: 10**8)
    minimize(misfit, [(0, 1)], data=np.zeros((200, 1)), **FIT)
    with pytest.raises(MemoryError, match=r"0\.16 GB of data.*fewer instances"):
        minimize(misfit, [(0, 1)], data=np.broadcast_to(0.0, (200, 100_000)), **FIT)


def limited(function, most):
    """Refuses more than `most` points, but takes a recording's symbols, which are none."""

    def call(x, *data):
        if x.shape[0] > most and x.shape[0] not in ROW_COUNTS:
            raise SystemError(f"{x.shape[0]} points do not fit")
        return function(x, *data)

    return call


# As lambdas these reach a worker by value, which could not import this module.
distance = lambda x, centre: (x[:, 0] - centre) ** 2 + x[:, 1] ** 2 + x[:, 2] ** 2  # noqa: E731
three_limits = lambda x, centre: x - 1.5  # noqa: E731  # square in a block of three


@pytest.mark.parametrize(
    ("options", "most"),
    [
        *(pytest.param({}, most, id=f"numpy-{most}") for most in (1, 3, 7)),
        pytest.param({"method": "auto"}, 4, id="auto"),
        pytest.param({"jit": True}, 3, id="recorded"),
        pytest.param({"executor": Pickling()}, 3, id="executor"),
        pytest.param({"on_error": "skip"}, 3, id="skip"),
        pytest.param({"backend": BACKENDS["strict"], "max_evals": 24}, 7, id="strict"),
        pytest.param({"workers": 1}, 3, id="workers", marks=pytest.mark.slow),
        pytest.param({"backend": "jax"}, 7, id="jax", marks=pytest.mark.slow),
        pytest.param({"backend": "cupy"}, 7, id="cupy"),
    ],
)
def test_max_rows_holds_in_every_call_and_changes_no_result(options, most, tmp_path):
    options = FIT | {"data": np.array([0.1, 0.7, 9]), "target": 0.1, "max_evals": 320} | options
    expected = minimize(distance, BOX, ineq=three_limits, **options)
    for _ in ("from the start", "resumed"):
        functions = {"fun_or_problem": limited(distance, most), "ineq": limited(three_limits, most)}
        found = minimize(**functions, bounds=BOX, max_rows=most, checkpoint=tmp_path / "run", **options)
        np.testing.assert_allclose(found.x, expected.x, 1e-12 * (options.get("backend") == "jax"))
        assert np.array_equal(found.nfev, expected.nfev) and not found.nfail.any()
        assert found.jit.startswith("recorded") == expected.jit.startswith("recorded")


@pytest.mark.parametrize("method", ["de", "auto"])
def test_max_rows_holds_in_a_long_solve_of_small_steps(method):
    def bowl(x):
        return (x**2).sum(axis=1)

    options = {"method": method, "max_evals": 20_000, "tol": 0, "seed": 0}
    assert_same(minimize(limited(bowl, 4), BOX, max_rows=4, **options), minimize(bowl, BOX, **options))


@pytest.mark.parametrize("most", [0, 2.5, True])
def test_max_rows_is_a_count(most):
    with pytest.raises(ValueError, match="max_rows must be"):
        minimize(distance, BOX, max_rows=most)


STOPPING = {"data": np.linspace(-1, 1, 150), "method": "de", "pop_size": 7, "max_evals": 280, "target": 0.01, "seed": 0}


def test_a_batch_shrinks_through_few_sizes_with_little_padding():
    sizes = []
    result = minimize(lambda x, c: sizes.append(len(x)) or distance(x, c), BOX, **STOPPING)
    assert len(set(result.nfev)) > 20 and len(set(sizes)) <= 12
    assert result.nfev.sum() < sum(sizes) <= 1.125 * result.nfev.sum()


@pytest.mark.parametrize("options", [{"vectorized": False}, {"executor": Pickling()}], ids=["point", "executor"])
def test_costly_routes_get_no_padding(options):
    sizes = []

    def counted(x, centre):
        sizes.append(x.size // 3)
        return distance(np.atleast_2d(x), centre)

    assert minimize(counted, BOX, **STOPPING | {"target": 0.3}, **options).nfev.sum() == sum(sizes)


@pytest.mark.filterwarnings("ignore:a point failed")
def test_padding_counts_as_no_failure():
    def failing(x, centre):
        x = np.atleast_2d(x)
        if np.any(x[:, 1] > 1):
            raise RuntimeError
        return distance(x, centre)

    options = STOPPING | {"data": np.linspace(-1, 1, 20), "target": 0.1, "on_error": "skip"}
    padded, exact = (minimize(failing, BOX, vectorized=vectorized, **options) for vectorized in (True, False))
    assert_same(padded, exact)
    assert padded.nfail.any() and np.array_equal(padded.nfail, exact.nfail)
