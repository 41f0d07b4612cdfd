"""NumPy as code that is being recorded sees it: the arrays that it makes are symbols too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import products, reductions  # noqa: F401  (they offer their functions)
from .functions import astype, concatenate, filled, hstack, symbol
from .graph import current
from .symbols import Symbol, hidden, is_known, revealed


def _array(value: Any, dtype: Any = None, **options: Any) -> Any:
    if is_known(value) and not isinstance(value, Symbol):
        return hidden(np.array(revealed(value), dtype, ndmin=options.get("ndmin", 0)))
    result = astype(value, dtype or symbol(value).dtype)
    return result[(...,) if result.ndim >= options.get("ndmin", 0) else (None,) * (options["ndmin"] - result.ndim)]


def _asarray(value: Any, dtype: Any = None, copy: bool | None = None, **options: Any) -> Any:
    is_itself = isinstance(value, Symbol) and not copy and value.dtype == (dtype or value.dtype)
    return value if is_itself else _array(value, dtype)


def _of_constants(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: hidden(function(*revealed(args), **options))


class _Joiner:
    """np.r_ and np.c_, without their slices and directives."""

    def __init__(self, real: Any, join: Callable[[Any], Any]) -> None:
        self.real, self.join = real, join

    def __getitem__(self, parts: Any) -> Any:
        parts = parts if isinstance(parts, tuple) else (parts,)
        return hidden(self.real[revealed(parts)]) if is_known(parts) else self.join(parts)


# These take no array that NumPy could pass them on to, or would not look inside a list.
CREATORS: dict[str, Any] = {
    "array": _array,
    **dict.fromkeys(("asarray", "asanyarray", "ascontiguousarray"), _asarray),
    **dict.fromkeys(("zeros", "empty"), lambda shape, dtype=float, **_: filled(shape, 0, dtype)),
    "ones": lambda shape, dtype=float, **_: filled(shape, 1, dtype),
    "full": lambda shape, fill_value, dtype=None, **_: filled(shape, fill_value, dtype),
    **{name: _of_constants(getattr(np, name)) for name in ("arange", "linspace", "eye", "identity")},
    "r_": _Joiner(np.r_, lambda parts: concatenate(map(np.atleast_1d, parts))),
    "c_": _Joiner(np.c_, lambda parts: hstack(part if np.ndim(part) > 1 else part[:, None] for part in parts)),
}


def _taking_lists(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy finds no symbol in a list, as in ``np.sum([a, b])``."""

    def call(first: Any, *args: Any, **options: Any) -> Any:
        return function(first if is_known(first) else symbol(first), *args, **options)

    return call


class _Namespace:
    __name__ = "symbols"

    def __getattr__(self, name: str) -> Any:
        if current.get(None) is None:
            return getattr(np, name)
        if name in ("sum", "prod", "min", "max", "mean", "any", "all", "cumsum"):
            return _taking_lists(getattr(np, name))
        if name in CREATORS:
            return CREATORS[name]
        return getattr(np, name) if hasattr(np, name) or name not in Symbol.functions else Symbol.functions[name]


Symbol.namespace = NAMESPACE = _Namespace()
