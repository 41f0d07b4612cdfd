"""Finds a function's syntax tree. A text counts only if it compiles to the function's very code."""

from __future__ import annotations
import __future__

import ast
import inspect
import linecache
import tokenize
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import lru_cache, reduce
from itertools import pairwise
from operator import or_
from types import CellType, CodeType, FunctionType
from typing import Any

from ..rebinding import codes_in

Function = ast.FunctionDef | ast.Lambda
FUTURE_FLAGS = reduce(or_, (getattr(__future__, name).compiler_flag for name in ("annotations", "barry_as_FLUFL")))
_sent: set[str] = set()  # texts from another machine. Pickled code may have lost the name of its file.


def _texts(code: CodeType) -> Iterator[str]:
    """An older text may be the right one, so the cache is left as it is."""
    yield "".join(linecache.getlines(code.co_filename))
    with suppress(OSError, SyntaxError, ValueError), tokenize.open(code.co_filename) as file:
        yield file.read()
    with suppress(OSError, TypeError, IndexError):  # the prompt's are found only for a function
        function = FunctionType(code, {"__name__": "__main__"}, closure=tuple(CellType() for _ in code.co_freevars))
        yield "".join(inspect.findsource(function)[0])
    yield from list(_sent)


@lru_cache(maxsize=16)
def _parsed(text: str) -> ast.Module | None:
    with suppress(SyntaxError, ValueError, RecursionError):
        return ast.parse(text)
    return None


@lru_cache(maxsize=32)
def _codes(tree: ast.Module | ast.stmt, flags: int) -> frozenset[CodeType]:
    module = tree if isinstance(tree, ast.Module) else ast.Module([tree], [])
    with suppress(SyntaxError, ValueError, RecursionError):
        return frozenset(codes_in(compile(module, "", "exec", flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, True)))
    return frozenset()


def _first_line(node: Any) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


def _holds(node: ast.Lambda, code: CodeType) -> bool:
    body: Any = node.body
    places = [(a, c, b, d) for a, b, c, d in code.co_positions() if d and (a, c) != (b, d)]
    return all(
        (body.lineno, body.col_offset) <= place[:2] and place[2:] <= (body.end_lineno, body.end_col_offset)
        for place in places
        if place != (node.lineno, node.col_offset, node.end_lineno, node.end_col_offset)
    )


def _found_in(tree: ast.Module, code: CodeType) -> Function | None:
    line, flags = code.co_firstlineno, code.co_flags & FUTURE_FLAGS
    for statement in tree.body:
        if not _first_line(statement) <= line <= (statement.end_lineno or 0):
            continue
        # A notebook compiles each statement by itself, and pytest rewrites asserts.
        is_true = code in _codes(statement, flags) or code in _codes(tree, flags)
        if not (is_true or any("@pytest_ar" in each.co_names for each in codes_in(code))):
            continue
        found: list[Any] = [
            node
            for node in ast.walk(statement)
            if isinstance(node, Function)
            and (_first_line(node), getattr(node, "name", "<lambda>")) == (line, code.co_name)
        ]
        if len(found) > 1:  # of nested lambdas, the inner comes last
            found = [node for node in found if _holds(node, code)]
            found = [node for node in found[-1:] if all(node in ast.walk(outer) for outer in found)]
        if found:
            return found[0]
    return None


@lru_cache(maxsize=1024)
def _source(code: CodeType, file: str, sent: int) -> tuple[Function, str] | None:
    """Equal codes may come from different files, and more texts may have been sent since the last search."""
    with warnings.catch_warnings(action="ignore"):  # Python has given them already
        for text in filter(None, _texts(code)):
            if (tree := _parsed(text)) and (found := _found_in(tree, code)):
                return _mangled(found, code.co_qualname), text
    return None


def tree_of(code: CodeType) -> Function | None:
    found = _source(code, code.co_filename, len(_sent))
    return found and found[0]


def _mangled(tree: Function, qualified: str) -> Function:
    """Within a class, Python renames `__name`."""
    parts = qualified.split(".")
    classes = [name for name, then in pairwise(parts) if not name.startswith("<") and then != "<locals>"]
    if not classes or not (prefix := classes[-1].lstrip("_")):
        return tree
    tree = deepcopy(tree)
    for node in ast.walk(tree):
        field = {ast.Name: "id", ast.Attribute: "attr", ast.arg: "arg"}.get(type(node))
        if field and (name := getattr(node, field)).startswith("__") and not name.endswith("__"):
            setattr(node, field, f"_{prefix}{name}")
    return tree


def has_while(codes: Iterable[CodeType]) -> bool:
    return any(isinstance(node, ast.While) for tree in map(tree_of, codes) if tree for node in ast.walk(tree))


def sources_of(codes: Iterable[CodeType]) -> set[str]:
    """For `remember_sources` in a process that may lack them."""
    return {found[1] for code in codes if (found := _source(code, code.co_filename, len(_sent)))}


def remember_sources(texts: set[str]) -> None:
    _sent.update(texts)
