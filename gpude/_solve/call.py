"""A call of `minimize` whose arguments have been checked, and what it takes to run one."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

from gpude_backends import open_backend
from gpude_backends.records import Data
from gpude_problems.bounds import Bounds
from gpude_problems.calling.data import map_data
from gpude_problems.inputs import real_number, truth_value
from gpude_problems.problem import EQ_TOL, Constraints, Problem, skips_errors

from .._result import Result
from .._system.callers import warn_caller
from ..algorithms import Auto
from ..algorithms._auto.sqp import LENGTHS
from ..algorithms._auto.timetable import is_wide
from .evaluation.batches import Batches
from .evaluation.choice import as_written, calls_on_backend, fastest
from .evaluation.data import digest
from .evaluation.gates import points_within_gates
from .evaluation.recall import Recall
from .evaluation.recorded import Recordings
from .evaluation.workers import InWorkers, Pool, UsersExecutor
from .loop import NOISY, SolveLoop
from .options import Options
from .state import SolveState
from .storage.checkpoint import Checkpointer, restore
from .storage.saved import Saved

MANY_WORKERS = 8  # fewer are mostly kept busy by the differences of a few variables


@dataclass(frozen=True)
class Call:
    """It has started nothing, so it can be sent to another process."""

    problem: Problem
    options: Options
    data: Data
    backend: Any
    device: int | str | None
    jit: bool | None
    max_rows: int | None
    executor: Executor | None
    workers: int | None
    eval_timeout: float | None
    minimize: Callable[..., Result]  # for the small solve that finds points within `keep_feasible`

    def checkpointer(self, path: str | PathLike[str] | None) -> Checkpointer | None:
        return None if path is None else Checkpointer(path, self.options, digest(self.data))

    def of_runs(self, span: slice) -> Call:
        """For a shard of its runs or islands."""
        options, problem = self.options.of_runs(span), copy(self.problem)
        problem._space = options.space
        return replace(self, problem=problem, options=options, data=map_data(lambda array: array[span], self.data))


class Opened:
    """A call's backend and worker processes, until `close`."""

    def __init__(self, call: Call) -> None:
        self.call, self.ops = call, open_backend(call.backend, call.options.dtype, call.device)
        self._spread: UsersExecutor | Pool | None = None
        if call.workers is not None:
            self._spread = Pool(call.workers, call.eval_timeout, call.problem._functions)
        elif call.executor is not None:
            self._spread = UsersExecutor(call.executor, call.problem._functions)

    def close(self) -> None:
        if self._spread:
            self._spread.close()
        self.ops.release()

    def loop(
        self,
        saved: Saved | None,
        recall: Recall | None = None,
        checkpointer: Checkpointer | None = None,
        callback: Callable[[Result], Any] | None = None,
        progress: bool = False,
        recordings: Recordings | None = None,
    ) -> SolveLoop:
        """It must be made and used within `ops.scope()`."""
        call, ops, options, functions = self.call, self.ops, self.call.options, self.call.problem._functions
        jit, max_rows = call.jit, call.max_rows
        if width := options.method.width * len(options.run_numbers):
            max_rows = min(width, max_rows or width)
        written = as_written(ops, functions, call.data, jit, self._spread, max_rows, recall is not None)
        solve = SolveState(ops, options, calls_on_backend(written, jit))
        if saved:
            restore(solve, saved)
        if solve.noisy and (written.is_pure or jit):
            written = replace(written, obstacle=NOISY, is_pure=False)
        route = fastest(written, functions, options, jit, recordings)
        if route.fused and solve.dropped:  # so that a resumed run equals the uninterrupted one
            route = route.distrusted(solve.dropped)
        if isinstance(route, InWorkers):
            _warn_of_idle_workers(route.workers.count, options)
        pre_solve = partial(call.minimize, backend=call.backend, device=call.device, jit=False, max_rows=max_rows)
        batches = Batches(solve, recall, partial(points_within_gates, pre_solve, call.problem, options))
        return SolveLoop(solve, route, batches, checkpointer, callback and ops.as_outside(callback), progress)


def _warn_of_idle_workers(workers: int, options: Options) -> None:
    method, rows = options.method, len(LENGTHS) * len(options.run_numbers)
    is_narrow = isinstance(method, Auto) and method.local and not (method.width or is_wide(options.shape))
    if is_narrow and not options.grid and workers >= MANY_WORKERS and workers > rows:
        warn_caller(
            f"most of the {workers} workers will wait, since many batches have only {rows} points. To keep them "
            f"busy, pass method=gpude.Auto(batch_size={-(-workers // len(options.run_numbers))}), or --batch-size"
        )


def as_problem(
    given: Any,
    bounds: Bounds = None,
    ineq: Constraints = None,
    eq: Constraints = None,
    eq_tol: float | None = None,
    args: Any = (),
    vectorized: bool = True,
    constraints: Any = None,
    maximize: bool = False,
    on_error: str = "raise",
) -> Problem:
    if isinstance(given, str):
        raise TypeError(
            f"the objective must be a function or a Problem; for a built-in one pass gpude.problems.get({given!r})"
        )
    if not isinstance(given, Problem):
        if bounds is None:
            raise TypeError("bounds are missing; give one (low, high) for each variable")
        return Problem(
            given,
            bounds,
            ineq,
            eq,
            args=args,
            vectorized=vectorized,
            constraints=constraints,
            maximize=maximize,
            on_error=on_error,
            eq_tol=EQ_TOL if eq_tol is None else eq_tol,
        )
    if not (bounds is None and ineq is None and eq is None and constraints is None):
        raise TypeError("a Problem brings its own bounds and constraints; pass them to Problem(...) instead")
    problem = copy(given)
    if truth_value("maximize", maximize) and not problem.maximize:
        problem.maximize, problem.best_f = True, None  # that was the lowest value
    if skips_errors(on_error) and not problem._functions.builtin:
        problem._functions = problem._functions._replace(skips=True)
    if not (isinstance(args, tuple | list) and not args):
        if problem._functions.args or problem._functions.builtin:
            raise TypeError("this Problem takes no further args; pass them to Problem(...) alone")
        problem._functions = problem._functions._replace(
            args=tuple(args) if isinstance(args, tuple | list) else (args,)
        )
    if not vectorized and not problem._functions.builtin:
        problem._functions = problem._functions._replace(vectorized=False)
    if eq_tol is not None:
        problem.eq_tol = real_number("eq_tol", eq_tol, 0)
    return problem
