"""Costly objectives on worker processes, and many small fits in one call beside a loop of SciPy's DE.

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
    rows = [workers(), many_fits()]
    markdown(["case", "result"], rows)
    save("many", rows)
