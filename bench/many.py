"""Costly objectives on worker processes; and, beside SciPy's DE, the adapter and many small fits in one call.

python bench/many.py
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, differential_evolution

import gpude
from common import markdown, save
from gpude import compat

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import curve_fits as fits

FITS, SAMPLE = 10_000, 40


def costly(x):
    end = time.process_time() + 0.02
    while time.process_time() < end:
        pass
    return float(x @ x)


def workers():
    took = {1: [], 2: []}
    for count in (1, 2) * 3:
        with ProcessPoolExecutor(count) as pool:
            began = time.perf_counter()
            gpude.minimize(costly, [(-5, 5)] * 4, vectorized=False, executor=pool, max_evals=200, method="de", seed=0)
            took[count].append(time.perf_counter() - began)
    return [
        "a 20 ms one-point objective, 2 workers against 1",
        f"{np.median(took[1]) / np.median(took[2]):.2f} times faster",
    ]


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def adapter(dim):
    """Whole calls with every default, the polish included. The first is gpude's slowest, and the median drops it."""

    def rate(solve, seed, **options):
        began = time.perf_counter()
        return solve(rosenbrock, [(-30, 30)] * dim, rng=seed, **options).nfev / (time.perf_counter() - began)

    rates = [
        [
            rate(differential_evolution, seed, maxiter=100),  # its rate is steady, and all 1,000 take a minute
            rate(compat.differential_evolution, seed),
            rate(compat.differential_evolution, seed, jit=True),
        ]
        for seed in range(5)
    ]
    theirs, plain, recorded = np.median(rates, axis=0)
    return [
        f"a one-point Rosenbrock through the adapter, D = {dim}",
        f"{plain / theirs:.1f} times SciPy's {theirs:,.0f} evaluations a second; {recorded / theirs:.0f} with jit=True",
    ]


def many_fits():
    measured, began = fits.measurements(FITS), time.perf_counter()
    ours = fits.fit(measured).fun[:SAMPLE]
    took, began = time.perf_counter() - began, time.perf_counter()
    ceiling = LinearConstraint([[1, 0, 1]], -np.inf, fits.CEILING)
    theirs = [
        differential_evolution(lambda x, y=y: fits.misfit(x[None], y)[0], fits.BOUNDS, constraints=ceiling, rng=0).fun
        for y in measured[:SAMPLE]
    ]
    loop = (time.perf_counter() - began) * FITS / SAMPLE
    verdict = f"{took:.1f} s against {loop:,.0f} s: {loop / took:,.0f} times faster"
    verdict += f"; misfits at most {max(ours / theirs - 1):+.0e} relative to SciPy's"
    return [f"{FITS:,} fits of 3 parameters, against SciPy's DE timed on {SAMPLE}", verdict]


if __name__ == "__main__":
    rows = [workers(), adapter(10), adapter(30), many_fits()]
    markdown(["case", "result"], rows)
    save("many", rows)
