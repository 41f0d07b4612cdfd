"""The options of a solve, checked, with their defaults filled in."""

from __future__ import annotations

import inspect
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpude_problems.inputs import real_number, truth_value, unknown, whole_number
from gpude_problems.space import DTYPES, Space
from gpude_problems.starts import Starts, read_starts, starting_points

from .._system.callers import warn_caller
from ..algorithms import Auto, _resolve
from ..algorithms._auto.timetable import SECOND_LOOKS
from ..algorithms._parts.method import AnyMethod
from ..algorithms._parts.step import Shape

MOST_RUNS_WITH_HISTORY = 256
# What other libraries call gpude's options.
SYNONYMS = {
    "popsize": "pop_size", "maxfev": "max_evals", "maxiter": "max_evals", "rng": "seed", "random_state": "seed",
    "n_jobs": "workers", "disp": "progress", "verbose": "progress", "maximise": "maximize", "time_limit": "max_time",
}  # fmt: skip
ADVICE = {
    "integrality": "write gpude.Integer(low, high) in bounds for each whole-number variable",
    "batch_size": "it is a setting of the default method, as in method=gpude.Auto(batch_size=32)",
    "timeout": "max_time limits the whole solve, and eval_timeout each point",
}


def refuse_unknown(given: Mapping[str, Any], function: Callable[..., Any]) -> None:
    """Raises for keyword arguments that `function` does not name."""
    for name in given:
        known = [
            p.name
            for p in inspect.signature(function).parameters.values()
            if p.kind != p.VAR_KEYWORD and p.name != "self"
        ]
        if name in ADVICE:
            raise TypeError(f"unknown option {name!r}; {ADVICE[name]}")
        if SYNONYMS.get(name) in known:
            raise TypeError(f"unknown option {name!r}; the nearest here is {SYNONYMS[name]!r}")
        raise TypeError(unknown("option", name, known))


def as_runs(runs: Any) -> range | None:
    if runs is None:
        return None
    if not isinstance(runs, range):
        return range(whole_number("runs", runs, 1))
    if not runs or min(runs[0], runs[-1]) < 0:
        raise ValueError(f"runs must be a count, or a range of run numbers from 0 up that is not empty, not {runs!r}")
    return runs


def agreed_runs(runs: range | None, space: Space, x0: np.ndarray | None, has_data: bool) -> range | None:
    """The runs, which bounds or an `x0` for each of them may imply. With data, `runs` are its instances."""
    count, source = (None, "") if runs is None else (len(runs), "data" if has_data else "runs")
    if space.runs is not None:
        if count not in (None, space.runs):
            raise ValueError(
                f"bounds are for {space.runs:,} runs, but {source} is for {count:,}; give bounds of shape "
                f"({count}, {space.dim}, 2), or lows and highs of shape ({count},), or the same numbers for all runs"
            )
        if count is None and x0 is None and space.dim in (1, space.runs) and space.runs > 1:
            warn_caller(
                f"bounds give {space.runs:,} separate runs of {space.dim:,} variable(s) each. For one run, give one "
                f"(low, high) a variable, as list(zip(low, high)) does; if the runs are meant, pass runs={space.runs}"
            )
        count, source = space.runs, source or "bounds"
    if x0 is not None and x0.ndim == 3:
        if count not in (None, len(x0)):
            raise ValueError(
                f"x0 of shape {x0.shape} is for {len(x0):,} runs, but {source} is for {count:,}; give "
                f"({count}, k, {space.dim}) for each run's own k points, or (k, {space.dim}) for points that all share"
            )
        count = len(x0)
    elif x0 is not None and has_data and 1 < len(x0) == count:
        warn_caller(
            f"x0 has {count:,} points, and each of the {count:,} runs starts from all of them. To give each run its "
            f"own, pass shape ({count}, 1, {space.dim}), as x0[:, None] has. If all are meant for every run, pass "
            f"np.broadcast_to(x0, ({count}, {count}, {space.dim}))"
        )
    return runs or (None if count is None else range(count))


def as_seed(seed: Any) -> int:
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        raise TypeError("seed must be a whole number; to derive one from a generator, pass int(rng.integers(2**32))")
    return secrets.randbits(32) if seed is None else whole_number("seed", seed)


def as_dtype(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype).rpartition(".")[2]
    if name not in DTYPES:
        raise ValueError(unknown("dtype", dtype, DTYPES))
    return name


@dataclass
class Options:
    space: Space
    method: AnyMethod
    pop_size: int | None  # as given
    size: int
    starts: Starts | None
    max_evals: int | None  # as given
    max_time: float | None
    target: float | None
    tol: float
    eq_tol: float
    runs: range | None
    seed: int
    seed_given: bool
    dtype: str
    history: bool
    maximize: bool
    grid: int  # points to list, or 0 to search
    islands: int | None = None  # as given, but None for 1. With `runs`, this is a cluster's shard of those islands.

    @property
    def sign(self) -> int:
        """What the objective is multiplied by on its way in and out. All else minimises."""
        return -1 if self.maximize else 1

    @property
    def run_numbers(self) -> range:
        return self.runs or range(self.searches)

    @property
    def searches(self) -> int:
        """That share `max_evals`, and give one result. A grid is listed once, whatever the islands."""
        return 1 if self.grid else self.islands or 1

    @property
    def budget(self) -> int:
        """Evaluations a run."""
        return self.max_evals // self.searches if self.max_evals else self.method.default_budget(self.shape)

    @property
    def shape(self) -> Shape:
        lattice = int(self.space.lattice.sum())
        return Shape(
            self.size,
            self.space.dim,
            len(self.movable) - lattice,
            self.pop_size is None,
            lattice=lattice,
            categories=int(np.sum(self.space.unordered & ~self.space.arranged)),
            arrangements=self.space.arrangements,
            grid=self.grid,
            width=self.method.width,
            islands=self.searches,
        )

    @property
    def movable(self) -> np.ndarray:
        space = self.space
        return np.flatnonzero((~space.discrete & ~space.arranged & space.free(self.dtype)) | space.lattice)

    def of_runs(self, span: slice) -> Options:
        starts = self.starts
        if starts is not None and len(starts.points) > 1:
            starts = Starts(*(array[span] for array in starts))
        return replace(self, space=self.space.of_runs(span), runs=self.run_numbers[span], starts=starts)


def resolve(
    space: Space,
    *,
    eq_tol: Any,
    method: Any = "auto",
    pop_size: Any = None,
    x0: Any = None,
    max_evals: Any = None,
    max_time: Any = None,
    target: Any = None,
    tol: Any = None,
    runs: Any = None,
    seed: Any = None,
    dtype: Any = "float64",
    history: Any = None,
    maximize: Any = None,
    islands: Any = None,
    has_data: Any = False,
) -> Options:
    method, dtype, runs = _resolve(method), as_dtype(dtype), as_runs(runs)
    space.search_box(dtype)
    x0 = None if x0 is None else read_starts(space, x0)
    runs = agreed_runs(runs, space, x0, has_data)
    starts = None if x0 is None else starting_points(space, x0, dtype)
    max_evals = None if max_evals is None else whole_number("max_evals", max_evals, 1)
    pop_size = None if pop_size is None else whole_number("pop_size", pop_size)
    given = 0 if starts is None else starts.points.shape[1]
    size = _size(method, space.dim, pop_size, max_evals, given)
    grid, islands = space.count_points(), _islands(islands, method, runs)
    # The last batch of a listing may repeat a few points, and the best is tried again.
    if grid > method.largest_grid(size) or (
        max_evals is not None and size + 1.02 * grid + method.width + SECOND_LOOKS > max_evals
    ):
        grid = 0
        if islands and max_evals:
            size = _size(method, space.dim, pop_size, max_evals, given, islands)
    elif pop_size is None and not method.width:  # the first sample then serves only to check the functions
        size = max(method.least_size(), min(size, int(grid) // 4), given)
    return Options(
        grid=int(grid),
        islands=islands,
        maximize=maximize is not None and truth_value("maximize", maximize),
        space=space,
        method=method,
        pop_size=pop_size,
        size=size,
        starts=starts,
        max_evals=max_evals,
        max_time=None if max_time is None else real_number("max_time", max_time, 0),
        target=None if target is None else real_number("target", target),
        tol=method.default_tol if tol is None else real_number("tol", tol, 0, 1),
        eq_tol=real_number("eq_tol", eq_tol, 0),
        runs=runs,
        seed=as_seed(seed),
        seed_given=seed is not None,
        dtype=dtype,
        history=len(runs or range(islands or 1)) <= MOST_RUNS_WITH_HISTORY if history is None else bool(history),
    )


def _islands(given: Any, method: AnyMethod, runs: range | None) -> int | None:
    if given is None:
        return None
    count = whole_number("islands", given, 1)
    if not isinstance(method, Auto):
        raise ValueError(
            f"islands share the archive of optima that only the default method keeps, and {type(method).__name__} has "
            "none; leave out method, or ask for independent runs instead"
        )
    if count > 1 and runs is not None:
        raise ValueError(
            "islands search one problem together, so they cannot go with runs, with data, or with bounds or an x0 for "
            "each run; make one call for each"
        )
    return count if count > 1 else None


def _size(method: AnyMethod, dim: int, pop_size: int | None, total: int | None, starts: int, islands: int = 1) -> int:
    """Of each of the `islands` that share `total` evaluations."""
    name, fewest, factor = type(method).__name__, method.least_size(), method.oversample
    max_evals = total and total // islands
    if pop_size is None:
        size = method.default_size(dim, max_evals)
        size = max(size if max_evals is None else min(size, max_evals // factor), fewest, -(-starts // factor))
    elif pop_size < fewest:
        raise ValueError(f"pop_size must be at least {fewest} for {name}, not {pop_size}; it is a count of members")
    elif starts > pop_size * factor:
        raise ValueError(
            f"x0 has {starts} points, more than the first sample of {pop_size * factor}; raise pop_size, or give each "
            f"run its own with shape (runs, k, {dim})"
        )
    else:
        size = pop_size
    if max_evals is not None and max_evals < size * factor:
        remedy = "raise max_evals" + " or lower pop_size" * bool(pop_size) + " or use fewer islands" * (islands > 1)
        each = f" on each of {islands:,} islands" if islands > 1 else ""
        raise ValueError(
            f"max_evals={total} cannot cover {name}'s first sample of {size * factor} points{each}; {remedy}"
        )
    return size
