"""`gpude study`."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpude_problems.problem import Problem
from gpude_problems.suites import catalogue

from .._report.plots import picture_path
from .._report.text import printable, table
from .._solve.call import as_problem
from .._solve.partial_results import attached
from .._studies.study import study
from .._studies.tables import Study
from .._system.extras import require
from .._system.files import writable_path
from .._system.interrupts import shielding
from . import user_files
from .output import print_json, working

PASSED_ON = (
    "runs",
    "seed",
    "max_evals",
    "pop_size",
    "tol",
    "success_tol",
    "backend",
    "dtype",
    "checkpoint",
    "progress",
    "on_error",
    "eval_timeout",
)


def _split(entries: list[str]) -> list[str]:
    return [
        name
        for entry in entries
        for name in ([entry] if user_files.is_file(entry) else entry.replace(",", " ").split())
    ]


def _problems(entries: list[str], dim: int | None) -> list[Problem]:
    names = [name for entry in _split(entries) for name in catalogue.SUITES.get(entry, [entry])]
    sized = set(catalogue.names("classic"))
    return [user_files.find(name, dim if name in sized or sized.isdisjoint(names) else None) for name in names]


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    dask = require("distributed", "dask", "--scheduler")
    for module in user_files.loaded.values():  # the workers do not have the user's files
        require("cloudpickle", "dask", "--scheduler").register_pickle_by_value(module)
    with dask.Client(address) as client:
        yield client


def run(arguments: Namespace) -> int:
    files = [writable_path(path, "the file") for path in (arguments.csv, arguments.checkpoint, arguments.plot) if path]
    if len(set(files)) < len(files):
        raise ValueError("--csv, --checkpoint and --plot need different files")
    if arguments.plot:
        picture_path(arguments.plot)
    options = {name: getattr(arguments, name) for name in PASSED_ON}
    save = (lambda so_far: so_far.to_csv(arguments.csv)) if arguments.csv else None
    result = None
    try:
        with working(arguments.json):
            problems = _problems(arguments.named + arguments.problems, arguments.dim)
            problems = [as_problem(problem, maximize=arguments.maximize) for problem in problems]
            options["workers"] = user_files.workers(arguments)
            with _client(arguments.scheduler) as client:
                result = study(problems, _split(arguments.methods or ["auto"]), client=client, callback=save, **options)
    except (Exception, KeyboardInterrupt) as error:
        if (result := result or attached(error)) and result.summary():
            _show(result, arguments)
        raise
    _show(result, arguments)
    return 0


def _show(result: Study, arguments: Namespace) -> None:
    """The finished cells come out whatever happens. A Ctrl-C meanwhile costs only the rank tests and the plot."""
    comparison = None
    try:
        if len({row["method"] for row in result.summary()}) > 1:
            comparison = result.compare()
    except ImportError as error:
        print(f"gpude: {error}", file=sys.stderr)
    finally:
        with shielding() as shield, shield:
            if arguments.json:
                print_json(result.to_dict() | {"comparison": comparison})
            else:
                print(f"{result}\n\n{arguments.runs} runs a cell, seed {result.to_dict()['settings']['seed']}")
                if comparison:
                    print(_in_words(comparison))
            if arguments.csv:
                result.to_csv(arguments.csv)
    if arguments.plot:
        result.plot(arguments.plot)


def _in_words(comparison: dict[str, Any]) -> str:
    rows = []
    for pair in comparison["wilcoxon"]:
        first, second = pair["first"], pair["second"]
        verdicts = [
            test["better"] for test in comparison["mann_whitney"] if (test["first"], test["second"]) == (first, second)
        ]
        counts = "/".join(str(verdicts.count(winner)) for winner in (first, None, second))
        rows.append([first, second, counts, f"{pair['p']:.3g}", pair["better"] or "neither"])
    lines = [
        "",
        table(
            ["method", "against", "Mann-Whitney wins/ties/losses", "Wilcoxon p", "better"],
            rows,
            text_columns=2,
        ),
    ]
    for key, figure in (("friedman", ""), ("friedman_mean", " of the means"), ("friedman_best", " of the best runs")):
        if friedman := comparison[key]:
            ordered = sorted(friedman["mean_ranks"].items(), key=lambda item: item[1])
            ranks = ", ".join(f"{printable(name)} {rank:.2f}" for name, rank in ordered)
            tests = f"p = {friedman['p']:.3g}; Iman-Davenport p = {friedman['iman_davenport_p']:.3g}"
            lines += [""] * (not figure) + [f"Friedman mean ranks{figure}: {ranks} ({tests})"]
    return "\n".join(lines)
