"""`minimize`: one call that does the job."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from types import SimpleNamespace
from typing import Any

from gpude_backends.records import Data
from gpude_problems.bounds import Bounds
from gpude_problems.inputs import brief, whole_number
from gpude_problems.problem import Constraints, Problem

from .._result import Result
from .._system.cluster import Tasks
from ..algorithms._parts.method import AnyMethod
from .call import Call, Opened, as_problem
from .evaluation.data import count_instances, host_data
from .evaluation.recall import Recall
from .options import as_runs, refuse_unknown, resolve
from .shards.fleet import Fleet
from .shards.rounds import Rounds
from .storage.checkpoint import Checkpointer, refuse_parts
from .storage.evaluations import Evaluations

PASSED_ON = "method", "pop_size", "x0", "max_evals", "max_time", "target", "tol", "seed", "dtype", "history", "islands"


def minimize(
    fun_or_problem: Callable[..., Any] | Problem,
    bounds: Bounds = None,
    *,
    ineq: Constraints = None,
    eq: Constraints = None,
    eq_tol: float | None = None,
    args: Any = (),
    vectorized: bool = True,
    method: str | AnyMethod = "auto",
    pop_size: int | None = None,
    x0: Any = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    tol: float | None = None,
    runs: int | range | None = None,
    data: Data = None,
    seed: int | None = None,
    backend: Any = "numpy",
    device: int | str | None = None,
    dtype: Any = "float64",
    jit: bool | None = None,
    executor: Executor | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    history: bool | None = None,
    checkpoint: str | PathLike[str] | None = None,
    constraints: Any = None,
    maximize: bool = False,
    on_error: str = "raise",
    workers: int | None = None,
    eval_timeout: float | None = None,
    max_rows: int | None = None,
    evaluations: Evaluations | str | PathLike[str] | None = None,
    islands: int | None = None,
    **unknown: Any,
) -> Result:
    """Minimise a function within bounds, subject to ``ineq(x) <= 0`` and ``abs(eq(x)) <= eq_tol``.

    Parameters
    ----------
    fun_or_problem : A function from x of shape (n, D), one point a row, to n values; or a `Problem`.
        With its values it may return a mapping of extra outputs, for `evaluations`.
    bounds : One entry a variable: ``(low, high)``, `Real`, `Integer` or `Choice`; `Ordered`, `Permutation`
        or `Subset` for several. Also a (D, 2) array or DataFrame, or SciPy's ``Bounds``. A mapping names the
        variables: functions then get a mapping from name to column, or to value with ``vectorized=False``.
        Each run gets its own box from a (runs, D, 2) array, or from a low or high with an entry a run.
    ineq, eq : A function, or a list of functions, giving (n,), (n, m) or a list of (n,).
    constraints : SciPy's ``LinearConstraint``, ``NonlinearConstraint`` or dict, or a list, with SciPy's signs.
        Their functions follow `vectorized`, and get neither `data` nor `args`.
    maximize : Seek the highest value. `fun`, `target` and the history keep your sign.
    eq_tol : How far an equality may be from 0. Default 1e-4.
    args : Passed on to every function, after x and any data.
    vectorized : If False, the functions take one NumPy point of shape (D,).
    max_rows : The most points that a function gets in one call. It changes no result.
    method : "auto", "de", "atmde", "ade", "ecmpde", "mvde", "mde", "jade", "jde", "epsde", "code", or a
        settings object such as ``DE(F=0.7)``.
    pop_size : Members a run: a count, not a multiplier.
    x0 : One or several starting points, which may be mappings. The result is never worse than the best of them.
        All runs share (D,) or (k, D); (runs, k, D) gives each its own.
    max_evals : Points a run, never exceeded: the run ends when its next batch would not fit.
    max_time : Seconds, checked between batches.
    target : Stop at a feasible point with ``fun <= target``.
    tol : Stop on convergence to this share of each variable's size where the search is, however wide its
        bounds. 0 is off, and the named methods' default; "auto" has 1e-10.
    runs : A count or a range of independent runs, solved as one batch. Run k depends on (seed, k) alone.
    islands : So many searches of "auto", each of `pop_size` members, share their optima at fixed steps and give one
        result. `max_evals` is their total. `gpude.distributed.minimize` spreads them over a cluster.
    data : An array, or a tuple, named tuple or mapping of arrays, with one leading entry a run. Functions are then
        called as ``fun(x, data, *args)``, with the same container, where row i of data is the instance of row i of x.
    seed : Drawn if absent, and reported in the result. It repeats a run exactly within one release.
    backend : "numpy", "cupy", "jax", "torch", "auto" (a working GPU, else NumPy), or an Array API namespace.
    device : The number of the device, on "cupy" and "jax". With PyTorch, also a name such as "cuda:1".
    dtype : "float64" or "float32".
    jit : Promises that the functions are pure. They are then recorded, and run as generated code inside the
        generation; ``result.jit`` says whether they were. Off by default, but "jax" traces what it can.
    executor : A `concurrent.futures.Executor` that evaluates the points, as NumPy arrays.
    workers : Evaluate in this many processes, which take lambdas too.
    eval_timeout : Seconds a point, with `workers`. One that takes longer is stopped, and fails.
    on_error : "skip" ranks a point last if the functions raise there, or time out or kill their worker.
    callback : Called with the result so far after each batch. It may return True (for every run) to stop.
    progress : Show a progress bar, in a terminal or a notebook.
    history : Keep a few numbers a batch in ``result.history``. Default: on for up to 256 runs.
    checkpoint : A file that is saved as the run goes, and resumed from if it exists.
    evaluations : An `Evaluations`, or the path of its file. Every evaluated point joins it. Those that are there
        already seed the search, and are neither evaluated again nor counted.

    Returns
    -------
    Result
        An exception that ends the solve, Ctrl-C included, carries the result so far as ``.result``.
    """
    call = read_call(locals())
    checkpointer = call.checkpointer(checkpoint)
    if checkpointer and checkpointer.saved and len(checkpointer.saved.parts) > 1:
        if evaluations is not None:
            refuse_parts(checkpointer.path, checkpointer.saved, "evaluations=")
        return Rounds(Fleet(Tasks(), call, 1), checkpointer, callback, progress).run()
    recall = None if evaluations is None else Recall(_table(evaluations, call.data, checkpointer), call.options)
    with closing(Opened(call)) as opened, opened.ops.scope():
        # Nothing holds the file's arrays or the loop, so that each is gone as soon as it has served.
        loop = partial(opened.loop, recall=recall, checkpointer=checkpointer, callback=callback, progress=progress)
        result = loop(checkpointer.take() if checkpointer else None).run()
    return replace(result, _best_f=call.problem.best_f)


def read_call(arguments: Mapping[str, Any]) -> Call:
    """From all the `arguments` of `minimize`, by name."""
    given = SimpleNamespace(**arguments)
    refuse_unknown(given.unknown, minimize)
    problem = as_problem(
        given.fun_or_problem, given.bounds, given.ineq, given.eq, given.eq_tol, given.args, given.vectorized,
        given.constraints, given.maximize, given.on_error,
    )  # fmt: skip
    if given.callback is not None and not callable(given.callback):
        raise TypeError(f"callback must be a function of the result so far, not {given.callback!r}")
    max_rows = None if given.max_rows is None else whole_number("max_rows", given.max_rows, 1)
    data = host_data(given.data)
    options = resolve(
        problem._space, eq_tol=problem.eq_tol, runs=runs_for(given.runs, data), maximize=problem.maximize,
        has_data=data is not None, **{name: arguments[name] for name in PASSED_ON},
    )  # fmt: skip
    if data is not None and problem._functions.builtin:
        raise TypeError(f"{problem.name} takes no data; pass runs= for several runs")
    if given.workers is not None and given.executor is not None:
        raise TypeError("give workers or executor, not both")
    if given.workers is None and given.eval_timeout is not None:
        raise TypeError("eval_timeout needs workers=, because only a process of its own can be stopped; 1 is enough")
    return Call(
        problem, options, data, given.backend, given.device, given.jit, max_rows, given.executor, given.workers,
        given.eval_timeout, minimize,
    )  # fmt: skip


def _table(given: Any, data: Data, checkpointer: Checkpointer | None) -> Evaluations:
    if data is not None:
        raise TypeError("evaluations= cannot go with data=, which gives one point several values; solve each instance")
    if not isinstance(given, Evaluations | str | PathLike):
        raise TypeError(f"evaluations must be a gpude.Evaluations, or the path of a CSV file, not {brief(given)}")
    table = given if isinstance(given, Evaluations) else Evaluations(given)
    if checkpointer and table._file and table._file.path == checkpointer.path:
        raise ValueError(f"evaluations and checkpoint are both {checkpointer.path}; give each a file of its own")
    return table


def runs_for(runs: Any, data: Data) -> range | None:
    runs = as_runs(runs)
    if data is None:
        return runs
    if runs is not None and len(runs) != count_instances(data):
        raise ValueError(
            f"data has {count_instances(data)} instances but runs has {len(runs)}; give one a run, or leave out runs"
        )
    return runs or range(count_instances(data))
