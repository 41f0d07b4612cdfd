"""Solving on a Dask cluster. Dask runs whatever it is sent, so a cluster belongs on a trusted network."""

from __future__ import annotations

from inspect import signature
from typing import Any

from gpude_problems.inputs import whole_number
from gpude_problems.space import Bounds

from ._result import Result
from ._solve.minimize import minimize as _local_minimize
from ._solve.minimize import read_call
from ._solve.shards.fleet import Fleet
from ._solve.shards.rounds import Rounds
from ._system.cluster import OnDask

__all__ = ["minimize"]


def minimize(
    client: Any,
    fun_or_problem: Any,
    bounds: Bounds = None,
    *,
    shards: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """`gpude.minimize`, with its runs or its `islands` split over the workers of a Dask `client`.

    The result is exactly that of the plain call. Each worker starts its own `backend`, so with one worker a
    GPU all GPUs are used. A worker that dies, joins or leaves changes only the time.

    Parameters
    ----------
    shards : How many parts to split them into; by default one a worker, or 32 while there is none.
    progress : Show a progress bar, in a terminal or a notebook.
    options : Those of `gpude.minimize`, but for `evaluations` and `executor`. The client writes the `checkpoint`, and
        calls the `callback` after each round, of about half a second. Each shard has `workers` processes of its own.
    """
    tasks = OnDask(client)
    given = signature(_local_minimize).bind(fun_or_problem, bounds, **options)
    given.apply_defaults()
    for name in ("evaluations", "executor"):
        if given.arguments[name] is not None:
            raise TypeError(
                f"{name} cannot span workers; for that use gpude.minimize(..., executor=client.get_executor())"
            )
    call = read_call(given.arguments)
    fleet = Fleet(tasks, call, None if shards is None else whole_number("shards", shards, 1))
    return Rounds(fleet, call.checkpointer(options.get("checkpoint")), options.get("callback"), progress).run()
