"""`auto` on ESA's interplanetary trajectories (GTOP), which have very many narrow basins, beside fcmaes.

    python bench/gtop.py [wide] [default] [peer]

wide      2,048 members and 4 million evaluations; about a minute a run.
default   The default size and a million evaluations.
peer      fcmaes's coordinated retry, at each of those budgets. It takes no seed.

A cell is how far the runs end above the best known value: their median, least and most. The functions are fcmaes's
builds of ESA's code.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import sqrt
from multiprocessing import RawArray

import numpy as np
from fcmaes import advretry, astro
from loguru import logger

import gpude
from common import run_parts

PROBLEMS = {
    "Cassini 1": (astro.Cassini1, 4.9307),
    "Cassini 2": (astro.Cassini2, 8.383),
    "GTOC1": (astro.Gtoc1, -1581950),
    "Messenger": (astro.Messenger, 8.6299),
    "Rosetta": (astro.Rosetta, 1.3433),
    "Sagas": (astro.Sagas, 18.188),
}
WIDE, DEFAULT = 4_000_000, 1_000_000
# A run ends in one of a few families of optima, far apart, so a median of few runs is unsteady.
RUNS = {WIDE: 5, DEFAULT: 10}
SPENT = -1e99  # what the peer's function returns after the budget, which stops it


def ours(name, seed, budget, **options):
    problem = PROBLEMS[name][0]()

    def batch(x):
        return np.fromiter(map(problem.fun, x), float, len(x))

    result = gpude.minimize(batch, problem.bounds, max_evals=budget, tol=0, seed=seed, history=False, **options)
    return result.best().fun


def coordinated_retry(name, _, budget):
    """It plans by retries, of 1,500 evaluations and as many more after each hundred. It gets a few too many."""
    problem, seen = PROBLEMS[name][0](), RawArray("d", [0, np.inf])  # shared with the process that it starts

    def counted(x):
        if seen[0] >= budget:
            return SPENT
        value = problem.fun(x)
        seen[0], seen[1] = seen[0] + 1, min(seen[1], value)
        return value

    logger.disable("fcmaes")  # which reports every gain
    retries = 100 * (2 + int(sqrt(budget / 75_000)))
    advretry.minimize(counted, problem.bounds, num_retries=retries, workers=1, stop_fitness=SPENT / 10)
    assert seen[0] == budget, f"it made only {seen[0]} evaluations"
    return seen[1]


def gaps(solve, runs, has_processes=False):
    """(problems, runs). A `solve` that has processes of its own is run alone."""
    with ProcessPoolExecutor() as pool:
        each = map if has_processes else pool.map
        found = list(each(solve, np.repeat(list(PROBLEMS), runs), list(range(runs)) * len(PROBLEMS)))
    best = np.array([[best] for _, best in PROBLEMS.values()])
    return (np.reshape(found, (-1, runs)) - best) / abs(best)


def table(**columns):
    def row(name, samples):
        return [name, *(f"{np.median(each):.1%} ({each.min():.1%} to {each.max():.1%})" for each in samples)]

    rows = [row(name, samples) for name, *samples in zip(PROBLEMS, *columns.values(), strict=True)]
    return ["problem", *columns], [*rows, row("all", columns.values())]


def at(budget, solve, **options):
    return gaps(partial(solve, budget=budget, **options), RUNS[budget])


def wide():
    return table(gpude=at(WIDE, ours, pop_size=2048))


def default():
    return table(gpude=at(DEFAULT, ours))


def peer():
    return table(wide=at(WIDE, coordinated_retry), default=at(DEFAULT, coordinated_retry))


if __name__ == "__main__":
    run_parts("gtop", (wide, default, peer), __doc__)
