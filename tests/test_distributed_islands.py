"""Islands on a real Dask cluster, whose workers and client may be killed."""

import os
import signal
import subprocess
import sys
import time

import pytest

import gpude
from gpude import Solver, minimize
from gpude._solve.shards import rounds
from helpers import assert_same

pytestmark = pytest.mark.slow
G08 = gpude.problems.get("g08")
CLIENT = """
import time, distributed, gpude
client, problem = distributed.Client({address!r}), gpude.problems.get("g08")
gpude.distributed.minimize(client, problem, callback=lambda result: time.sleep(1), **{options!r})
"""


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client:
        yield client


def resize(client, workers):
    client.cluster.scale(workers)
    while len(client.nthreads()) != workers:
        time.sleep(0.05)


@pytest.fixture(scope="module", params=["numpy", "cupy"])
def case(request):
    options = {"islands": 4, "pop_size": 16, "max_evals": 6000, "seed": 1, "tol": 0, "backend": request.param}
    return options, minimize(G08, **options)


def test_undisturbed(client, case):
    options, expected = case
    resize(client, 2)
    assert_same(gpude.distributed.minimize(client, G08, **options), expected)


def test_a_worker_is_killed(client, case):
    (options, expected), victims = case, []

    def kill_one(result):
        if result.nfev > 2000 and not victims:
            victims.append(min(client.run(os.getpid).values()))
            os.kill(victims[0], signal.SIGKILL)

    resize(client, 2)
    assert_same(gpude.distributed.minimize(client, G08, callback=kill_one, **options), expected)
    assert victims


def test_the_client_is_killed_and_another_goes_on_with_other_workers(client, case, tmp_path):
    path, expected = tmp_path / "islands.ckpt", case[1]
    options = case[0] | {"checkpoint": str(path)}
    resize(client, 2)
    script = CLIENT.format(address=client.scheduler.address, options=options)
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while process.poll() is None and not (path.exists() and Solver.load(path).result().nfev > 1000):
            time.sleep(0.1)
        process.kill()
    assert 1000 < Solver.load(path).result().nfev < expected.nfev
    resize(client, 3)
    assert_same(gpude.distributed.minimize(client, G08, **options), expected)


def test_workers_that_join_get_islands_and_one_that_leaves_is_not_missed(client, tmp_path, monkeypatch):
    def signed(x):
        (tmp_path / str(os.getpid())).touch()
        return (x**2).sum(axis=1)

    sizes, options = iter([3, 3, 3, 2]), {"islands": 6, "max_evals": 40_000, "seed": 0, "tol": 0}
    monkeypatch.setattr(rounds, "DEAL_TO_OTHERS", (0, 0))
    resize(client, 1)
    found = gpude.distributed.minimize(
        client, signed, [(-1, 2)] * 3, callback=lambda _: resize(client, next(sizes, 2)), **options
    )
    assert len(list(tmp_path.iterdir())) == 3
    assert_same(found, minimize(signed, [(-1, 2)] * 3, **options))


def test_the_state_stays_on_its_worker_and_is_freed_at_the_end(client):
    def sent(dask_worker):
        return dask_worker.transfer_outgoing_bytes_total

    def held(dask_worker):
        return len(dask_worker.data)

    resize(client, 2)
    before, members = sum(client.run(sent).values()), 20_000
    result = gpude.distributed.minimize(client, G08, islands=2, pop_size=members, max_evals=200 * members, tol=0)
    assert result.nit > 64  # two meetings
    assert sum(client.run(sent).values()) - before < members * 2 * 8  # less than one population's points
    deadline = time.monotonic() + 30
    while any(client.run(held).values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
