"""Islands: what they find, and what spreading them costs.

    python bench/islands.py [quality] [peer] [speed] [meetings]

quality   Median gaps on GTOP at equal total evaluations: 8 islands, the best of 8 independent runs, and one search.
peer      The same for pygmo's archipelago of 8 with `sade`, in a ring.
speed     Evaluations a second on a LocalCluster of one and of two single-threaded workers, in turns.
meetings  A model of the share of time that meetings take on many workers, from costs measured on two.
"""

import os
import time
from functools import partial

import numpy as np
import pygmo
from distributed import Client, LocalCluster

import gpude
import gtop
from common import run_parts
from gpude._solve import meetings as meeting

ISLANDS, BUDGET, SEEDS = 8, 2_000_000, 5
MEMBERS, GENERATIONS = 50, 100  # of an island of `sade`, and between its migrations
STEPS = 100_000  # of the modelled solve


def medians(**columns):
    rows = [
        [name, *(f"{np.median(gaps[at]):.1%}" for gaps in columns.values())] for at, name in enumerate(gtop.PROBLEMS)
    ]
    return ["problem", *columns], [*rows, ["all", *(f"{np.median(gaps):.1%}" for gaps in columns.values())]]


def quality():
    return medians(
        islands=gtop.gaps(partial(gtop.ours, budget=BUDGET, islands=ISLANDS), SEEDS),
        runs=gtop.gaps(partial(gtop.ours, budget=BUDGET // ISLANDS, runs=ISLANDS), SEEDS),
        one=gtop.gaps(partial(gtop.ours, budget=BUDGET), SEEDS),
    )


class Trajectory:
    def __init__(self, name):
        self.name, self.problem = name, gtop.PROBLEMS[name][0]()

    def __reduce__(self):
        return Trajectory, (self.name,)

    def fitness(self, x):
        return [self.problem.fun(x)]

    def get_bounds(self):
        return self.problem.bounds.lb, self.problem.bounds.ub


def archipelago(name, seed):
    method = pygmo.sade(gen=GENERATIONS, ftol=0, xtol=0, memory=True, seed=seed)
    islands = pygmo.archipelago(
        ISLANDS, t=pygmo.ring(), algo=method, prob=Trajectory(name), pop_size=MEMBERS, seed=seed
    )
    islands.evolve(BUDGET // (ISLANDS * MEMBERS * GENERATIONS))
    islands.wait_check()
    assert sum(island.get_population().problem.get_fevals() for island in islands) >= BUDGET
    return min(f for (f,) in islands.get_champions_f())


def peer():
    return medians(pygmo=gtop.gaps(archipelago, SEEDS, has_processes=True))


def cluster(workers, **options):
    os.environ.update(dict.fromkeys(("GPUDE_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options)


def speed():
    problem, rates = gtop.PROBLEMS["Cassini 2"][0], {1: [], 2: []}

    def batch(x):
        return np.fromiter(map(problem().fun, x), float, len(x))

    options, found = {"islands": ISLANDS, "max_evals": 4_000_000, "tol": 0, "seed": 0}, set()
    for workers in (1, 2) * 2:
        with cluster(workers) as own, Client(own) as client:
            began = time.perf_counter()
            result = gpude.distributed.minimize(client, batch, problem().bounds, **options)
            rates[workers].append(result.nfev / (time.perf_counter() - began))
            found.add(result.fun)
    assert len(found) == 1
    one = np.mean(rates[1])
    rows = [
        [n, f"{result.nfev / np.mean(r):.0f}", f"{np.mean(r):,.0f}", f"{np.mean(r) / one:.2f}"]
        for n, r in rates.items()
    ]
    return ["workers", "seconds", "evaluations a second", "ratio"], rows


def seconds_of_a_round(client, shards):
    """Of one step and a meeting. The shards' own work would be done side by side, so only one's counts."""
    times = []
    options = {"islands": shards, "shards": shards, "max_evals": 10**9, "tol": 0, "seed": 0}

    def note(_):
        times.append(time.perf_counter())
        return len(times) > 12

    every, meeting.FEWEST_STEPS = meeting.FEWEST_STEPS, 1
    try:
        gpude.distributed.minimize(client, gpude.problems.get("rosenbrock", dim=30), callback=note, **options)
    finally:
        meeting.FEWEST_STEPS = every
    return np.median(np.diff(times)) - (shards - 1) * client.cluster.scheduler.task_prefixes["advance"].duration_average


def meetings():
    """A meeting is taken to cost a + b W on W workers, fitted to 8 and 64 shards. The network is taken to be free."""
    with cluster(1, processes=False, protocol="tcp://") as own, Client(own) as client:
        few, many = (seconds_of_a_round(client, shards) for shards in (8, 64))
    clock = count = 0
    while (clock := meeting.meeting_after(clock)) < STEPS:
        count += 1
    rows = []
    for workers in (8, 64, 1000):
        cost = few + (many - few) * (workers - 8) / (64 - 8)
        rows.append(
            [workers, f"{cost:.2f}", *(f"{count * cost / (count * cost + work):.1%}" for work in (600, 3600, 36000))]
        )
    return ["workers", f"seconds for each of {count} meetings", "10 minutes of steps", "an hour", "ten hours"], rows


if __name__ == "__main__":
    run_parts("islands", (quality, peer, speed, meetings), __doc__)
