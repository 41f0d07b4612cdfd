"""Finds the problem that a command names, and puts a user's mistakes in few words."""

from __future__ import annotations

import codecs
import hashlib
import inspect
import sys
import sysconfig
import traceback
from argparse import Namespace
from copy import copy
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from gpude_problems.inputs import unknown
from gpude_problems.problem import Problem
from gpude_problems.suites import catalogue

from .._solve.evaluation.workers.pool import Prepared

loaded: dict[Path, ModuleType] = {}


def _source(path: Path) -> bytes | str:
    raw = path.read_bytes()
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if raw.startswith(marks):
            return raw.decode(encoding)
    if b"\0" in raw:
        raise ValueError(f"{path} is not Python text that gpude can read; save it as UTF-8")
    return raw  # Python itself honours a UTF-8 mark and a declared encoding


def load_module(path: Path) -> ModuleType:
    """Runs the file as a module, with its folder on the import path. Workers find it under the same name."""
    if path not in loaded:
        module = loaded[path] = ModuleType(f"_gpude_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(_source(path), str(path), "exec", dont_inherit=True), vars(module))
        except BaseException:
            del loaded[path]
            raise
    return loaded[path]


def _load_all(paths: list[Path]) -> None:
    for path in paths:
        load_module(path)


def workers(arguments: Namespace) -> Any:
    """`--workers`, whose processes first run the user's files. One alone is of use only against hangs and crashes."""
    guards = arguments.eval_timeout is not None or arguments.on_error == "skip"
    if arguments.workers is None or (arguments.workers == 1 and not guards):
        return None
    on_cluster = getattr(arguments, "scheduler", None)  # which is sent the files' contents
    return arguments.workers if on_cluster else Prepared(arguments.workers, partial(_load_all, list(loaded)))


def is_file(text: str) -> bool:
    return ":" in text or text.lower().endswith(".py")


def find(text: str, dim: int | None) -> Problem:
    if not is_file(text):
        return catalogue.get(text, **({} if dim is None else {"dim": dim}))
    if dim is not None:
        raise ValueError("--dim is for the classic suite; a file's problem has the size that its bounds give")
    file, _, name = (text, "", "") if text.lower().endswith(".py") else text.rpartition(":")
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {file}; write FILE.py:OBJECT")
    names = vars(load_module(path))
    problems = [key for key, value in names.items() if isinstance(value, Problem)]
    if not name and len(problems) == 1:
        name = problems[0]
    if name not in names:
        if not problems:
            raise ValueError(
                f"{file} has no {repr(name) if name else 'Problem'}; "
                "add a line such as: problem = gpude.Problem(cost, bounds)"
            )
        raise ValueError(
            unknown(f"object in {file}:", name, problems)
            if name
            else f"write {file}:OBJECT, with one of {', '.join(problems)}"
        )
    found = names[name]
    if inspect.isfunction(found) and all(
        p.default is not p.empty for p in inspect.signature(found).parameters.values()
    ):
        found = found()
    if not isinstance(found, Problem):
        raise TypeError(
            f"{name} in {file} is not a Problem, nor a function that returns one; "
            "wrap it as gpude.Problem(cost, bounds)"
        )
    problem = copy(found)
    problem.name = problem.name or name
    return problem


def explain(error: BaseException) -> str:
    """The error, and the last line of the user's own code that it passed through."""
    if isinstance(error, SyntaxError):
        advice = "; save the file as UTF-8" if "utf" in str(error).lower() else ""
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}{advice}"
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    libraries += [
        str(Path(inspect.getfile(sys.modules[name])).parent) for name in ("gpude", "gpude_backends", "gpude_problems")
    ]
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f
        for f in frames
        if Path(f.filename).is_file() and not any(Path(f.filename).is_relative_to(root) for root in libraries)
    ]
    text = "\n".join([str(error) or type(error).__name__, *getattr(error, "__notes__", ())])
    if own:
        return f"{own[-1].filename}, line {own[-1].lineno}: {type(error).__name__}: {text}"
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError | ImportError | MemoryError)
    return text if expected else f"{type(error).__name__}: {text} (set GPUDE_TRACEBACK=1 for the traceback)"
