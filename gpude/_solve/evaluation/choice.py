"""Chooses a solve's route. This is the only place that reads `jit`."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from array_api_compat import is_numpy_namespace

from gpude_backends.base import Backend
from gpude_backends.records import Calls, Data
from gpude_jit import Unrecordable
from gpude_problems.calling.data import map_data
from gpude_problems.calling.functions import Functions
from gpude_problems.calling.reader import Reader

from ..options import Options
from .data import computable, is_masked, is_numeric, is_on_disk, report_losses
from .device import OnDevice, Traced
from .host import OnePointAtATime, OnHost
from .recorded import Recordings, record
from .route import AsWritten, Route
from .workers import InWorkers, Pool, UsersExecutor

IN_WORKERS = "they run in workers"
GRID = "every point of the grid is tried, and only they can prove which is best"  # rounding at a limit could hide it


def as_written(
    ops: Backend,
    functions: Functions,
    data: Data,
    jit: bool | None,
    workers: UsersExecutor | Pool | None = None,
    max_rows: int | None = None,
    has_table: bool = False,
) -> AsWritten:
    """The route that calls the functions for every batch. Choosing it takes no time."""
    data = map_data(computable, data)
    needs_calls = _needs_calls(functions, has_table)
    is_pure = (ops.jit_by_default if jit is None else bool(jit)) and not needs_calls
    obstacle = "jit is off" if not is_pure else IN_WORKERS if workers else "jit=True was not given"
    if jit and needs_calls:
        obstacle = needs_calls
    elif jit and isinstance(workers, Pool) and workers.timeout < inf:
        obstacle = "eval_timeout needs them to run in workers"
    if workers:
        return InWorkers(ops, Reader(functions), data, obstacle, is_pure=False, max_rows=max_rows, workers=workers)
    needs_numpy = (
        ops.name == "numpy"
        or (is_numpy_namespace(ops.xp) and data is not None)
        or (functions.names is not None and functions.names.has_categories)
        or (ops.jit_by_default and ((jit is not None and not jit) or is_masked(data) or not is_numeric(data)))
    )
    kind = OnePointAtATime if not functions.vectorized else OnHost if needs_numpy else OnDevice
    return kind(ops, Reader(functions.wrapped(ops.as_outside)), data, obstacle, is_pure, max_rows)


def _needs_calls(functions: Functions, has_table: bool) -> str | None:
    """Why nothing can stand in for the functions, however pure they are."""
    if functions.skips:
        return "on_error='skip' needs them to raise"
    if functions.gates:
        return "keep_feasible=True needs them to be called in turn"
    return "a table of evaluations holds their own values" if has_table else None


def _may_record(written: AsWritten, jit: bool | None) -> bool:
    """JAX's default promises nothing of NumPy code. An executor's workers may have what this process lacks."""
    if jit and isinstance(written, InWorkers) and isinstance(written.workers, Pool):
        return written.obstacle == IN_WORKERS  # and nothing else
    return bool(jit) and written.is_pure


def calls_on_backend(written: AsWritten, jit: bool | None) -> Calls:
    """As far as they take the backend's memory. Data reach a device only if the functions run there."""
    if written.ops.name == "numpy" and is_on_disk(written.data):
        return written.calls._replace(instances=0)
    is_there = written.ops.on_host or isinstance(written, OnDevice) or _may_record(written, jit)
    return written.calls if is_there else Calls()


def fastest(
    written: AsWritten, functions: Functions, options: Options, jit: bool | None, known: Recordings | None = None
) -> Route:
    """A route on which the `functions` are part of the compiled step, if `written` allows one."""
    ops = written.ops
    route: Route = written
    if written.is_pure and ops.jit_by_default:  # its own tracing comes first
        route = _traced(written, options)
    if _may_record(written, jit) and not isinstance(route, Traced):
        try:
            in_workers, space = isinstance(written, InWorkers), options.space
            route = record(ops, functions, space, written.data, written.max_rows, in_workers, ops.is_on_cpu, known)
            route.otherwise = written if in_workers else route.written
            return route.distrusted(GRID) if options.grid else route
        except Unrecordable as obstacle:
            route = replace(route.written, obstacle=str(obstacle))
        route = _traced(route, options)
    if isinstance(route.written, OnDevice):
        report_losses(ops, written.data)
    return route


def _traced(written: AsWritten, options: Options) -> Route:
    if not isinstance(written, OnDevice) or written.ops.on_host:
        return written
    sample = len(options.run_numbers), options.method.oversample * options.size, options.space.dim
    fingerprint = written.ops.fingerprint(written.whole_batch, sample, written.device_data)
    if fingerprint is None:
        return OnHost(written.ops, written.reader, written.data, written.obstacle, written.is_pure, written.max_rows)
    return Traced(written, options.space, fingerprint)
