"""Functions with branches and loops: recorded by gpude, beside the same source under Numba and under SciPy's DE.

python bench/loops.py [stepping] [recording]
"""

import time

import numba
import numpy as np
from scipy import optimize

import gpude
from common import run_parts
from gpude import compat

STEPS, ROUNDS, SECONDS = 2000, 5, 1.0
RNG = np.random.default_rng(0)
RAIN = RNG.gamma(0.3, 8, STEPS)
GAUGED = np.convolve(RAIN, 0.1 * 0.85 ** np.arange(40))[:STEPS]
BOUNDS = [(10, 200), (0, 0.2), (0.01, 0.9), (0, 1)]


def runoff(p):
    """A soil store that spills into a linear reservoir."""
    capacity, drying, release, bypass = p[0], p[1], p[2], p[3]
    soil = river = misfit = 0.0
    for day in range(STEPS):
        soil += (1 - bypass) * RAIN[day] - drying * soil
        river += bypass * RAIN[day]
        if soil > capacity:
            river += soil - capacity
            soil = capacity
        flow = release * river
        river -= flow
        misfit += (flow - GAUGED[day]) ** 2
    return misfit / STEPS


compiled = numba.njit(runoff)


@numba.njit(parallel=True)
def by_numba(points):
    values = np.empty(len(points))
    for row in numba.prange(len(points)):
        values[row] = compiled(points[row])
    return values


def numba_rate(size):
    """Of the evaluations alone, with no search around them."""
    points = RNG.uniform(*np.transpose(BOUNDS), (size, len(BOUNDS)))
    np.testing.assert_allclose(by_numba(points)[:3], [runoff(point) for point in points[:3]], 1e-12)
    began, calls = time.perf_counter(), 0
    while (taken := time.perf_counter() - began) < SECONDS:
        by_numba(points)
        calls += 1
    return calls * size / taken


def gpude_rate(size):
    """Of a whole call: recording, checks and search included."""
    began = time.perf_counter()
    options = {"method": "de", "pop_size": size, "max_evals": 10**12, "max_time": 2 * SECONDS, "tol": 0, "seed": 0}
    result = gpude.minimize(runoff, BOUNDS, vectorized=False, jit=True, **options)
    assert result.jit.startswith("recorded") and result.fun == runoff(result.x)
    return result.nfev / (time.perf_counter() - began)


def adapter_rate(solve, **options):
    began = time.perf_counter()
    return solve(runoff, BOUNDS, tol=0, atol=-1, polish=False, rng=0, **options).nfev / (time.perf_counter() - began)


def stepping():
    """The contenders take turns, and the median counts. So both compilers' first round does not."""
    rows = []
    for size in (64, 4096):
        ours, theirs = np.median([(gpude_rate(size), numba_rate(size)) for _ in range(ROUNDS)], axis=0)
        rows.append([f"{size:,} members", "Numba's `prange`", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.1f}"])
    ours = adapter_rate(compat.differential_evolution, maxiter=30_000, jit=True)
    theirs = adapter_rate(optimize.differential_evolution, maxiter=20)
    rows.append(["The SciPy adapter", "SciPy", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.0f}"])
    return ["Case", "Peer", "gpude's evaluations a second", "The peer's", "Ratio"], rows


def recording():
    from gpude_jit import record

    def seconds(turns):
        def model(p):
            level = 0.0
            for _ in range(turns):
                level = level + p[0] if level < p[1] else level / 2
            return level

        began = time.perf_counter()
        nodes = record(lambda ready, x, data: [ready(model)(x)], [np.zeros(2)], batched=False).nodes
        return [f"{turns:,}", f"{time.perf_counter() - began:.3f}", len(nodes)]

    return ["Turns", "Seconds to record", "Nodes"], [seconds(turns) for turns in (1000, 100_000, 10_000_000)]


if __name__ == "__main__":
    run_parts("loops", [stepping, recording], __doc__)
