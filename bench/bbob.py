"""`auto` on COCO's bbob suites (Hansen et al. 2009), beside minionpy's solvers. Instances 1 to 3, seed 0.

    python bench/bbob.py [targets] [wide] [constrained]

targets       D = 10: the share of 51 targets, 1e2 down to 1e-8, reached within 100, 1,000 and 10,000 D evaluations.
wide          D = 20, 2,000 members: the runs that reach 1e-8 within 600 batches, and a million evaluations.
constrained   bbob-constrained, instance 1, D = 10: the problems solved to 1e-6 within 30,000 evaluations.
"""

import tempfile
from contextlib import chdir
from pathlib import Path

import cocoex
import numpy as np

import gpude
from common import run_parts

INSTANCES = (1, 2, 3)
TARGETS = np.logspace(2, -8, 51)
BUDGETS = (100, 1000, 10_000)  # evaluations a variable
PEERS = ("BIPOP_aCMAES", "ARRDE", "LSRTDE")
GROUPS = {
    "separable": range(1, 6),
    "moderate conditioning": range(6, 10),
    "ill-conditioned": range(10, 15),
    "rippled, with a funnel": range(15, 20),
    "rippled, without": range(20, 25),
    "all 24": range(1, 25),
}


def solve(function, dim, **options):
    """One run an instance. `fun` is the distance above that instance's optimum."""
    problems = [cocoex.BareProblem("bbob", function, dim, instance) for instance in INSTANCES]

    def error(x, which):
        values = np.empty(len(x))
        for k in np.unique(which):
            values[which == k] = problems[k](x[which == k]) - problems[k].best_value()
        return values

    return gpude.minimize(error, [(-5, 5)] * dim, data=np.arange(len(problems)), tol=0, target=1e-8, seed=0, **options)


def our_errors(function, dim):
    """(budgets, instances)"""
    history = solve(function, dim, max_evals=BUDGETS[-1] * dim).history
    return [np.where(history["nfev"] <= budget * dim, history["fun"], np.inf).min(axis=1) for budget in BUDGETS]


def peer_errors(name, function, dim):
    """A peer plans for its budget, so it gets a run of its own for each."""
    import minionpy

    def error(instance, budget):
        problem, seen = cocoex.BareProblem("bbob", function, dim, instance), []

        def batch(x):
            seen.extend(values := np.atleast_1d(problem(np.array(x)) - problem.best_value()).tolist())
            return values

        minionpy.Minimizer(batch, [(-5, 5)] * dim, algo=name, maxevals=budget, seed=instance).optimize()
        return min(seen[:budget])

    return [[error(instance, budget * dim) for instance in INSTANCES] for budget in BUDGETS]


def targets(dim=10):
    errors = {"gpude": [our_errors(function, dim) for function in range(1, 25)]}
    errors |= {name: [peer_errors(name, function, dim) for function in range(1, 25)] for name in PEERS}
    shares = {name: (np.array(found)[..., None] <= TARGETS).mean(axis=(2, 3)) for name, found in errors.items()}
    rows = [
        [
            group,
            *(
                " / ".join(f"{share:.2f}" for share in table[np.array(numbers) - 1].mean(axis=0))
                for table in shares.values()
            ),
        ]
        for group, numbers in GROUPS.items()
    ]
    return ["share of targets at 100 / 1,000 / 10,000 D", *shares], rows


def wide():
    rows = []
    for function in (7, 10, 13, 15, 17, 18):
        batches = iter(range(600, -1, -1))
        result = solve(
            function, 20, pop_size=2000, max_evals=1_000_000, callback=lambda _, left=batches: next(left) == 0
        )
        rows.append([f"f{function}", int(np.sum(result.fun <= 1e-8)), int(np.median(result.nit))])
    return ["function", "solved of 3", "median batches"], [*rows, ["all", sum(row[1] for row in rows), ""]]


def constrained():
    missed, suite = [], cocoex.Suite("bbob-constrained", "instances: 1", "dimensions: 10")
    for problem in suite:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            problem._best_parameter("print")  # COCO gives the optimum only as a file
            best = problem(np.loadtxt(next(Path().iterdir())))
        bounds = np.c_[problem.lower_bounds, problem.upper_bounds]
        stops = {"max_evals": 30_000, "target": best + 1e-6, "tol": 0}
        result = gpude.minimize(problem, bounds, ineq=problem.constraint, vectorized=False, seed=0, **stops)
        missed += [f"f{problem.id_function}"] * (result.status != "target")
    return ["solved", "missed"], [[f"{len(suite) - len(missed)} of {len(suite)}", ", ".join(missed)]]


if __name__ == "__main__":
    run_parts("bbob", (targets, wide, constrained), __doc__)
