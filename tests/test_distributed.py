"""Dask clusters: sharded runs, their executor and studies."""

import os
import time

import numpy as np
import pytest

import gpude
from gpude import minimize
from gpude._solve.shards.worker import advance
from helpers import BOX, METHODS, assert_same, python
from random_programs import defined

G05 = gpude.problems.get("g05")
OPTIONS = {"pop_size": 20, "max_evals": 1500, "seed": 3}


DATA = np.random.default_rng(0).uniform(-1, 1, (5, 3)), np.array([0, 0, 9, 0, 0])
WITH_DATA = {"args": (2,), "target": 0.01, "pop_size": 20, "max_evals": 3000, "seed": 0}


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_sharded_runs_and_data(client):
    for method in METHODS:
        options = {"method": method, "data": {"centre": DATA[0], "floor": DATA[1]}, **WITH_DATA}

        def function(x, data, power):
            return abs(x - data["centre"]).sum(axis=-1) ** power + data["floor"]

        assert_same(
            gpude.distributed.minimize(client, function, BOX, shards=3, **options), minimize(function, BOX, **options)
        )
    for runs in (None, range(2, 9, 3)):
        found = gpude.distributed.minimize(client, G05, runs=runs, max_evals=300)
        assert_same(found, minimize(G05, runs=runs, max_evals=300, seed=found.seed))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_shards_get_their_own_bounds_and_starts(client):
    def bowl(x):
        return (x * x).sum(axis=1)

    low = np.arange(12.0).reshape(4, 3)
    high = low + 1
    high[:2, 0] = low[:2, 0]  # fixed throughout the first shard, which must still search as the whole batch does
    bounds, options = np.stack([low, high], axis=-1), {"x0": high[:, None], "max_evals": 300, "seed": 0}
    expected = minimize(bowl, bounds, **options)
    assert_same(gpude.distributed.minimize(client, bowl, bounds, shards=2, **options), expected)
    assert_same(gpude.distributed.minimize(client, gpude.Problem(bowl, bounds), shards=4, **options), expected)
    options["x0"] = [[0, 0, 0], [1, 1, 1]]
    assert_same(
        gpude.distributed.minimize(client, bowl, BOX, runs=4, **options), minimize(bowl, BOX, runs=4, **options)
    )
    with pytest.raises(ValueError, match="bounds are for 4 runs, but runs is for 3"):
        gpude.distributed.minimize(client, bowl, bounds, runs=3)


def test_errors_on_a_cluster(client):
    with pytest.raises(ZeroDivisionError):
        gpude.distributed.minimize(client, lambda x: 1 // 0, BOX, runs=2)
    with pytest.raises(TypeError, match="get_executor"):
        gpude.distributed.minimize(client, G05, evaluations="run.csv")
    with pytest.raises(TypeError, match=r"distributed\.Client"):
        gpude.distributed.minimize("tcp://127.0.0.1:1", G05)


@pytest.mark.slow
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

    client.wait_for_workers(2)  # another test kills one
    options = {"method": "de", "pop_size": 10, "max_evals": 30, "executor": client.get_executor()}
    for vectorized, sizes in ((False, [1] * 30), (True, [3, 3, 4, 5, 5, 5, 5])):
        (tmp_path / "rows").write_text("")
        assert minimize(logged, [(1, 1)], vectorized=vectorized, **options).nfev == 30
        assert sorted(map(int, (tmp_path / "rows").read_text().split())) == sizes


def test_a_cluster_without_workers_yet_gets_many_shards(client, monkeypatch):
    submitted, submit = [], client.submit
    monkeypatch.setattr(client, "nthreads", dict)
    monkeypatch.setattr(client, "submit", lambda task, *a, **k: submitted.append(task) or submit(task, *a, **k))
    assert len(gpude.distributed.minimize(client, G05, runs=5, max_evals=50).fun) == submitted.count(advance) == 5


def test_a_failed_shard_keeps_its_best_so_far(client):
    def fragile(x, calls=[]):  # noqa: B006
        calls.append(1)
        return x[:, 0] + 0 // (5 - len(calls))

    with pytest.raises(ZeroDivisionError) as caught:
        gpude.distributed.minimize(client, fragile, BOX, runs=2, shards=1, method="de")
    assert caught.value.result.nfev.tolist() == [150, 150]


@pytest.mark.filterwarnings("ignore:a point failed")
def test_shards_take_names_failures_and_workers_of_their_own(client):
    def worth(v):
        return v["x"] * (v["kind"] == "a") + 0 // (v["x"] > 0.2)

    bounds = {"x": (0, 1), "kind": gpude.Choice(["a", "b"])}
    options = {"vectorized": False, "maximize": True, "on_error": "skip", "runs": 2, "max_evals": 60, "seed": 0}
    assert_same(
        gpude.distributed.minimize(client, worth, bounds, workers=1, **options), minimize(worth, bounds, **options)
    )


@pytest.mark.slow
def test_a_worker_that_lacks_the_functions_file_records_it_as_the_client_does(client):
    text = "def f(x):\n    while x[0] > 0.1:\n        x = x / 2\n    return abs(x[0] - 0.07) + x[1] ** 2\n"
    function = defined(text, {"__name__": "__main__"}, has_source=True)
    options = {"vectorized": False, "jit": True, "runs": 2, **OPTIONS}
    found = gpude.distributed.minimize(client, function, BOX, **options)
    assert found.jit.startswith("recorded")
    assert_same(found, minimize(function, BOX, **options))
