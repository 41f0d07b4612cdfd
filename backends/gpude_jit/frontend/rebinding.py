"""For a function without source: a copy that sees replacements for NumPy and `math`, and symbols for its arrays.

``np.array([a, b])``, ``math.sin(a)`` and ``table[i]`` ask no symbol for its opinion, so they could not be recorded
otherwise. What cannot be copied is shared with the original, and snapshot.py puts it back.
"""

from __future__ import annotations

import builtins
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .symbols import Symbol, hidden

LIBRARIES = {
    "numpy",
    "scipy",
    "pandas",
    "jax",
    "cupy",
    "torch",
    "sklearn",
    "array_api_compat",
    *sys.stdlib_module_names,
}
LIBRARIES |= {"gpude", "gpude_backends", "gpude_jit", "gpude_problems"}
MOST_ENTRIES = 1000  # of a container that is searched for arrays and functions


def is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in LIBRARIES


REPLACEMENTS: dict[int, Any] = {}  # for modules and functions, by the id of the real one; the library fills this


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from codes_in(inner)


def names_in(code: CodeType) -> set[str]:
    """The globals, attributes and imports that it names."""
    return {name for each in codes_in(code) for name in each.co_names}


class _Module:
    """It has the globals that the copies of its functions have."""

    def __init__(self, module: ModuleType, rebind: Rebinder) -> None:
        vars(self).update(_module=module, _rebind=rebind)

    def __getattr__(self, name: str) -> Any:
        scope = self._rebind.scope(vars(self._module), {name})
        return scope[name] if name in scope else self._rebind(getattr(self._module, name))

    def __setattr__(self, name: str, value: Any) -> None:
        self._rebind.scope(vars(self._module), {name})[name] = value


class Rebinder:
    """Gives the copy of a function, or of anything that it may reach. Each thing is copied once.

    `in_its_place` may give something else for a function of the user's.
    """

    def __init__(self, in_its_place: Callable[[FunctionType], Any] = lambda function: None) -> None:
        self._in_its_place = in_its_place
        self._copies: dict[int, tuple[Any, Any]] = {}  # with the original, so that its id stays its own
        self._scopes: dict[int, dict[str, Any]] = {}
        self._globals: set[Hashable] = set()  # the id of a scope, and a name that has been rebound in its copy
        self._arrays: list[tuple[np.ndarray, Symbol, Any]] = []  # with its symbol, and its first contents
        self.codes: set[CodeType] = set()  # of the functions that were copied

    def has_copied(self, key: Hashable) -> bool:
        """A thing, by its id; or a global, by its scope's id and its name."""
        original, copy = self._copies.get(key, (None, None))  # type: ignore[call-overload]
        return copy is not original or key in self._globals

    def written_arrays(self) -> list[np.ndarray]:
        """The originals of those whose symbols were written."""
        return [array for array, symbol, first in self._arrays if symbol.view is not first]

    def scope(self, original: dict[str, Any], names: set[str]) -> dict[str, Any]:
        """The copy of a module's globals, with these names rebound."""
        if id(original) not in self._scopes:
            self._scopes[id(original)] = dict(original)
        scope = self._scopes[id(original)]
        for name in names:
            if (id(original), name) not in self._globals:
                self._globals.add((id(original), name))
                if name in original or hasattr(builtins, name):
                    scope[name] = self(original[name] if name in original else getattr(builtins, name))
        return scope

    def __call__(self, value: Any) -> Any:
        if id(value) in REPLACEMENTS:
            return REPLACEMENTS[id(value)]
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # a container that holds itself
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            is_own = is_users(value.__globals__.get("__name__"))
            return (self._in_its_place(value) or self._function(value)) if is_own else value
        if kind is MethodType:
            return MethodType(self(value.__func__), self._instance(value.__self__))
        if kind is partial:
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind is ModuleType:
            return _Module(value, self) if is_users(value.__name__) else value
        if kind in (tuple, list, dict) and len(value) <= MOST_ENTRIES:
            # Even with nothing to rebind: a function may keep a symbol there, as in a cache.
            return {key: self(entry) for key, entry in value.items()} if kind is dict else kind(map(self, value))
        if isinstance(vars(kind).get("__call__"), FunctionType) and is_users(kind.__module__):
            return _Callable(self._instance(value), self(kind.__call__))
        if kind is not np.ndarray:
            return self._instance(value)
        if isinstance(symbol := hidden(value, copy=False), Symbol):
            self._arrays.append((value, symbol, symbol.view))
        return symbol

    def _function(self, function: FunctionType) -> FunctionType:
        old_cells = function.__closure__ or ()
        unseen = [cell for cell in old_cells if id(cell) not in self._copies]  # functions may share one
        self._copies |= {id(cell): (cell, CellType()) for cell in unseen}
        cells = tuple(self._copies[id(cell)][1] for cell in old_cells)
        copy = FunctionType(function.__code__, self.scope(function.__globals__, set()), function.__name__, None, cells)
        self.codes.add(function.__code__)
        self._copies[id(function)] = function, copy
        copy.__defaults__, copy.__kwdefaults__ = self(function.__defaults__), self(function.__kwdefaults__)
        vars(copy).update(vars(function))
        self.scope(function.__globals__, names_in(function.__code__))
        for cell in unseen:
            with suppress(ValueError):  # an empty cell
                self._copies[id(cell)][1].cell_contents = self(cell.cell_contents)
        return copy

    def _instance(self, value: Any) -> Any:
        """Of a plain class of the user's: with its attributes and methods rebound."""
        kind: Any = type(value)
        is_plain = kind.__new__ is object.__new__ and is_users(kind.__module__) and not hasattr(kind, "__del__")
        if not (is_plain or kind is SimpleNamespace) or not hasattr(value, "__dict__") or isinstance(value, Symbol):
            return value
        key = id(vars(value))
        if key not in self._copies:
            copy = kind.__new__(kind)
            self._copies[key] = vars(value), copy
            for owner in kind.__mro__[-2::-1]:
                methods = {name: own for name, own in vars(owner).items() if isinstance(own, FunctionType)}
                vars(copy).update({name: MethodType(self(own), copy) for name, own in methods.items()})
            vars(copy).update({name: self(own) for name, own in vars(value).items()})
        return self._copies[key][1]


class _Callable:
    """Python looks for `__call__` on the class, where the rebound one is not."""

    def __init__(self, instance: Any, call: Callable[..., Any]) -> None:
        self._instance, self._call = instance, call

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._call(self._instance, *args, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._instance, name)
