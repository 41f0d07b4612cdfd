"""A copy of a user's function that sees stand-ins for NumPy, `math`, a few built-ins and its arrays.

``np.array([a, b])``, ``math.sin(a)`` and ``table[i]`` ask no symbol for its opinion, so they could not be recorded
otherwise. The user's own objects are never changed.
"""

from __future__ import annotations

import builtins
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .functions import astype, where
from .namespace import CREATORS, NAMESPACE
from .symbols import Symbol, hidden, is_known

LIBRARIES = {"numpy", "scipy", "pandas", "jax", "cupy", "torch", "array_api_compat", *sys.stdlib_module_names}
LIBRARIES |= {"gpude", "gpude_backends", "gpude_problems"}
MOST_ENTRIES = 1000  # of a container that is searched for arrays and functions


def is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in LIBRARIES


def _either(real: Callable[..., Any], recorded: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        args = tuple(list(arg) if isinstance(arg, Iterator) else arg for arg in args)
        return (real if is_known(args) else recorded)(*args, **options)

    return call


def _extreme(beats: np.ufunc, *values: Any) -> Any:
    """As Python's own: the first stays unless beaten, so a NaN counts only in first place."""
    return reduce(lambda kept, new: where(beats(new, kept), new, kept), values if len(values) > 1 else values[0])


def _number_type(real: type) -> type:
    """It converts symbols too, and still serves in `isinstance` and as a dtype."""

    class Like(type):
        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, real)

        def __call__(cls, *args: Any) -> Any:
            return real(*args) if is_known(args) else astype(args[0], real).reshape(())

    return Like(real.__name__, (), {"dtype": np.dtype(real)})


_ALIKE = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp exp2 expm1 log2 log10 log1p sqrt cbrt"
_ALIKE += " fabs fmod copysign degrees radians isnan isinf isfinite"
_MATH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _ALIKE.split()},
    "pow": np.float_power,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "hypot": lambda *sides: reduce(np.hypot, sides, 0.0),
    "floor": lambda x: astype(np.floor(x), int),
    "ceil": lambda x: astype(np.ceil(x), int),
    "fsum": sum,
    "prod": lambda factors: reduce(np.multiply, factors),
    "dist": lambda p, q: reduce(np.hypot, map(np.subtract, p, q), 0.0),
}
MATH = SimpleNamespace(**vars(math) | {name: _either(getattr(math, name), own) for name, own in _MATH.items()})
STAND_INS: dict[int, Any] = {
    id(np): NAMESPACE,
    id(math): MATH,
    id(max): _either(max, partial(_extreme, np.greater)),
    id(min): _either(min, partial(_extreme, np.less)),
    id(float): _number_type(float),
    id(int): _number_type(int),
    **{id(getattr(math, name)): getattr(MATH, name) for name in _MATH},
    **{id(getattr(np, name)): own for name, own in CREATORS.items()},
}


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


class _Module:
    def __init__(self, module: ModuleType, rebind: Rebinder) -> None:
        self._module, self._rebind = module, rebind

    def __getattr__(self, name: str) -> Any:
        return self._rebind(getattr(self._module, name))


class Rebinder:
    """Gives the copy of a function, or of anything that it may reach. Each thing is copied once."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # with the original, so that its id stays its own

    def __call__(self, value: Any) -> Any:
        if id(value) in STAND_INS:
            return STAND_INS[id(value)]
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # a container that holds itself
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return self._function(value) if is_users(value.__globals__.get("__name__")) else value
        if kind is MethodType:
            return MethodType(self(value.__func__), self._instance(value.__self__))
        if kind is partial:
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind is ModuleType:
            return _Module(value, self) if is_users(value.__name__) else value
        if kind in (tuple, list, dict) and len(value) <= MOST_ENTRIES:
            # Even with nothing to rebind: a function may keep a stand-in there, as in a cache.
            return {key: self(entry) for key, entry in value.items()} if kind is dict else kind(map(self, value))
        if isinstance(vars(kind).get("__call__"), FunctionType) and is_users(kind.__module__):
            return _Callable(self._instance(value), self(kind.__call__))
        return hidden(value) if kind is np.ndarray else self._instance(value)

    def _function(self, function: FunctionType) -> FunctionType:
        scope, old_cells = dict(function.__globals__), function.__closure__ or ()
        cells = tuple(CellType() for _ in old_cells)
        copy = FunctionType(function.__code__, scope, function.__name__, None, cells)
        self._copies[id(function)] = function, copy
        copy.__defaults__, copy.__kwdefaults__ = self(function.__defaults__), self(function.__kwdefaults__)
        vars(copy).update(vars(function))
        for name in _names(function.__code__):
            if name in scope or hasattr(builtins, name):
                scope[name] = self(scope[name] if name in scope else getattr(builtins, name))
        for old, new in zip(old_cells, cells, strict=True):
            with suppress(ValueError):  # an empty cell
                new.cell_contents = self(old.cell_contents)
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
