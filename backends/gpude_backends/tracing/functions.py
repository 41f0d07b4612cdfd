"""NumPy's functions and array methods that shape, join and pick symbols.

An option that is not listed here stops the recording.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from . import primitives, views
from .symbols import Symbol, operand_of, revealed, view_of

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


def along(axis: int, ndim: int, part: Any) -> tuple[Any, ...]:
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
    return a[along(axis, a.ndim + 1, None)]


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
offered("flip")(lambda m, axis=None: m[(np.s_[::-1],) * m.ndim if axis is None else along(axis, m.ndim, np.s_[::-1])])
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
    return a[along(axis or 0, a.ndim, indices)]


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
    return concatenate([a[along(axis, a.ndim, part)] for part in (np.s_[cut:], np.s_[:cut])], axis)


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


def _rearranging(function: Function) -> Function:
    """One that only moves entries or fills in zeros: NumPy's own shows where each goes."""

    def rearranged(a: Symbol, *args: Any, **options: Any) -> Symbol:
        places = function(np.arange(1, a.size + 1).reshape(a.shape), *revealed(args), **options)
        return concatenate([np.zeros(1, a.dtype), ravel(a)])[places]

    return rearranged


for _function in (np.tile, np.diag, np.diagonal, np.triu, np.tril):
    offered(_function.__name__)(_rearranging(_function))


@offered("delete")
def delete(arr: Symbol, obj: Any, axis: int | None = None) -> Symbol:
    return take(arr, np.delete(np.arange(arr.size if axis is None else arr.shape[axis]), revealed(obj)), axis)


@offered("split", "array_split")
def split(ary: Symbol, indices_or_sections: Any, axis: int = 0) -> list[Symbol]:
    return [take(ary, part, axis) for part in np.array_split(np.arange(ary.shape[axis]), revealed(indices_or_sections))]


@offered("isclose")
def isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)


@offered("sinc")
def sinc(x: Any) -> Symbol:
    return where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x))
