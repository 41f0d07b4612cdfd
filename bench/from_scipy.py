"""Unchanged SciPy programs through the adapter with `jit=True`, beside SciPy's `differential_evolution`.

    python bench/from_scipy.py [FOLDER]

A program is a module with `fun`, `bounds` and `kwargs`; the default folder is programs/. Each gets a new process and an
empty cache. The ratios are over whole calls:

first call   SciPy's seconds over ours, for the program as it stands. Ours has the recording, its checks and the polish.
long call    Our generations a second over SciPy's, with no early stop, once the compiler has filled the cache.

SciPy has one core, unless the program asks for workers. The two searches draw different numbers, so the table also
compares the first calls' answers and generations.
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
from gpude.compat._functions import EQ_TOL

SECONDS = 1.5  # a long call takes at least this, and five times as long as a call of one generation
TIE = 1e-6  # objectives this close, relative or absolute, are the same answer


def timed(solve, program, **options):
    seed = {} if "seed" in program.kwargs else {"rng": 0}
    settings = seed | program.kwargs | options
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


def verdict(ours, theirs):
    is_feasible, is_theirs_feasible = (result.get("maxcv", 0) <= EQ_TOL for result in (ours, theirs))
    if is_feasible != is_theirs_feasible:
        return "feasible alone" if is_feasible else "infeasible alone"
    if np.isclose(ours.fun, theirs.fun, rtol=TIE, atol=TIE):
        return "the same"
    return f"{'lower' if ours.fun < theirs.fun else 'higher'}: {ours.fun:.7g} to {theirs.fun:.7g}"


def measure(path):
    """Whether it was recorded and how its answer compares; then the figures, in the table's order."""
    sys.path.append(str(path.parent))
    program = import_module(path.stem)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        os.environ["GPUDE_CACHE_DIR"] = cache
        their_first, their_seconds = timed(optimize.differential_evolution, program)
        their_rate = long_rate(optimize.differential_evolution, program)
        first, seconds = timed(compat.differential_evolution, program, jit=True)
        long_rate(compat.differential_evolution, program, jit=True)  # lets the compiler fill the cache
        rate = long_rate(compat.differential_evolution, program, jit=True)
    words = "yes" if first.jit.startswith("recorded") else "no", verdict(first, their_first)
    return words, (first.nit / their_first.nit, their_seconds, seconds, their_seconds / seconds, rate / their_rate)


def main(folder):
    paths = sorted(folder.glob("*.py"))
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        found = dict(zip((path.stem for path in paths), pool.map(measure, paths), strict=True))
    rows = [(name, *own) for name, own in found.items()]
    for name, share in (("least", 0), ("a quarter", 25), ("median", 50), ("three quarters", 75), ("most", 100)):
        rows.append((name, ("", ""), np.percentile([own for _, own in found.values()], share, axis=0)))
    figures = ["our generations, ratio", "SciPy's seconds", "ours", "first call, ratio", "long call, ratio"]
    markdown(
        ["program", "recorded", "our answer", *figures],
        [[name, *words, *(f"{figure:.3g}" for figure in own)] for name, words, own in rows],
    )
    save("from_scipy", found)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("programs"))
