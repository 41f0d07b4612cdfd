"""10,000 constrained curve fits in one call. Run with a smaller count as its argument for a quick look."""

import sys

import numpy as np

import gpude

TIMES = np.linspace(0, 4, 20)
BOUNDS = [(0, 5), (0.1, 3), (0, 2)]  # amplitude, rate, floor
CEILING = 5.0


def decay(x):
    return x[:, :1] * np.exp(-x[:, 1:2] * TIMES) + x[:, 2:]


def misfit(x, measured):  # row i of `measured` belongs to row i of x
    return ((decay(x) - measured) ** 2).sum(axis=1)


def below_ceiling(x, measured):
    return x[:, 0] + x[:, 2] - CEILING


def measurements(count):
    rng = np.random.default_rng(0)
    truth = rng.uniform([1, 0.5, 0], [4.5, 2.5, 1], (count, 3))
    return decay(truth) + 0.02 * rng.normal(size=(count, len(TIMES)))


def fit(measured, ineq=below_ceiling, jit=True):
    return gpude.minimize(misfit, BOUNDS, ineq=ineq, data=measured, max_evals=400, jit=jit, seed=0)


if __name__ == "__main__":
    result = fit(measurements(int(sys.argv[1]) if sys.argv[1:] else 10_000))
    print(f"{result.feasible.sum():,} feasible fits, median misfit {np.median(result.fun):.4f}")
    print(f"{np.sum(result.ineq[:, 0] > -1e-6):,} of them are at the ceiling")
