"""Costly objectives on worker processes, and the adapter beside SciPy's DE; many small fits beside local solvers.

python bench/many.py [calls] [constrained_fits] [free_fits] [million_fits]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution, least_squares, minimize

import gpude
from common import run_parts
from gpude import compat

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import curve_fits as fits

FITS, MILLION, ROUNDS = 10_000, 1_000_000, 4
LOOPED = 2000  # fits that a loop makes in each round; its time is scaled up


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


def timed(solve, count=FITS):
    """The seconds that `FITS` fits would take, and the misfits of the `count` that are made."""
    measured = fits.measurements(FITS)[:count]
    began, misfits = time.perf_counter(), solve(measured)
    return (time.perf_counter() - began) * FITS / count, np.asarray(misfits)


def guess(y):
    """What a person would read off a curve."""
    return np.clip([y[0] - y[-1], 1, y[-1]], *np.transpose(fits.BOUNDS))


def residuals(p, y, exp=np.exp):
    return p[0] * exp(-p[1] * fits.TIMES) + p[2] - y


def slsqp(**options):
    ceiling = {"type": "ineq", "fun": lambda p: fits.CEILING - p[0] - p[2]}
    options = {"method": "SLSQP", "bounds": fits.BOUNDS, "constraints": ceiling, "options": options}
    return lambda measured: [
        minimize(lambda p, y: (residuals(p, y) ** 2).sum(), guess(y), (y,), **options).fun for y in measured
    ]


def trust_region(measured):
    return [2 * least_squares(residuals, guess(y), bounds=np.transpose(fits.BOUNDS), args=(y,)).cost for y in measured]


def optimistix():
    """Levenberg-Marquardt under `jax.vmap`, in float64. It takes no bounds."""
    import jax
    import optimistix as optx

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    @jax.vmap
    def fit(start, y):
        own, solver = lambda p, y: residuals(p, y, jax.numpy.exp), optx.LevenbergMarquardt(rtol=1e-8, atol=1e-8)
        return (own(optx.least_squares(own, solver, start, y, throw=False).value, y) ** 2).sum()

    starts = np.array([guess(y) for y in fits.measurements(FITS)])
    return lambda measured: np.asarray(fit(starts, measured))


def ours(**options):
    return lambda measured: fits.fit(measured, **options).fun


def compared(contenders):
    """Each contender in turn, `ROUNDS` times. Times and misfits are held against the first one's."""
    rounds = [[timed(*contender) for contender in contenders.values()] for _ in range(ROUNDS)]
    first, *later = ([seconds for seconds, _ in row] for row in rounds)
    usual, misfits = np.median(later, axis=0), [values for _, values in rounds[0]]
    rows = [
        [
            name,
            f"{cold:.2f}",
            f"{warm:.2f}",
            f"{warm / usual[0]:.2f}",
            f"{max(misfits[0][: len(own)] / own - 1):+.0e}",
            f"{max(own / misfits[0][: len(own)] - 1):+.0e}",
        ]
        for name, cold, warm, own in zip(contenders, first, usual, misfits, strict=True)
    ]
    return ["fits by", "first call, s", "later, s", "ratio", "gpude's worst excess misfit", "this row's"], rows


def constrained_fits():
    return compared(
        {
            "gpude, jit=True": (ours(jit=True),),
            "gpude": (ours(jit=False),),
            "a loop of SLSQP": (slsqp(), LOOPED),
            "a loop of SLSQP, ftol=1e-10": (slsqp(ftol=1e-10), LOOPED),
        }
    )


def free_fits():
    """Without the constraint. Where a bound holds a fit, optimistix finds a lower misfit outside it."""
    return compared(
        {
            "gpude, jit=True": (ours(jit=True, ineq=None),),
            "optimistix": (optimistix(),),
            "a loop of least_squares": (trust_region, LOOPED),
        }
    )


def million_fits():
    rows = []
    for jit in (True, False):
        few = np.median([timed(ours(jit=jit))[0] for _ in range(ROUNDS)]) / FITS
        measured, began = fits.measurements(MILLION), time.perf_counter()
        feasible = fits.fit(measured, jit=jit).feasible.sum()
        each = (time.perf_counter() - began) / MILLION
        rows.append([jit, f"{feasible:,}", f"{1e6 * few:.0f}", f"{1e6 * each:.0f}", f"{each / few:.2f}"])
    return ["jit", "feasible", f"µs a fit of {FITS:,}", f"of {MILLION:,}", "ratio"], rows


def calls():
    return ["case", "result"], [workers(), adapter(10), adapter(30)]


if __name__ == "__main__":
    run_parts("many", [calls, constrained_fits, free_fits, million_fits], __doc__)
