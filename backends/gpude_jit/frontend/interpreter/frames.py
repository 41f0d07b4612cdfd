"""The names of a call, and functions that are defined while it runs."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import FunctionType
from typing import Any, NamedTuple

from .heap import Box
from .run import Target, running
from .source import Function
from .values import ABSENT, Either, Made

COMPREHENSIONS = ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp


class Scope(NamedTuple):
    """What the source of a function says of its names."""

    own: frozenset[str]
    declared_global: frozenset[str] = frozenset()
    binder: Any = None  # the code of a function with the same parameters, which gives them as a dict
    is_generator: bool = False


def _within(node: ast.AST) -> Iterator[ast.AST]:
    """`node`, and what lies in it but in no inner scope."""
    yield node
    if not isinstance(node, ast.FunctionDef | ast.Lambda | ast.ClassDef):
        for child in ast.iter_child_nodes(node):
            if not (isinstance(node, ast.comprehension) and child is node.target):
                yield from _within(child)


def _bound_by(node: Any) -> str | None:
    if isinstance(node, ast.Name):
        return None if isinstance(node.ctx, ast.Load) else node.id
    if isinstance(node, ast.alias):
        return node.asname or node.name.partition(".")[0]
    return node.name if isinstance(node, ast.FunctionDef | ast.ExceptHandler | ast.MatchAs | ast.ClassDef) else None


@lru_cache(maxsize=1024)
def scope_of(tree: Any) -> Scope:
    if isinstance(tree, COMPREHENSIONS):
        targets = (node for clause in tree.generators for node in ast.walk(clause.target))
        return Scope(frozenset(filter(None, map(_bound_by, targets))))
    nodes = [node for part in (tree.body if isinstance(tree.body, list) else [tree.body]) for node in _within(part)]
    declared, outer = (
        {name for n in nodes if type(n) is kind for name in n.names} for kind in (ast.Global, ast.Nonlocal)
    )  # type: ignore[attr-defined]
    given = tree.args
    parts = [*(a.arg for a in given.posonlyargs), *["/"] * bool(given.posonlyargs), *(a.arg for a in given.args)]
    parts += [f"*{given.vararg.arg}"] if given.vararg else ["*"] * bool(given.kwonlyargs)
    parts += [a.arg for a in given.kwonlyargs] + ([f"**{given.kwarg.arg}"] if given.kwarg else [])
    names = [name for part in parts if (name := part.strip("*/"))]
    binder = eval(f"lambda {', '.join(parts)}: {{{', '.join(f'{name!r}: {name}' for name in names)}}}", {})
    own = {*names, *filter(None, map(_bound_by, nodes))} - declared - outer
    is_generator = any(isinstance(node, ast.Yield | ast.YieldFrom) for node in nodes)
    return Scope(frozenset(own), frozenset(declared), binder.__code__, is_generator)


class Frame:
    """Of a call or a comprehension. The outermost has the real `function`, with its cells and its globals."""

    returned: Target
    emit: Callable[[Any], Any]  # what a generator gives its items to

    def __init__(
        self, scope: Scope, values: dict[str, Any], parent: Frame | None, function: Any, file: str | None
    ) -> None:
        self.scope, self.parent, self.function = scope, parent, function
        self.file = file  # if the code is the user's
        self.box = Box(None, values, running().origin(), is_written=True)
        self.first = next(iter(values.values()), None)  # for `super()`
        self.loops: list[tuple[Target, Target]] = []  # for `break` and `continue`

    def inner(self, tree: ast.AST, values: dict[str, Any]) -> Frame:
        return Frame(scope_of(tree), values, self, self.function, self.file)

    def place(self, name: str) -> tuple[Box, str]:
        frame: Frame | None = self
        while frame and name not in frame.scope.declared_global:
            if name in frame.scope.own:
                return frame.box, name
            frame = frame.parent
        free = self.function.__code__.co_freevars
        if frame is None and name in free:
            return running().box(self.function.__closure__[free.index(name)]), "cell_contents"
        return running().box(self.function.__globals__), name

    def load(self, name: str) -> Any:
        run, (box, key) = running(), self.place(name)

        def checked(value: Any) -> Any:
            if value is not ABSENT:
                return value
            if box.thing is self.function.__globals__ and hasattr(builtins, name):
                return getattr(builtins, name)
            run.throw((NameError if box.thing is not None else UnboundLocalError)(f"'{name}' has no value"))

        value = run.load(box, key)
        is_partial = type(value) is Either and run.presence(value) is not run.live
        return run.each(value, checked) if is_partial else checked(value)

    def store(self, name: str, value: Any) -> None:
        running().store(*self.place(name), value)


class Closure(Made):
    real_type = FunctionType

    def __init__(self, tree: Function, frame: Frame, defaults: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        super().__init__()
        self.tree, self.frame, self.__defaults__, self.__kwdefaults__ = tree, frame, defaults, keywords
        self.__name__ = getattr(tree, "name", "<lambda>")

    def __call__(self, *args: Any, **options: Any) -> Any:
        return running().call(self, list(args), options)
