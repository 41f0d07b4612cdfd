"""`gpude solve` and `gpude list`."""

from __future__ import annotations

import multiprocessing
import signal
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from gpude_problems.inputs import whole_number
from gpude_problems.suites import catalogue

from .._report.plots import picture_path
from .._report.text import table
from .._result import Result
from .._solve.minimize import minimize
from .._solve.partial_results import attached
from ..algorithms import _METHODS
from . import user_files
from .output import print_json, working

PASSED_ON = (
    "method", "pop_size", "max_evals", "max_time", "target", "tol", "eq_tol", "runs", "seed", "backend", "device",
    "dtype", "jit", "progress", "checkpoint",
)  # fmt: skip


def _start_worker(paths: list[Path]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the terminal sends Ctrl-C to every process; the parent handles it
    for path in paths:
        user_files.load_module(path)


@contextmanager
def _pool(workers: int | None) -> Iterator[Executor | None]:
    if workers is None or whole_number("--workers", workers, 1) == 1:
        yield None
        return
    # Spawned, because neither CUDA nor JAX survives a fork.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker, (list(user_files.loaded),))
    try:
        yield pool
    except BaseException:
        for process in multiprocessing.active_children():
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def solve(arguments: Namespace) -> int:
    if arguments.plot:
        picture_path(arguments.plot)
    options = {name: getattr(arguments, name) for name in PASSED_ON}
    x0 = arguments.x0 and [number for entry in arguments.x0 for number in entry]
    history, result = True if arguments.plot else arguments.history, None
    try:
        with working(arguments.json):
            problem = user_files.find(arguments.problem, arguments.dim)
            with _pool(arguments.workers) as pool:
                result = minimize(problem, x0=x0, executor=pool, history=history, **options)
    except (Exception, KeyboardInterrupt) as error:
        if result := result or attached(error):
            _show(result, arguments)
        raise
    _show(result, arguments)
    return 0 if result.best().feasible else 1


def _show(result: Result, arguments: Namespace) -> None:
    print_json(result.to_dict()) if arguments.json else print(result, flush=True)
    if arguments.plot:
        result.plot(arguments.plot)


def list_all(arguments: Namespace) -> int:
    problems = []
    for name in catalogue.names(arguments.suite):
        problem = catalogue.get(name)
        _, ineq, eq = problem.evaluate(problem.best_x)
        suite = next(suite for suite, members in catalogue.SUITES.items() if name in members)
        sizes = {"dim": problem.dim, "ineq": ineq.shape[1], "eq": eq.shape[1]}
        problems.append({"name": name, "suite": suite, **sizes, "best_f": problem.best_f, "source": problem.source})
    if arguments.json:
        print_json({"problems": problems, "methods": list(_METHODS)})
    else:
        rows = [
            [*(str(row[key]) for key in ("name", "suite", "dim", "ineq", "eq")), f"{row['best_f']:.10g}"]
            for row in problems
        ]
        print(table(["problem", "suite", "variables", "ineq", "eq", "best known"], rows, text_columns=2))
        print("\nmethods:", ", ".join(_METHODS))
    return 0
