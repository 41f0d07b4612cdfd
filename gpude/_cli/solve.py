"""`gpude solve` and `gpude list`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from gpude_problems.problem import Problem
from gpude_problems.suites import catalogue

from .._report.plots import picture_path
from .._report.text import table
from .._result import Result
from .._solve.minimize import minimize
from .._solve.partial_results import attached
from ..algorithms import _METHODS, Auto, _resolve
from . import user_files
from .output import print_json, working
from .parser import read_numbers

PASSED_ON = (
    "method", "pop_size", "max_evals", "max_time", "target", "tol", "eq_tol", "runs", "seed", "backend", "device",
    "dtype", "jit", "progress", "checkpoint", "maximize", "on_error", "eval_timeout", "max_rows", "evaluations",
    "islands",
)  # fmt: skip


def solve(arguments: Namespace) -> int:
    if arguments.plot:
        picture_path(arguments.plot)
    options = {name: getattr(arguments, name) for name in PASSED_ON}
    if arguments.batch_size is not None:
        if not isinstance(_resolve(arguments.method), Auto):
            raise ValueError("--batch-size is a setting of --method auto; give the other methods --pop-size")
        options["method"] = Auto(batch_size=arguments.batch_size)
    history, result = True if arguments.plot else arguments.history, None
    try:
        with working(arguments.json):
            problem = user_files.find(arguments.problem, arguments.dim)
            x0, workers = arguments.x0 and _starting_point(arguments.x0, problem), user_files.workers(arguments)
            result = minimize(problem, x0=x0, workers=workers, history=history, **options)
    except (Exception, KeyboardInterrupt) as error:
        if result := result or attached(error):
            _show(result, arguments)
        raise
    _show(result, arguments)
    return 0 if result.best().feasible else 1


def _starting_point(entries: list[Any], problem: Problem) -> Any:
    """From lists of numbers, or from (name, text) pairs."""
    if not any(isinstance(entry, tuple) for entry in entries):
        return [number for entry in entries for number in entry]
    if not problem._space.names or not all(isinstance(entry, tuple) for entry in entries):
        raise ValueError("--x0 takes NAME=VALUE for every variable of a problem with named bounds, or else numbers")
    categories = {
        field.name: {str(value): value for value in field.categories} for field in problem._space.names.fields
    }
    return {
        name: categories[name].get(text, text) if categories.get(name) else read_numbers(text) for name, text in entries
    }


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
