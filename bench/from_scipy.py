"""Unchanged SciPy programs through the adapter with `jit=True`, beside SciPy's `differential_evolution` on one core.

    python bench/from_scipy.py [FOLDER]

A program is a module with `fun`, `bounds` and `kwargs`; the default folder is programs/. Each gets a new process and an
empty cache. The figures are ratios of generations a second, over whole calls:

first call   The program as it stands, with the recording, its checks and the polish. SciPy's is a long call.
long call    With no early stop, once the compiler has filled the cache.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy import optimize

from common import markdown, save
from gpude import compat

SECONDS = 1.5  # a long call takes at least this, and five times as long as a call of one generation


def timed(solve, program, **options):
    settings = {name: value for name, value in program.kwargs.items() if name != "seed"} | {"rng": 0} | options
    began = time.perf_counter()
    result = solve(program.fun, program.bounds, **settings)
    seconds = time.perf_counter() - began
    if result.get("jit"):
        own = float(np.squeeze(program.fun(result.x, *settings.get("args", ()))))
        assert np.isclose(result.fun, own, rtol=1e-9, atol=0), program.__name__
    return result, seconds


def long_rate(solve, program, **options):
    generations, enough = 1, None
    while True:
        result, seconds = timed(solve, program, maxiter=generations, tol=0, atol=-1, polish=False, **options)
        enough = enough or max(SECONDS, 5 * seconds)
        if seconds > enough or result.nit < generations:
            return (result.nit + 1) / seconds
        generations = int(generations * min(max(1.2 * enough / seconds, 2), 30))


def measure(path):
    """Whether it was recorded, the seconds of its first call, and the two ratios."""
    sys.path.append(str(path.parent))
    program = import_module(path.stem)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        os.environ["GPUDE_CACHE_DIR"] = cache
        first, seconds = timed(compat.differential_evolution, program, jit=True)
        theirs = long_rate(optimize.differential_evolution, program, workers=1)
        long_rate(compat.differential_evolution, program, jit=True)  # lets the compiler fill the cache
        ours = long_rate(compat.differential_evolution, program, jit=True)
    return first.jit.startswith("recorded"), seconds, (first.nit + 1) / seconds / theirs, ours / theirs


def main(folder):
    paths = sorted(folder.glob("*.py"))
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        found = dict(zip((path.stem for path in paths), pool.map(measure, paths), strict=True))
    rows = [[name, "yes" if own[0] else "no", *(f"{figure:.3g}" for figure in own[1:])] for name, own in found.items()]
    for name, share in (("least", 0), ("a quarter", 25), ("median", 50), ("three quarters", 75), ("most", 100)):
        rows.append([name, "", *(f"{figure:.3g}" for figure in np.percentile([*found.values()], share, axis=0)[1:])])
    markdown(["program", "recorded", "first call, seconds", "first call, ratio", "long call, ratio"], rows)
    save("from_scipy", found)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("programs"))
