"""NumPy's functions and array methods that shape, join and pick symbols.

An option that is not listed here stops the recording.
"""

from __future__ import annotations

from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from . import primitives, views
from .dispatch import Function, Gives, offered
from .graph import Node, Op, Shape, View, current, dense_strides
from .operators import promoted
from .symbols import Scalar, Symbol, hidden, is_known, python_number, revealed, view_of

as_view, as_it_is = partial(offered, gives=Gives.VIEW), partial(offered, gives=Gives.ITS_OWN)


def symbol(value: Any) -> Symbol:
    return value if isinstance(value, Symbol) else Symbol(view_of(value))


def along(axis: int, ndim: int, part: Any) -> tuple[Any, ...]:
    return (*[slice(None)] * range(ndim)[axis], part)


# Types and shapes


def astype(a: Any, dtype: Any) -> Symbol:
    return Symbol(primitives.cast(view_of(a), np.dtype(dtype)))


@as_view("astype")
def converted(a: Symbol, dtype: Any, copy: bool = True) -> Symbol:
    if isinstance(a, Scalar):
        return Scalar(astype(a, dtype).view)
    if not copy and a.dtype == dtype:
        return a
    return Symbol(astype(a, dtype).view, True if (layout := a.layout) and layout.is_dense else None)


def _reshaped_view(a: Symbol, shape: Shape) -> Symbol:
    def write(value: View) -> None:
        a.overwrite(primitives.reshape(value, a.shape))

    return a.derived(partial(primitives.reshape, shape=shape), write, partial(views.reshaped, shape=shape))


@as_view("reshape")
def reshape(a: Symbol, shape: Any, *more: int) -> Symbol:
    lengths = [int(length) for length in (shape if np.iterable(shape) else (shape, *more))]
    if -1 in lengths:
        lengths[lengths.index(-1)] = a.size // -prod(lengths)
    shape = tuple(lengths)
    # With gaps between all axes, only a reshape that merges none is a view; and that one is in any layout.
    gapped = dense_strides(tuple(length + (length > 1) for length in a.shape))
    layout = a.layout
    if views.reshaped(layout or View(Node(Op.INPUT, (), a.dtype), a.shape, gapped, 0), shape):
        return _reshaped_view(a, shape)
    view = primitives.reshape(a.view, shape)
    return Symbol(view, True) if layout else a.perhaps_shared(view)


@as_view("transpose", "ndarray.T")
def transpose(a: Symbol, axes: Any = None, *more: int) -> Symbol:
    order = range(a.ndim)[::-1] if axes is None else normalize_axis_tuple((axes, *more) if more else axes, a.ndim)
    derive, back = partial(views.transposed, axes=order), sorted(range(a.ndim), key=order.__getitem__)
    return a.derived(derive, lambda value: a.overwrite(views.transposed(value, back)), derive)


@as_view("moveaxis")
def moveaxis(a: Symbol, source: int, destination: int) -> Symbol:
    order = list(range(a.ndim))
    order.insert(order[destination], order.pop(source))
    return transpose(a, order)


@as_view("swapaxes")
def swapaxes(a: Symbol, axis1: int, axis2: int) -> Symbol:
    order = list(range(a.ndim))
    order[axis1], order[axis2] = order[axis2], order[axis1]
    return transpose(a, order)


@as_view("expand_dims")
def expand_dims(a: Symbol, axis: int = 0) -> Symbol:
    return a[along(axis, a.ndim + 1, None)]


@as_view("squeeze")
def squeeze(a: Symbol, axis: Any = None) -> Symbol:
    dropped = [at for at, n in enumerate(a.shape) if n == 1] if axis is None else normalize_axis_tuple(axis, a.ndim)
    return reshape(a, [n for at, n in enumerate(a.shape) if at not in dropped])


def _at_least(ndim: int, a: Any) -> Symbol:
    a = symbol(a)
    return a[(None,) * (ndim - a.ndim)] if a.ndim < ndim else a


@as_view("ravel")
def ravel(a: Any) -> Symbol:
    a = symbol(a)
    if (layout := a.layout) and layout.is_dense:
        return _reshaped_view(a, (a.size,))
    view = primitives.reshape(a.view, (a.size,))
    return Symbol(view) if layout else a.perhaps_shared(view)


@as_view("real")
def real(a: Symbol) -> Symbol:
    current.get().note_real_part(a.view)
    return a


@as_view("broadcast_to")
def broadcast_to(array: Symbol, shape: Any) -> Symbol:
    derive = partial(views.broadcast, shape=_shape(shape))
    return array.derived(derive, None, derive)


def _shape(shape: Any) -> Shape:
    return tuple(map(int, shape)) if np.iterable(shape) else (int(shape),)


def filled(shape: Any, value: Any, dtype: Any = None, is_dense: bool | None = None) -> Symbol:
    view = view_of(value) if dtype is None else astype(value, dtype).view
    return Symbol(views.broadcast(view, _shape(shape)), is_dense)


@as_it_is("full_like")
def full_like(a: Symbol, fill_value: Any, dtype: Any = None, shape: Any = None) -> Symbol:
    is_dense = True if (layout := a.layout) and layout.is_dense else None
    return filled(a.shape if shape is None else shape, fill_value, dtype or a.dtype, is_dense)


as_it_is("ndarray.copy")(lambda a: Symbol(a.view, True))
as_it_is("copy")(Symbol.__copy__)
offered("flatten")(ravel)
as_it_is("ndarray.item")(lambda a: python_number(a.view))
as_it_is("ndarray.tolist")(lambda a: [entry.tolist() for entry in a] if a.ndim else python_number(a.view))
offered("shape")(lambda a: a.shape)
offered("ndim")(lambda a: a.ndim)
offered("size")(lambda a, axis=None: a.size if axis is None else a.shape[axis])
offered("result_type")(lambda *given: np.result_type(*(a.dtype if isinstance(a, Symbol) else a for a in given)))
as_view("ndarray.mT", "matrix_transpose")(lambda a: swapaxes(a, -1, -2))
as_view("atleast_1d")(partial(_at_least, 1))
as_view("atleast_2d")(partial(_at_least, 2))
as_view("flip")(lambda m, axis=None: m[(np.s_[::-1],) * m.ndim if axis is None else along(axis, m.ndim, np.s_[::-1])])
as_it_is("zeros_like", "empty_like")(lambda a, dtype=None, shape=None: full_like(a, 0, dtype, shape))
as_it_is("ones_like")(lambda a, dtype=None, shape=None: full_like(a, 1, dtype, shape))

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
    if axis is not None and a.shape[axis] == 1 and np.ndim(repeats) == 0:
        return filled([repeats if at == axis % a.ndim else length for at, length in enumerate(a.shape)], a)
    if is_known(a):
        return hidden(np.repeat(revealed(a), revealed(repeats), axis))
    return take(a, np.arange(a.size if axis is None else a.shape[axis]).repeat(revealed(repeats)), axis)


@offered("tile")
def tile(a: Any, reps: Any) -> Symbol:
    a = _at_least(len(counts := _shape(reps)), a)
    pairs = list(zip((1,) * (a.ndim - len(counts)) + counts, a.shape, strict=True))
    spread = filled([length for pair in pairs for length in pair], a[(None, slice(None)) * a.ndim])
    return reshape(spread, [count * length for count, length in pairs])


@as_it_is("where")
def where(condition: Any, x: Any, y: Any) -> Symbol:
    return Symbol(primitives.where(view_of(condition), *promoted((x, y))))


@as_it_is("select")
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Symbol:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@offered("clip")
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, ufunc in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if limit is None else ufunc(a, limit)
    return a


@as_it_is("round", "around")
def rounded(a: Any, decimals: int = 0) -> Any:
    if a.dtype.kind == "i" and decimals >= 0:  # the array itself, before NumPy 2.4
        return a.perhaps_shared(a.view) if a.ndim else Scalar(a.view)
    scale, a = 10.0 ** abs(decimals), a if a.ndim else Scalar(a.view)
    result = np.rint(a * scale) / scale if decimals > 0 else np.rint(a / scale) * scale if decimals else np.rint(a)
    return converted(result, a.dtype)


@offered("nan_to_num")
def nan_to_num(x: Any, nan: float = 0.0, posinf: float | None = None, neginf: float | None = None) -> Symbol:
    if x.dtype.kind != "f":
        return x
    most = float(np.finfo(x.dtype).max)
    ends = where(x > 0, most if posinf is None else posinf, -most if neginf is None else neginf)
    return where(np.isnan(x), nan, where(np.isinf(x), astype(ends, x.dtype), x))


offered("vstack")(lambda arrays: concatenate([_at_least(2, a) for a in arrays]))
offered("column_stack")(lambda arrays: concatenate([a if np.ndim(a) > 1 else symbol(a)[:, None] for a in arrays], 1))
offered("append")(lambda arr, values, axis=None: concatenate([arr, values], axis))


def _rearranged(function: Function, a: Symbol, *args: Any, **options: Any) -> Symbol:
    """By a function that only moves entries or fills in zeros: NumPy's own shows where each goes."""
    places = function(np.arange(1, a.size + 1).reshape(a.shape), *revealed(args), **options)
    return concatenate([np.zeros(1, a.dtype), ravel(a)])[places]


def _diagonal(function: Function, a: Symbol, *args: Any, **options: Any) -> Symbol:
    """Of a matrix it is a view, which NumPy does not let be written."""

    def derive(view: View) -> View:
        if (values := views.known(view)) is not None:
            return views.constant(function(values, *revealed(args), **options))
        return _rearranged(function, Symbol(view), *args, **options).view

    return a.derived(derive) if a.ndim > 1 else Symbol(derive(a.view))


offered("triu")(partial(_rearranged, np.triu))
offered("tril")(partial(_rearranged, np.tril))
as_view("diag")(partial(_diagonal, np.diag))
as_view("diagonal")(partial(_diagonal, np.diagonal))


@offered("delete")
def delete(arr: Symbol, obj: Any, axis: int | None = None) -> Symbol:
    return take(arr, np.delete(np.arange(arr.size if axis is None else arr.shape[axis]), revealed(obj)), axis)


@as_view("split", "array_split")
def split(ary: Symbol, indices_or_sections: Any, axis: int = 0) -> list[Symbol]:
    parts = np.array_split(np.arange(ary.shape[axis]), revealed(indices_or_sections))
    return [ary[along(axis, ary.ndim, slice(part[0], part[-1] + 1) if len(part) else slice(0))] for part in parts]


@offered("isclose")
def isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)


@offered("sinc")
def sinc(x: Any) -> Symbol:
    return where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x))
