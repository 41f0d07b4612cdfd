"""Runs a study: every method on every problem, each cell one batch of runs."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields
from functools import partial
from os import PathLike
from time import perf_counter
from typing import Any

import numpy as np

from gpude_problems.inputs import real_number, whole_number
from gpude_problems.problem import Problem
from gpude_problems.suites import catalogue

from .._report.progress import Bar
from .._report.text import printable
from .._solve.minimize import minimize
from .._solve.options import as_dtype, as_seed, refuse_unknown, resolve
from .._solve.partial_results import attach
from .._system.cluster import completed
from .._system.files import writable_path
from ..algorithms import _resolve
from ..algorithms._parts.method import AnyMethod, Method
from .tables import Cell, Study


def study(
    problems: Any,
    methods: Any,
    runs: int = 30,
    *,
    seed: int | None = None,
    max_evals: int | None = None,
    pop_size: int | None = None,
    tol: float | None = None,
    success_tol: float = 1e-4,
    backend: Any = "numpy",
    dtype: Any = "float64",
    checkpoint: str | PathLike[str] | None = None,
    client: Any = None,
    callback: Callable[[Study], Any] | None = None,
    progress: bool = False,
    on_error: str = "raise",
    workers: int | None = None,
    eval_timeout: float | None = None,
    **unknown: Any,
) -> Study:
    """Run each method `runs` times on each problem.

    Parameters
    ----------
    problems : Names of built-in problems or suites, or `Problem` objects: one, a list, or a dict from labels.
    methods : Names or settings objects, likewise.
    seed, max_evals, pop_size, tol, backend, dtype, on_error, workers, eval_timeout : As in `minimize`, for every cell.
    success_tol : A run succeeds when it is feasible and at most this much worse than the problem's `best_f`.
    checkpoint : A JSON file that gets each finished cell. Cells that it already has are not run again.
    client : A Dask client, whose workers then run the cells.
    callback : Called with the study so far after each cell.
    progress : Show a progress bar, in a terminal or a notebook.

    Returns
    -------
    Study
        An exception that ends the study, Ctrl-C included, carries the finished cells as ``.result``.
    """
    refuse_unknown(unknown, study)
    tasks, solvers = _labelled(problems, "problems", _problems), _labelled(methods, "methods", _methods)
    path = None if checkpoint is None else writable_path(checkpoint, "checkpoint")
    saved = Study.load(path) if path and path.exists() else None
    options = {
        "runs": whole_number("runs", runs, 1),
        "seed": saved._settings["seed"] if saved and seed is None else as_seed(seed),
        "max_evals": None if max_evals is None else whole_number("max_evals", max_evals, 1),
        "pop_size": None if pop_size is None else whole_number("pop_size", pop_size),
        "tol": None if tol is None else real_number("tol", tol),
        "dtype": as_dtype(dtype),
    }
    evaluation = {"on_error": on_error, "workers": workers, "eval_timeout": eval_timeout}
    settings = options | {"success_tol": real_number("success_tol", success_tol, 0)}
    grid = [(problem, method) for problem in tasks for method in solvers]
    for problem, method in grid:  # every mistake shows before the first cell runs
        resolve(tasks[problem]._space, eq_tol=tasks[problem].eq_tol, method=solvers[method], **options)
    identities = {(p, m): _identity(tasks[p], solvers[m]) for p, m in grid}
    cells = _reusable(saved, settings, identities, path) if saved else {}

    def so_far() -> Study:
        return Study([cells[key] for key in grid if key in cells], settings)

    jobs = {
        (p, m): partial(
            _cell, (p, m), identities[p, m], tasks[p], solvers[m], success_tol, backend=backend, **evaluation, **options
        )
        for p, m in grid
        if (p, m) not in cells
    }
    try:
        with Bar(progress) as bar:
            bar.show(1 - len(jobs) / len(grid), f"{len(grid) - len(jobs)} of {len(grid)} cells")
            finished = (job() for job in jobs.values()) if client is None else completed(client, list(jobs.values()))
            for count, cell in enumerate(finished, len(grid) - len(jobs) + 1):
                cells[cell.problem, cell.method] = cell
                if path:
                    Study(list(cells.values()), settings).to_json(path)
                bar.show(
                    count / len(grid),
                    printable(f"{count} of {len(grid)} cells; finished {cell.method} on {cell.problem}"),
                )
                if callback:
                    callback(so_far())
        return so_far()
    except (Exception, KeyboardInterrupt) as error:
        attach(error, so_far())
        raise


def _problems(entry: Any) -> Iterator[tuple[str, Problem]]:
    if isinstance(entry, Problem):
        if entry._space.runs is not None:
            raise ValueError(
                "a study repeats one problem, but this one has bounds for each run; make a Problem of each run's "
                "bounds, or solve them all with gpude.minimize"
            )
        yield str(entry.name or "problem"), entry
    elif isinstance(entry, str):
        yield from ((name, catalogue.get(name)) for name in catalogue.SUITES.get(entry, [entry]))
    else:
        raise TypeError(f"a study's problems are names, suites or Problem objects, not {entry!r}")


def _methods(entry: Any) -> Iterator[tuple[str, Method]]:
    method = _resolve(entry)
    changed = [f"{f.name}={getattr(method, f.name)}" for f in fields(method) if getattr(method, f.name) != f.default]
    yield type(method).__name__.lower() + (f"({', '.join(changed)})" if changed else ""), method


def _labelled(given: Any, what: str, expand: Callable[[Any], Iterator[tuple[str, Any]]]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(str(label), item) for label, entry in given.items() for _, item in expand(entry)]
    else:
        entries = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [pair for entry in entries for pair in expand(entry)]
    if not pairs:
        raise ValueError(f"a study needs {what}; give at least one")
    labelled: dict[str, Any] = {}
    for name, item in pairs:
        label, count = name, 1
        while label in labelled:
            count += 1
            label = f"{name} ({count})"
        labelled[label] = item
    return labelled


def _identity(problem: Problem, method: AnyMethod) -> dict[str, Any]:
    facts = {"bounds": problem._space.describe(), "eq_tol": problem.eq_tol, "best_f": problem.best_f}
    if problem.maximize:  # absent otherwise, as in files that are older than the option
        facts["maximize"] = True
    return json.loads(json.dumps(facts | {"method": type(method).__name__.lower(), "settings": method.settings()}))


def _reusable(
    saved: Study, settings: dict[str, Any], identities: dict[Any, Any], path: Any
) -> dict[tuple[str, str], Cell]:
    cells = {(cell.problem, cell.method): cell for cell in saved._cells}
    other = [
        f"{name} ({saved._settings[name]} there, {value} here)"
        for name, value in settings.items()
        if saved._settings[name] != value
    ]
    other += [
        f"bounds or settings for {m} on {p}"
        for (p, m), cell in cells.items()
        if identities.get((p, m), cell.identity) != cell.identity
    ]
    if other:
        raise ValueError(f"{path} is a study with other {other[0]}. It was left as it is; choose another path")
    return cells


def _cell(
    labels: tuple[str, str],
    identity: dict[str, Any],
    problem: Problem,
    method: AnyMethod,
    success_tol: float,
    **options: Any,
) -> Cell:
    began = perf_counter()
    result = minimize(problem, method=method, history=problem.best_f is not None, **options)
    to_success = np.full(len(result.fun), np.nan)
    if problem.best_f is not None:
        reached = (result.history["violation"] == 0) & (
            result._sign * (result.history["fun"] - problem.best_f) <= success_tol
        )
        to_success = np.where(
            reached[:, -1], result.history["nfev"][np.arange(len(reached)), reached.argmax(axis=1)], np.nan
        )
    return Cell(
        *labels,
        identity,
        perf_counter() - began,
        result.x,
        result.fun,
        result.violation,
        result.nfev,
        to_success,
        result.nfail if problem._functions.skips or options["on_error"] == "skip" else None,
        result.named,
    )
