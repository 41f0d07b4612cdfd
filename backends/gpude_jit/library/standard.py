"""Replacements for `math` and a few of Python's built-ins. They give Python's own numbers, as the real ones do."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..frontend.dispatch import noting_errors
from ..frontend.operators import nan_for_overflow
from ..frontend.rebinding import REPLACEMENTS
from ..frontend.symbols import Scalar, Symbol, is_known, python_number, types_of, view_of
from .picking import where
from .shapes import astype


def _either(real: Callable[..., Any], recorded: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        args = tuple(list(arg) if isinstance(arg, Iterator) else arg for arg in args)
        return (real if is_known(args) else noting_errors()(recorded))(*args, **options)

    return call


def _extreme(beats: Callable[[Any, Any], Any], *values: Any) -> Any:
    """As Python's own: the first stays unless beaten, so a NaN counts only in first place. It keeps its type."""

    def better(kept: Any, new: Any) -> Any:
        if is_known((kept, new)):
            return new if beats(new, kept) else kept
        chosen = where(beats(new, kept), new, kept)
        types = {*types_of(kept), *types_of(new)}
        if chosen.ndim or np.ndarray in types:
            return (kept if isinstance(kept, Symbol) else new).perhaps_shared(chosen.view)
        return Scalar(chosen.view, tuple(sorted(types, key=lambda kind: _RANKS.get(kind, 0))))

    return reduce(better, values if len(values) > 1 else values[0])


_RANKS = {bool: 1, int: 2, float: 3}  # a scalar's first type is NumPy's if any is, and its last Python's widest


def _converted(kind: type, value: Any) -> Any:
    return python_number(astype(value, kind).view)


def _like(real: type, call: Callable[..., Any], **attributes: Any) -> type:
    """It is called in another way, and still serves in `isinstance`."""

    class Like(type):
        def __instancecheck__(cls, value: Any) -> bool:
            return _isinstance(value, real)

        def __subclasscheck__(cls, kind: type) -> bool:
            return kind is cls or issubclass(kind, real)

        def __call__(cls, *args: Any, **options: Any) -> Any:
            return call(*args, **options)

    return Like(real.__name__, (), attributes)


def _isinstance(value: Any, kinds: Any) -> bool:
    return value.answer(lambda kind: issubclass(kind, kinds)) if isinstance(value, Symbol) else isinstance(value, kinds)


def _type(value: Any, *rest: Any, **options: Any) -> Any:
    kind = value.answer(lambda kind: kind) if isinstance(value, Symbol) else type(value, *rest, **options)
    return REPLACEMENTS.get(id(kind), kind)


def _of_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: python_number(function(*map(_float, args)).view)


def _with_poles(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        numbers = list(map(_float, args))
        return python_number(nan_for_overflow(function(*numbers).view, *map(view_of, numbers)))

    return call


def _whole(function: np.ufunc) -> Callable[..., Any]:
    return lambda x: _converted(int, function(x) if x.dtype.kind == "f" else x)


_float = partial(_converted, float)
_ALIKE = "sin cos tan asin acos atan atan2 tanh asinh acosh sqrt cbrt fabs fmod copysign degrees radians"
_ALIKE += " isnan isinf isfinite"
_UNBOUNDED = "sinh cosh atanh exp exp2 expm1 log2 log10 log1p"
_hypot = _of_floats(lambda *sides: reduce(np.hypot, sides, 0.0))
_MATH: dict[str, Callable[..., Any]] = {
    **{name: _of_floats(getattr(np, name)) for name in _ALIKE.split()},
    **{name: _with_poles(getattr(np, name)) for name in _UNBOUNDED.split()},
    **{name: _whole(getattr(np, name)) for name in ("floor", "ceil", "trunc")},
    "pow": _with_poles(np.float_power),
    "log": _with_poles(lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base)),
    "hypot": _hypot,
    "fsum": lambda terms: sum(map(_float, terms)),
    "prod": lambda factors: reduce(operator.mul, factors, 1),
    "dist": lambda p, q: _hypot(*(_float(a) - _float(b) for a, b in zip(p, q, strict=True))),
}
MATH = SimpleNamespace(**vars(math) | {name: _either(getattr(math, name), own) for name, own in _MATH.items()})
REPLACEMENTS |= {
    id(math): MATH,
    id(max): _either(max, partial(_extreme, operator.gt)),
    id(min): _either(min, partial(_extreme, operator.lt)),
    id(isinstance): _isinstance,
    id(type): _like(type, _type),
    **{id(kind): _like(kind, _either(kind, partial(_converted, kind)), dtype=np.dtype(kind)) for kind in (float, int)},
    **{id(getattr(math, name)): getattr(MATH, name) for name in _MATH},
}
