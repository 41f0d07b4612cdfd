"""Solving on a Dask cluster. Dask runs whatever it is sent, so a cluster belongs on a trusted network."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import partial
from inspect import signature
from itertools import pairwise
from typing import Any

import numpy as np

from gpude_problems.calling.data import map_data
from gpude_problems.inputs import whole_number
from gpude_problems.problem import Problem
from gpude_problems.space import Bounds, Space
from gpude_problems.starts import read_starts

from ._report.progress import Bar
from ._result import PER_RUN, Result
from ._solve import optima
from ._solve.call import as_problem
from ._solve.evaluation.data import host_data
from ._solve.minimize import minimize as _local_minimize
from ._solve.minimize import runs_for
from ._solve.options import MOST_RUNS_WITH_HISTORY, agreed_runs, as_seed, refuse_unknown
from ._solve.partial_results import attach, attached
from ._system.cluster import check_client, completed

__all__ = ["minimize"]

# A job queue's workers may all be still to come. This many parts fill a few nodes, and each is still a batch.
SHARDS_FOR_UNKNOWN_WORKERS = 32


def minimize(
    client: Any,
    fun_or_problem: Any,
    bounds: Bounds = None,
    *,
    shards: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """`gpude.minimize`, with its runs, and what each has of its own, split over the workers of a Dask `client`.

    The result is exactly that of the plain call. Each worker starts its own `backend`, so with one worker a
    GPU all GPUs are used. If a worker dies, Dask runs its shard again elsewhere.

    Parameters
    ----------
    shards : How many parts to split the runs into; by default one a worker, or 32 if there is none
        yet. More parts lose less work when a worker dies.
    progress : Show a bar of finished shards, in a terminal or a notebook.
    options : Those of `gpude.minimize`, but for `callback`, `checkpoint`, `evaluations` and `executor`. Each
        shard has `workers` processes of its own.
    """
    check_client(client)
    refuse_unknown(
        {name: None for name in options if name not in signature(_local_minimize).parameters},
        _local_minimize,
    )
    for name in ("callback", "checkpoint", "evaluations", "executor"):
        if options.get(name) is not None:
            raise TypeError(
                f"{name} cannot span workers; for that use gpude.minimize(..., executor=client.get_executor())"
            )
    data = host_data(options.pop("data", None))
    options["seed"] = as_seed(options.get("seed"))
    is_problem = isinstance(fun_or_problem, Problem)
    if is_problem == (bounds is not None) or isinstance(fun_or_problem, str):
        as_problem(fun_or_problem, bounds)  # which says what is missing, or too much
    space, x0 = fun_or_problem._space if is_problem else Space(bounds), options.pop("x0", None)
    x0 = None if x0 is None else read_starts(space, x0)
    runs = agreed_runs(runs_for(options.pop("runs", None), data), space, x0, data is not None)
    solve, will_record = partial(_local_minimize, **options), bool(options.get("jit"))
    if runs is None:
        return next(completed(client, [partial(solve, *_within(fun_or_problem, space), x0=x0)], will_record))
    if options.get("history") is None:
        solve = partial(solve, history=len(runs) <= MOST_RUNS_WITH_HISTORY)
    workers = len(client.nthreads()) or SHARDS_FOR_UNKNOWN_WORKERS
    count = min(len(runs), workers if shards is None else whole_number("shards", shards, 1))
    spans = [slice(*span) for span in pairwise(len(runs) * shard // count for shard in range(count + 1))]
    # Shared points too go as each run's own, or a shard of as many runs as there are points would warn.
    starts = None if x0 is None else np.broadcast_to(x0, (len(runs), *x0.shape[-2:]))

    def job(span: slice) -> partial[Result]:
        own = {"data": map_data(lambda array: array[span], data), "x0": None if starts is None else starts[span]}
        return partial(solve, *_within(fun_or_problem, space.of_runs(span)), runs=runs[span], **own)

    jobs = [job(span) for span in spans]
    parts: list[Result] = []
    try:
        with Bar(progress) as bar:
            for part in completed(client, jobs, will_record):
                parts.append(part)
                bar.show(len(parts) / count, f"{len(parts)} of {count} shards")
    except (Exception, KeyboardInterrupt) as error:
        parts += filter(None, [attached(error)])  # the best so far of the shard that failed
        attach(error, _merged(parts, runs) if parts else None)
        raise
    return _merged(parts, runs)


def _within(fun_or_problem: Any, space: Space) -> tuple[Any, Bounds]:
    """The first two arguments of `minimize`, with these bounds in place of the user's."""
    if not isinstance(fun_or_problem, Problem):
        return fun_or_problem, space.variables
    problem = copy(fun_or_problem)
    problem._space = space
    return problem, None


def _merged(parts: list[Result], runs: range) -> Result:
    parts, history = sorted(parts, key=lambda part: runs.index(int(part.run[0]))), {}
    if parts[0].history:
        # All shards follow one schedule, but one that stopped sooner has fewer records.
        grids = [part.history["nfev"].max(axis=0) for part in parts]
        longest = max(grids, key=lambda grid: grid[-1])
        picks = [np.searchsorted(grid, longest).clip(max=len(grid) - 1) for grid in grids]
        for name in parts[0].history:
            history[name] = np.concatenate(
                [part.history[name][:, pick] for part, pick in zip(parts, picks, strict=True)]
            )
    fields: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in PER_RUN}
    found = [part.optima for part in parts if part.optima]
    return replace(parts[0], history=history, optima=optima.merged(found) if found else None, **fields)
