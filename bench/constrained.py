"""Speed on constrained problems, beside SciPy's DE, pymoo's DE and pygmo's DE with its self-adaptive constraints.

    python bench/constrained.py [rates] [optima]

rates    Evaluations a second, each solver at the best of its population sizes. They take turns, and the median counts.
optima   Seconds to a feasible point within 1e-4 of the optimum, after a call that warms the process up. Each solver has
         the best of its population sizes, by the median of five seeds; `auto` has its default.

A peer gets the fastest form of the functions that it takes: NumPy's for a batch, or pygmo's own C++ for g07 and g13.
"""

import time
import warnings
from functools import partial
from math import hypot, sqrt
from statistics import median

import numpy as np
import pygmo
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from scipy import optimize

import gpude
from common import run_parts
from quality import scipy_constraints

PROBLEMS = "g07", "g13", "welded_beam"
RATE_SIZES, OPTIMUM_SIZES = (64, 512, 4096, 32_768), (20, 50, 150)
MOST_FOR_PEERS = 4096  # members. Their rates fall from there on, and a generation takes seconds.
SECONDS, TURNS = 0.3, 3  # of a rate
PATIENCE, SEEDS, TOLERANCE = 3.0, 5, 1e-4  # seconds for an optimum

# Each solver runs for about `seconds`, or until a feasible point meets the `target`. It gives its evaluations, and
# whether one did.


def ours(problem, members, seconds, target, seed, **options):
    result = gpude.minimize(problem, pop_size=members, max_time=seconds, target=target, tol=0, seed=seed, **options)
    return result.nfev, result.status == "target"


def with_scipy(problem, members, seconds, target, seed):
    until, last = time.perf_counter() + seconds, {}

    def values(x):  # it asks for the constraints, and then for the objective at the feasible points
        f, ineq, eq = problem.evaluate(x := np.atleast_2d(x.T))
        last.update(x=x, f=f)
        last["is_feasible"] = np.all(ineq <= 0, axis=1) & np.all(abs(eq) <= problem.eq_tol, axis=1)
        last["has_met"] = last.get("has_met") or bool(np.any(last["is_feasible"] & (f <= target)))
        return np.hstack([ineq, eq]).T

    def objective(x):
        is_known = np.array_equal(x.T, last["x"][last["is_feasible"]])
        return last["f"][last["is_feasible"]] if is_known else problem.evaluate(np.atleast_2d(x.T))[0]

    result = optimize.differential_evolution(
        objective, np.c_[problem.lower, problem.upper], constraints=scipy_constraints(problem, values), rng=seed,
        init=np.random.default_rng(seed).uniform(problem.lower, problem.upper, (members, problem.dim)),
        callback=lambda intermediate_result: last["has_met"] or time.perf_counter() > until,
        maxiter=10**9, tol=0, polish=False, vectorized=True, updating="deferred",
    )  # fmt: skip
    return (result.nit + 1) * members, last["has_met"]


def with_pymoo(problem, members, seconds, target, seed):
    until, (_, ineq, eq) = time.perf_counter() + seconds, problem.evaluate(problem.lower[None])

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], ineq, eq = problem.evaluate(x)
            out["G"] = np.hstack([ineq, abs(eq) - problem.eq_tol])

    wrapped = Wrapped(n_var=problem.dim, n_ieq_constr=ineq.size + eq.size, xl=problem.lower, xu=problem.upper)
    solver = DE(pop_size=members, variant="DE/rand/1/bin", F=0.7, CR=0.9).setup(wrapped, seed=seed)
    while True:
        solver.next()
        has_met = bool(solver.opt[0].feas and solver.opt[0].F[0] <= target)
        if has_met or time.perf_counter() > until:
            return solver.evaluator.n_eval, has_met


class ForPygmo:
    """`welded_beam`, which it lacks, in plain Python: NumPy is several times slower for one point."""

    def __init__(self, problem):
        self.bounds = problem.lower, problem.upper
        assert np.allclose(self.fitness(problem.upper), np.column_stack(problem.evaluate(problem.upper[None])))

    def get_bounds(self):
        return self.bounds

    def get_nic(self):
        return 7

    def fitness(self, x):
        weld, length, height, width = x.tolist()
        inertia = sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
        radius, bar = hypot(length, weld + height) / 2, 0.04811 * height * width * (14 + length)
        direct, torsion = 6000 / (sqrt(2) * weld * length), 6000 * (14 + length / 2) * radius / inertia
        buckling = 4.013 * sqrt(30e6 * 12e6) * height * width**3 / (6 * 14**2) * (1 - height / 28 * sqrt(30 / 48))
        return [
            1.10471 * weld**2 * length + bar, sqrt(direct**2 + direct * torsion * length / radius + torsion**2) - 13600,
            504_000 / (width * height**2) - 30000, weld - width, 0.10471 * weld**2 + bar - 5, 0.125 - weld,
            2.1952 / (height**3 * width) - 0.25, 6000 - buckling,
        ]  # fmt: skip


def with_pygmo(problem, members, seconds, target, seed):
    until = time.perf_counter() + seconds
    own = pygmo.problem(ForPygmo(problem) if problem.name == "welded_beam" else pygmo.cec2006(int(problem.name[1:])))
    own.c_tol = [problem.eq_tol] * own.get_nec() + [0] * own.get_nic()
    population, generations = pygmo.population(own, members, seed=seed), max(1, 1000 // members)
    inner = pygmo.de(gen=1, ftol=0, xtol=0, seed=seed)
    solver = pygmo.algorithm(pygmo.cstrs_self_adaptive(generations, inner, seed))
    while True:
        population = solver.evolve(population)
        has_met = own.feasibility_f(population.champion_f) and population.champion_f[0] <= target
        if has_met or time.perf_counter() > until:
            return population.problem.get_fevals(), has_met


OURS = {f"`{method}`": partial(ours, method=method, jit=True) for method in ("atmde", "ade", "auto")}
PEERS = {"SciPy": with_scipy, "pymoo": with_pymoo, "pygmo": with_pygmo}


def timed(solve, *arguments):
    began = time.perf_counter()
    return *solve(*arguments), time.perf_counter() - began


def rates():
    rows = []
    for problem in map(gpude.problems.get, PROBLEMS):
        solvers = {name: partial(solve, max_evals=10**12) for name, solve in OURS.items()} | PEERS
        found = {(name, n): [] for name in solvers for n in RATE_SIZES if name in OURS or n <= MOST_FOR_PEERS}
        for _ in range(1 + TURNS):
            for (name, members), each in found.items():
                count, _, seconds = timed(solvers[name], problem, members, SECONDS, -1e300, 0)
                each.append(count / seconds)
        best = {name: max((median(found[key][1:]), key[1]) for key in found if key[0] == name) for name in solvers}
        peer = max(best[name][0] for name in PEERS)
        rows.append([problem.name, *(f"{rate / 1e6:.3g} at {n:,} ({rate / peer:.3g})" for rate, n in best.values())])
    return ["million a second, at members (ratio to the fastest peer)", *OURS, *PEERS], rows


def seconds_to_optimum(solve, problem, members):
    """The median; inf once most seeds have failed."""
    target, times = problem.best_f + TOLERANCE, []
    solve(problem, members, SECONDS, target, SEEDS)
    for seed in range(SEEDS):
        _, has_met, seconds = timed(solve, problem, members, PATIENCE, target, seed)
        times.append(seconds if has_met else np.inf)
        if 2 * times.count(np.inf) > SEEDS:
            return np.inf
    return median(times)


def optima():
    rows, solvers = [], OURS | {"`auto` without `jit`": ours} | PEERS
    for problem in map(gpude.problems.get, PROBLEMS):
        sizes = {name: [None] if "auto" in name else OPTIMUM_SIZES for name in solvers}
        times = [min(seconds_to_optimum(solvers[name], problem, n) for n in sizes[name]) for name in solvers]
        rows.append([problem.name, *(f"{seconds:.2g}" if seconds < np.inf else "-" for seconds in times)])
    return ["seconds", *solvers], rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_parts("constrained", (rates, optima), __doc__)
