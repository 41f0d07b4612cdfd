"""NumPy's functions that work along the axes of symbols."""

from __future__ import annotations

from functools import partial
from math import inf
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..frontend.dispatch import offered
from ..frontend.symbols import Symbol
from ..graph import Unrecordable, primitives
from .picking import concatenate, take_along_axis, where
from .shapes import along, as_it_is, astype, filled, ravel, reshape, symbol

LONGEST_SORTED = 128  # a sort compares all pairs


def _accumulated_type(name: str, a: Symbol, dtype: Any) -> Any:
    if dtype is None and name in ("add", "multiply") and a.dtype.kind != "f":
        return np.int64
    return bool if name.startswith("logical") else dtype or a.dtype


def _reduced(name: str, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Symbol:
    a = symbol(a)
    axes = range(a.ndim) if axis is None else sorted(normalize_axis_tuple(axis, a.ndim))
    result = Symbol(primitives.reduce(name, astype(a, _accumulated_type(name, a, dtype)).view, axes))
    return reshape(result, [1 if at in axes else n for at, n in enumerate(a.shape)]) if keepdims else result


def _scanned(name: str, a: Any, axis: int | None = None, dtype: Any = None) -> Symbol:
    a = ravel(a) if axis is None else symbol(a)
    return Symbol(primitives.scan(name, astype(a, _accumulated_type(name, a, dtype)).view, axis or 0))


def _foldable(ufunc: np.ufunc) -> str:
    if ufunc not in (np.add, np.multiply, np.minimum, np.maximum, np.logical_and, np.logical_or):
        raise Unrecordable(f"it folds an axis with {ufunc.__name__}")
    return ufunc.__name__


total = partial(_reduced, "add")
offered("sum")(total)
offered("prod")(partial(_reduced, "multiply"))
offered("min", "amin")(partial(_reduced, "minimum"))
offered("max", "amax")(partial(_reduced, "maximum"))
offered("any")(partial(_reduced, "logical_or"))
offered("all")(partial(_reduced, "logical_and"))
offered("argmin")(partial(_reduced, "argmin"))
offered("argmax")(partial(_reduced, "argmax"))
offered("cumsum", "cumulative_sum")(partial(_scanned, "add"))
offered("cumprod", "cumulative_prod")(partial(_scanned, "multiply"))
offered("ufunc.reduce")(lambda ufunc, a, axis=0, **options: _reduced(_foldable(ufunc), a, axis, **options))
offered("ufunc.accumulate")(lambda ufunc, a, axis=0, dtype=None: _scanned(_foldable(ufunc), a, axis, dtype))
offered("ufunc.outer")(lambda ufunc, a, b: ufunc(symbol(a)[(..., *[None] * np.ndim(b))], b))
offered("count_nonzero")(lambda a, axis=None, keepdims=False: total(a != 0, axis, keepdims=keepdims))
offered("ptp")(lambda a, axis=None, **options: np.max(a, axis, **options) - np.min(a, axis, **options))


@offered("mean")
def mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    summed: Any = total(a, axis, keepdims=keepdims)
    return summed / (np.size(a) // summed.size)


@offered("var")
def var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    summed: Any = total((a - mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return summed / (a.size // summed.size - ddof)


offered("std")(lambda a, axis=None, **options: np.sqrt(var(a, axis, **options)))


@as_it_is("diff")
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if n == 0:
        return a
    edge = [1 if at == axis % a.ndim else length for at, length in enumerate(a.shape)]
    a = concatenate([p if np.ndim(p) else filled(edge, p) for p in (prepend, a, append) if p is not None], axis)
    for _ in range(n):
        later, earlier = a[along(axis, a.ndim, np.s_[1:])], a[along(axis, a.ndim, np.s_[:-1])]
        a = later != earlier if a.dtype == bool else later - earlier
    return a


@offered("trapezoid")
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Symbol:
    y = np.moveaxis(y, axis, -1)
    gaps = dx if x is None else np.diff(x if np.ndim(x) == 1 else np.moveaxis(x, axis, -1))
    return total(gaps * (y[..., 1:] + y[..., :-1]) / 2.0, -1)


@offered("linalg.norm", "linalg.vector_norm")
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = x if x.dtype.kind == "f" else astype(x, float)
    if ord in (None, "fro"):
        return np.sqrt(total(x * x, axis, keepdims=keepdims))
    if isinstance(axis, tuple) or (axis is None and x.ndim > 1):
        raise Unrecordable("it takes a norm of a matrix")
    if ord in (inf, -inf):
        return _reduced("maximum" if ord > 0 else "minimum", abs(x), axis, keepdims=keepdims)
    if ord in (0, 1):
        return total(abs(x) if ord else x != 0, axis, x.dtype, keepdims=keepdims)
    return total(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@offered("argsort")
def argsort(a: Any, axis: int = -1, kind: Any = None, stable: Any = None) -> Any:
    """Stable, with NaN last. A place is the count of the entries that come before."""
    a = np.moveaxis(a, axis, -1)
    if a.shape[-1] > LONGEST_SORTED:
        raise Unrecordable(f"it sorts more than {LONGEST_SORTED} numbers")
    own, other, place = a[..., :, None], a[..., None, :], np.arange(a.shape[-1])
    tied = (other == own) | ((own != own) & (other != other))
    rank = total(where(tied, place < place[:, None], (other < own) | (own != own)), -1)
    return np.moveaxis(np.argmax(rank[..., None, :] == place[:, None], -1), -1, axis)


offered("sort")(lambda a, axis=-1, kind=None, stable=None: take_along_axis(a, argsort(a, axis), axis))
offered("nansum")(lambda a, axis=None, **options: total(where(np.isnan(a), 0, a), axis, **options))
offered("trace")(lambda a: total(np.diagonal(a), -1))


@offered("median")
def median(a: Any, axis: int | None = None) -> Symbol:
    ordered = np.sort(np.ravel(a) if axis is None else np.moveaxis(a, axis, -1))
    middle = mean(ordered[..., (ordered.shape[-1] - 1) // 2 : ordered.shape[-1] // 2 + 1], -1)
    return where(np.isnan(ordered[..., -1]), np.nan, middle)


@offered("average")
def average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return mean(a, axis)
    a, weights = (
        np.ravel(v) if axis is None else np.moveaxis(v, axis if np.ndim(v) > 1 else 0, -1) for v in (a, weights)
    )
    return np.sum(a * weights, -1) / np.sum(weights, -1)
