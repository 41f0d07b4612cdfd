"""NumPy's functions and array methods for symbols. An option that is not listed here stops the recording."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from math import inf, prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from . import primitives, views
from .graph import Unrecordable
from .symbols import Symbol, is_known, operand_of, revealed, view_of

LONGEST_SORTED = 128  # a sort compares all pairs
Function = Callable[..., Any]


def offered(*names: str) -> Callable[[Function], Function]:
    """Under these of NumPy's names, and as the array's method if there is one of that name."""

    def offer(function: Function) -> Function:
        for name in names:
            Symbol.functions[name] = function
            if hasattr(np.ndarray, name) and name != "sort":  # the method sorts in place
                Symbol.functions.setdefault(f"ndarray.{name}", function)
        return function

    return offer


def symbol(value: Any) -> Symbol:
    return value if isinstance(value, Symbol) else Symbol(view_of(value))


def _along(axis: int, ndim: int, part: Any) -> tuple[Any, ...]:
    return (*[slice(None)] * range(ndim)[axis], part)


# Types and shapes


@offered("astype")
def astype(a: Any, dtype: Any, copy: bool = True) -> Symbol:
    return Symbol(primitives.cast(view_of(a), np.dtype(dtype)))


@offered("reshape")
def reshape(a: Symbol, shape: Any, *more: int) -> Symbol:
    lengths = [int(length) for length in (shape if np.iterable(shape) else (shape, *more))]
    if -1 in lengths:
        lengths[lengths.index(-1)] = a.size // -prod(lengths)
    return a.derived(partial(primitives.reshape, shape=tuple(lengths)))


@offered("transpose", "ndarray.T")
def transpose(a: Symbol, axes: Any = None, *more: int) -> Symbol:
    order = range(a.ndim)[::-1] if axes is None else normalize_axis_tuple((axes, *more) if more else axes, a.ndim)
    return a.derived(partial(views.transposed, axes=order))


@offered("swapaxes")
def swapaxes(a: Symbol, axis1: int, axis2: int) -> Symbol:
    order = list(range(a.ndim))
    order[axis1], order[axis2] = order[axis2], order[axis1]
    return transpose(a, order)


@offered("expand_dims")
def expand_dims(a: Symbol, axis: int = 0) -> Symbol:
    return a[_along(axis, a.ndim + 1, None)]


@offered("squeeze")
def squeeze(a: Symbol, axis: Any = None) -> Symbol:
    dropped = [at for at, n in enumerate(a.shape) if n == 1] if axis is None else normalize_axis_tuple(axis, a.ndim)
    return reshape(a, [n for at, n in enumerate(a.shape) if at not in dropped])


def _at_least(ndim: int, a: Any) -> Symbol:
    a = symbol(a)
    return a[(None,) * (ndim - a.ndim)] if a.ndim < ndim else a


def ravel(a: Any) -> Symbol:
    return reshape(symbol(a), -1)


def filled(shape: Any, value: Any, dtype: Any = None) -> Symbol:
    view = view_of(value) if dtype is None else astype(value, dtype).view
    return Symbol(views.broadcast(view, tuple(map(int, shape)) if np.iterable(shape) else (int(shape),)))


@offered("full_like")
def full_like(a: Symbol, fill_value: Any, dtype: Any = None, shape: Any = None) -> Symbol:
    return filled(a.shape if shape is None else shape, fill_value, dtype or a.dtype)


offered("ravel", "flatten")(ravel)
offered("copy", "real", "ndarray.item")(lambda a: Symbol(a.view))
offered("ndarray.tolist")(lambda a: [entry.tolist() for entry in a] if a.ndim else a)
offered("shape")(lambda a: a.shape)
offered("ndim")(lambda a: a.ndim)
offered("size")(lambda a, axis=None: a.size if axis is None else a.shape[axis])
offered("result_type")(lambda *given: np.result_type(*(a.dtype if isinstance(a, Symbol) else a for a in given)))
offered("ndarray.mT", "matrix_transpose")(lambda a: swapaxes(a, -1, -2))
offered("moveaxis")(lambda a, source, destination: a.derived(partial(views.moved, axis=source, to=destination)))
offered("broadcast_to")(lambda array, shape: filled(shape, array))
offered("atleast_1d")(partial(_at_least, 1))
offered("atleast_2d")(partial(_at_least, 2))
offered("flip")(lambda m, axis=None: m[(np.s_[::-1],) * m.ndim if axis is None else _along(axis, m.ndim, np.s_[::-1])])
offered("zeros_like", "empty_like")(lambda a, dtype=None, shape=None: full_like(a, 0, dtype, shape))
offered("ones_like")(lambda a, dtype=None, shape=None: full_like(a, 1, dtype, shape))

# Joining and picking


@offered("concatenate")
def concatenate(arrays: Any, axis: int | None = 0) -> Symbol:
    return Symbol(primitives.concat([view_of(ravel(a) if axis is None else a) for a in arrays], axis or 0))


@offered("stack")
def stack(arrays: Any, axis: int = 0) -> Symbol:
    return concatenate([expand_dims(symbol(a), axis) for a in arrays], axis)


@offered("hstack")
def hstack(arrays: Any) -> Symbol:
    parts = [_at_least(1, a) for a in arrays]
    return concatenate(parts, min(1, parts[0].ndim - 1))


@offered("take")
def take(a: Any, indices: Any, axis: int | None = None) -> Symbol:
    a = ravel(a) if axis is None else symbol(a)
    return a[_along(axis or 0, a.ndim, indices)]


@offered("take_along_axis")
def take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Symbol:
    arr = symbol(arr)
    key = list(np.ix_(*map(np.arange, arr.shape)))
    key[axis] = indices
    return arr[tuple(key)]


@offered("roll")
def roll(a: Symbol, shift: int, axis: int | None = None) -> Symbol:
    if axis is None:
        return reshape(roll(ravel(a), shift, 0), a.shape)
    cut = -shift % a.shape[axis]
    return concatenate([a[_along(axis, a.ndim, part)] for part in (np.s_[cut:], np.s_[:cut])], axis)


@offered("repeat")
def repeat(a: Symbol, repeats: Any, axis: int | None = None) -> Symbol:
    return take(a, np.arange(a.size if axis is None else a.shape[axis]).repeat(revealed(repeats)), axis)


@offered("where")
def where(condition: Any, x: Any, y: Any) -> Symbol:
    return Symbol(primitives.where(*map(operand_of, (condition, x, y))))


@offered("select")
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Symbol:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@offered("clip")
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, ufunc in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if limit is None else ufunc(a, limit)
    return a


@offered("round", "around")
def rounded(a: Any, decimals: int = 0) -> Any:
    if a.dtype.kind != "f" and decimals >= 0:
        return a
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals > 0 else np.rint(a / scale) * scale if decimals else np.rint(a)


@offered("nan_to_num")
def nan_to_num(x: Any, nan: float = 0.0, posinf: float | None = None, neginf: float | None = None) -> Symbol:
    most = float(np.finfo(x.dtype).max)
    ends = where(x > 0, most if posinf is None else posinf, -most if neginf is None else neginf)
    return where(np.isnan(x), nan, where(np.isinf(x), astype(ends, x.dtype), x))


offered("vstack")(lambda arrays: concatenate([_at_least(2, a) for a in arrays]))
offered("column_stack")(lambda arrays: concatenate([a if np.ndim(a) > 1 else symbol(a)[:, None] for a in arrays], 1))
offered("append")(lambda arr, values, axis=None: concatenate([arr, values], axis))

# Along axes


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


@offered("diff")
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    edge = [1 if at == axis % a.ndim else length for at, length in enumerate(a.shape)]
    a = concatenate([p if np.ndim(p) else filled(edge, p) for p in (prepend, a, append) if p is not None], axis)
    for _ in range(n):
        a = a[_along(axis, a.ndim, np.s_[1:])] - a[_along(axis, a.ndim, np.s_[:-1])]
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

# Products and tables


@offered("matmul", "linalg.matmul")
def matmul(a: Any, b: Any) -> Symbol:
    a, b = symbol(a), symbol(b)
    if a.shape[-1] != b.shape[max(0, b.ndim - 2)]:
        raise ValueError(f"shapes {a.shape} and {b.shape} have no product")
    if b.ndim == 1:
        return total(a * b, -1)
    return total(a[..., None] * (b if a.ndim == 1 else b[..., None, :, :]), -2)


@offered("dot")
def dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        raise Unrecordable("it calls dot on more than two axes; use @ or einsum")
    return matmul(a, b) if np.ndim(a) and np.ndim(b) else np.multiply(a, b)


offered("inner")(lambda a, b: dot(a, symbol(b).T))
offered("vecdot", "linalg.vecdot")(lambda a, b, axis=-1: total(np.multiply(a, b), axis))
offered("outer", "linalg.outer")(lambda a, b: ravel(a)[:, None] * ravel(b))


@offered("einsum")
def einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Symbol:
    given, arrow, kept = subscripts.replace(" ", "").partition("->")
    terms = given.split(",")
    if "." in subscripts or any(len(set(term)) < len(term) for term in terms):
        raise Unrecordable("it calls einsum with an ellipsis or a diagonal")
    letters = sorted(set(given) - {","})
    kept = kept if arrow else "".join(letter for letter in letters if given.count(letter) == 1)
    order = [*kept, *(letter for letter in letters if letter not in kept)]

    def spread(term: str, operand: Any) -> Any:
        arranged = transpose(symbol(operand), [term.index(letter) for letter in order if letter in term])
        return arranged[tuple(slice(None) if letter in term else None for letter in order)]

    return total(reduce(np.multiply, map(spread, terms, operands)), tuple(range(len(kept), len(order))))


@offered("polyval")
def polyval(p: Sequence[Any], x: Any) -> Any:
    return reduce(lambda value, coefficient: value * x + coefficient, p, np.zeros_like(x))


@offered("searchsorted")
def searchsorted(a: Any, v: Any, side: str = "left") -> Symbol:
    v = symbol(v)[..., None]
    return total(~(v <= a if side == "left" else v < a), -1)  # so that NaN goes last


@offered("interp")
def interp(x: Any, xp: Any, fp: Any) -> Symbol:
    knots, heights = astype(xp, float), astype(fp, float)
    left = (
        np.searchsorted(revealed(knots), revealed(x), "right") if is_known((x, xp)) else searchsorted(knots, x, "right")
    )
    left = clip(left - 1, 0, len(knots) - 2)  # type: ignore[operator]
    inside = (diff(heights) / diff(knots))[left] * (x - knots[left]) + heights[left]
    return where(x <= knots[0], heights[0], where(x >= knots[-1], heights[-1], inside))
