"""The command line's options. They are named as the Python arguments are."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from typing import Any, NoReturn

from gpude_problems.inputs import unknown

from .._report.text import printable
from .._version import __version__
from ..algorithms import _METHODS


class Parser(ArgumentParser):
    commands: dict[str, Any]

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)  # an abbreviation would break when an option is added
        self._negative_number_matcher = re.compile(r"^-[\d.]")  # -1e3 and -1,2 are values, not options

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)}. See {self.prog} --help\n")


def _count(text: str) -> int:
    """1000, 1_000 or 1e3."""
    try:
        if float(text).is_integer():
            return int(text) if text.isdecimal() else int(float(text))
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a whole number such as 100000 or 1e5")


def read_numbers(text: str) -> list[float]:
    try:
        return [float(entry) for entry in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers such as 1.5,0,-2") from None


def _start(text: str) -> list[float] | tuple[str, str]:
    name, is_named, value = text.partition("=")
    try:
        return (name, value) if is_named else read_numbers(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def _shared(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--pop-size", type=_count, metavar="N", help="members a run")
    add("--max-evals", type=_count, metavar="N", help="evaluations a run, never exceeded")
    add("--tol", type=float, help="convergence stop; 0 turns it off")
    add("--seed", type=_count, help="drawn and reported if absent")
    add("--backend", default="numpy", help="numpy (default), cupy, jax, torch or auto")
    add("--dtype", default="float64", help="float64 (default) or float32")
    add("--dim", type=_count, metavar="D", help="variables, for the classic suite's problems")
    add("--maximize", action="store_true", help="seek the highest value")
    add("--workers", type=_count, metavar="N", help="evaluate in this many processes")
    add("--eval-timeout", type=float, metavar="SECONDS", help="with --workers: a point that takes longer fails")
    add("--on-error", default="raise", metavar="WHAT", help="raise (default), or skip the points that fail")
    add("--checkpoint", metavar="FILE", help="saved as the work goes, and resumed from if it exists")
    add("--plot", metavar="FILE", help="save a picture (.png, .svg or .pdf)")
    add("--progress", action=BooleanOptionalAction, default=True, help="a progress bar, in a terminal")


def build_parser() -> Parser:
    parser = Parser(prog="gpude", description="Constrained differential evolution on NumPy, CuPy and JAX.")
    parser.add_argument("--version", action="version", version=f"gpude {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    problem_help = "a built-in problem (see gpude list), or FILE.py:OBJECT for a gpude.Problem in your file"

    solve = commands.add_parser(
        "solve", help="solve one problem", epilog="Exit status: 0 feasible, 1 infeasible, 2 bad input."
    )
    add = solve.add_argument
    add("problem", help=problem_help)
    add("--method", default="auto", help=", ".join(_METHODS))
    add("--batch-size", type=_count, metavar="N", help="for auto: how many points can be evaluated at once")
    add("--runs", type=_count, metavar="N", help="independent runs, as one batch")
    add("--islands", type=_count, metavar="N", help="for auto: searches that share their optima, and give one result")
    add("--x0", type=_start, nargs="+", metavar="X", help="a starting point, such as 1.5,0,-2 or wall=1.5 metal=steel")
    add("--target", type=float, help="stop at a feasible value this good")
    add("--max-time", type=float, metavar="SECONDS")
    add("--eq-tol", type=float, help="how far an equality may be from 0")
    add("--device", type=_count, metavar="N", help="the device's number, on cupy and jax")
    add("--jit", action=BooleanOptionalAction, help="the functions are pure, and may be compiled")
    add("--max-rows", type=_count, metavar="N", help="the most points that a function gets in one call")
    add("--evaluations", metavar="FILE", help="a CSV table that every point joins; those in it are not evaluated again")
    add("--history", action=BooleanOptionalAction, help="keep the history, which --json prints")
    _shared(solve)

    study = commands.add_parser("study", help="compare methods on problems")
    add = study.add_argument
    add("named", nargs="*", metavar="PROBLEM", help=f"a suite, {problem_help}")
    add("--problems", nargs="+", action="extend", default=[], metavar="PROBLEM", help="the same")
    add("--methods", nargs="+", action="extend", metavar="METHOD", help=", ".join(_METHODS))
    add("--runs", type=_count, default=30, metavar="N", help="runs a cell (default 30)")
    add(
        "--success-tol",
        type=float,
        default=1e-4,
        help="how far above the best known value is a success (default 1e-4)",
    )
    add("--scheduler", metavar="ADDRESS", help="run the cells on this Dask scheduler's workers")
    add("--csv", metavar="FILE", help="write the summary here after each cell")
    _shared(study)

    listing = commands.add_parser("list", help="list the built-in problems and the methods")
    listing.add_argument("--suite", help="cec2006, engineering or classic")

    check = commands.add_parser("check", help="test and time the backends on this machine")
    check.add_argument("--backend", nargs="+", action="extend", help="numpy, cupy or jax; by default all that start")
    check.add_argument("--device", type=_count, metavar="N", help="the device's number, on cupy and jax")

    for command in commands.choices.values():
        command.add_argument("--json", action="store_true", help="print JSON, and nothing else, on standard output")
    parser.commands = commands.choices
    return parser


def parse(parser: Parser, argv: Sequence[str] | None) -> Namespace:
    arguments, rest = parser.parse_known_args(argv)
    command = parser.commands[arguments.command]
    if rest and rest[0].startswith("-"):
        command.error(unknown("option", rest[0].partition("=")[0], command._option_string_actions))
    if rest:
        command.error(f"unexpected {rest[0]!r}; put quotes around a path with spaces")
    return arguments
