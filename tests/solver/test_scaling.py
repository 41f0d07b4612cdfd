"""Ask and tell, executors, per-run data and Dask: each gives exactly what plain `minimize` gives."""

import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import gpude
from gpude import Solver, minimize
from helpers import BACKENDS, BOX, METHODS, assert_same, at_least_one, python, sphere

G05 = gpude.problems.get("g05")
BOUNDS = np.c_[G05.lower, G05.upper]
OPTIONS = {"pop_size": 20, "max_evals": 1500, "seed": 3}


def drive(solver):
    while not solver.done:
        solver.tell(*G05.evaluate(solver.ask()))
    return solver.result()


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("runs", [None, 3])
@pytest.mark.parametrize("method", METHODS)
def test_ask_and_tell(method, runs):
    options = {"method": method, "runs": runs, "target": 5300, "eq_tol": 30, **OPTIONS}
    assert_same(drive(Solver(BOUNDS, **options)), minimize(G05, **options))


@pytest.mark.parametrize("backend", ["strict", "jax", "cupy"])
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


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client:
        yield client


def test_sharded_runs_and_data(client):
    for method in METHODS:
        options = {"method": method, "data": DATA, **WITH_DATA}

        def function(x, data, power):
            return abs(x - data[0]).sum(axis=-1) ** power + data[1]

        assert_same(
            gpude.distributed.minimize(client, function, BOX, shards=3, **options), minimize(function, BOX, **options)
        )
    for runs in (None, range(2, 9, 3)):
        found = gpude.distributed.minimize(client, G05, runs=runs, max_evals=300)
        assert_same(found, minimize(G05, runs=runs, max_evals=300, seed=found.seed))


def test_errors_on_a_cluster(client):
    with pytest.raises(ZeroDivisionError):
        gpude.distributed.minimize(client, lambda x: 1 // 0, BOX, runs=2)
    with pytest.raises(TypeError, match="get_executor"):
        gpude.distributed.minimize(client, G05, checkpoint="run")
    with pytest.raises(TypeError, match=r"distributed\.Client"):
        gpude.distributed.minimize("tcp://127.0.0.1:1", G05)


def test_a_clusters_executor_and_studies(client):
    options = {"method": "de", **OPTIONS, "max_evals": 60}
    assert_same(minimize(G05, executor=client.get_executor(), **options), minimize(G05, **options))
    local = gpude.study(["g06", "g08"], ["de", "jde"], 3, seed=0, max_evals=500)
    done = python(
        "-m",
        "gpude",
        "study",
        "g06",
        "g08",
        "--methods",
        "de,jde",
        "--runs",
        3,
        "--seed",
        0,
        "--max-evals",
        500,
        "--scheduler",
        client.scheduler.address,
    )
    assert done.stdout.startswith(str(local)), done.stderr


def test_a_killed_worker_loses_nothing(client, tmp_path):
    calls = []

    def fatal_once(x):
        calls.append(1)
        if len(calls) == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), 9)
            time.sleep(9)
        return (x**2).sum(axis=1)

    found = gpude.distributed.minimize(client, fatal_once, BOX, runs=4, **OPTIONS)
    assert (tmp_path / "died").exists()
    assert_same(found, minimize(fatal_once, BOX, runs=4, **OPTIONS))


def test_a_clusters_executor_evaluates_equal_points_each_and_follows_the_clusters_size(client, tmp_path):
    def logged(x):
        with (tmp_path / "rows").open("a") as file:
            print(x.size, file=file)
        return x[..., 0]

    options = {"method": "de", "pop_size": 10, "max_evals": 30, "executor": client.get_executor()}
    for vectorized, sizes in ((False, [1] * 30), (True, [3, 3, 4, 5, 5, 5, 5])):
        (tmp_path / "rows").write_text("")
        assert minimize(logged, [(1, 1)], vectorized=vectorized, **options).nfev == 30
        assert sorted(map(int, (tmp_path / "rows").read_text().split())) == sizes


def test_a_cluster_without_workers_yet_gets_many_shards(client, monkeypatch):
    submitted, submit = [], client.submit
    monkeypatch.setattr(client, "nthreads", dict)
    monkeypatch.setattr(client, "submit", lambda *a, **k: submitted.append(1) or submit(*a, **k))
    assert len(gpude.distributed.minimize(client, G05, runs=5, max_evals=50).fun) == len(submitted) == 5


def test_a_failed_shard_keeps_its_best_so_far(client):
    def fragile(x, calls=[]):  # noqa: B006
        calls.append(1)
        return x[:, 0] + 0 // (5 - len(calls))

    with pytest.raises(ZeroDivisionError) as caught:
        gpude.distributed.minimize(client, fragile, BOX, runs=2, shards=1, method="de")
    assert caught.value.result.nfev.tolist() == [150, 150]
