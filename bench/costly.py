"""`auto` on costly simulations: many workers with uneven run times, and noise.

    python bench/costly.py [workers] [noise]

workers   Three fits on a simulated clock, beside SciPy's DE with as many workers. A point takes a log-normal time on
          the first free worker, and a batch ends with its last point. Medians of five seeds.
noise     The true value at the result after 10,000 evaluations with added normal noise, beside `cma` with its noise
          handler. Medians of 15 seeds.
"""

import heapq
import warnings

import numpy as np
from scipy.optimize import differential_evolution

import gpude
from common import run_parts

T = np.linspace(0, 6, 80)
FITS = {  # the model of parameters (D, n, 1), the true ones, and their bounds
    "damped wave": (
        lambda p: p[0] * np.exp(-p[1] * T) * np.cos(p[2] * T + p[3]) + p[4] * T + p[5],
        [2, 0.4, 2.5, 0.3, 0.2, 1],
        [(0, 5), (0, 2), (0.5, 5), (-1.5, 1.5), (-1, 1), (-3, 3)],
    ),
    "logistic growth": (
        lambda p: p[0] + p[1] / (1 + np.exp(-p[2] * (T - p[3]))),
        [0.5, 3, 1.8, 2.7],
        [(-2, 2), (0, 10), (0.1, 5), (0, 6)],
    ),
    "three peaks": (
        lambda p: sum(p[k] * np.exp(-(((T - p[k + 1]) / p[k + 2]) ** 2)) for k in (0, 3, 6)),
        [2, 1.2, 0.4, 1, 2.8, 0.7, 1.5, 4.6, 0.3],
        [(0, 4), (0, 6), (0.1, 2)] * 3,
    ),
}
SAME = 1e-6  # of the least misfit that either finds: a value this close is the answer
NOISY = {
    "sphere": lambda x: ((x - 0.3) ** 2).sum(axis=-1),
    "Rosenbrock": lambda x: (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1),
}
NOISY_EVALS, REACH = 10_000, 5


class Cluster:
    def __init__(self, fit, workers, seed):
        self.model, truth, _ = FITS[fit]
        self.data = self.model(np.array(truth)) + np.random.default_rng(0).normal(0, 0.05, T.size)
        self.workers, self.rng, self.clock, self.log = workers, np.random.default_rng(seed), 0.0, []

    def __call__(self, x):
        free = [0.0] * self.workers
        for seconds in self.rng.lognormal(-0.5, 1, len(x)):
            heapq.heapreplace(free, free[0] + seconds)
        misfit = ((self.model(x.T[:, :, None]) - self.data) ** 2).sum(axis=1)
        self.clock += max(free)
        self.log.append((self.clock, misfit.min()))
        return misfit

    def reached(self, value):
        return next((clock for clock, least in self.log if least <= value), np.inf)


def race(fit, count, seed):
    """Our times over SciPy's: to the answer, and to the stop."""
    ours, theirs, box = Cluster(fit, count, seed), Cluster(fit, count, seed), FITS[fit][2]
    found = gpude.minimize(ours, box, method=gpude.Auto(batch_size=count), seed=seed)
    rival = differential_evolution(lambda x: theirs(x.T), box, vectorized=True, updating="deferred", rng=seed)
    answer = min(found.fun, rival.fun) * (1 + SAME)
    return ours.reached(answer) / min(theirs.reached(answer), theirs.clock), ours.clock / theirs.clock


def workers():
    rows = [
        [fit, count, *np.round(np.median([race(fit, count, seed) for seed in range(5)], axis=0), 2)]
        for fit in FITS
        for count in (8, 32, 128)
    ]
    return ["fit", "workers and batch_size", "time to the answer, over SciPy's", "time to the stop"], rows


def by_gpude(noisy, dim, seed):
    return gpude.minimize(noisy, [(-REACH, REACH)] * dim, max_evals=NOISY_EVALS, seed=seed).x


def by_cma(noisy, dim, seed):
    """Its answer under noise is the mean of its distribution."""
    with warnings.catch_warnings(action="ignore"):
        import cma

        options = {"bounds": [-REACH, REACH], "maxfevals": NOISY_EVALS, "seed": seed + 1, "verbose": -9}
        start = np.random.default_rng(seed).uniform(-0.8 * REACH, 0.8 * REACH, dim)
        strategy = cma.fmin2(noisy, start, 0.5 * REACH, options, noise_handler=cma.NoiseHandler(dim))[1]
    return strategy.result.xfavorite


def true_value(solve, function, dim, deviation):
    def one(seed):
        rng = np.random.default_rng([seed, 1])
        return function(solve(lambda x: function(x) + rng.normal(0, deviation, x.shape[:-1]), dim, seed))

    return f"{np.median([one(seed) for seed in range(15)]):.2g}"


def noise():
    settings = [(name, dim, deviation) for name in NOISY for dim in (2, 10) for deviation in (0.1, 1)]
    rows = [
        [name, *rest, *(true_value(solve, NOISY[name], *rest) for solve in (by_gpude, by_cma))]
        for name, *rest in settings
    ]
    return ["function", "D", "noise", "gpude", "cma"], rows


if __name__ == "__main__":
    run_parts("costly", (workers, noise), __doc__)
