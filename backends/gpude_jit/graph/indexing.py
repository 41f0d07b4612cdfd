"""Reading with arrays of indices, and writing, as NumPy means them."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import Reach, Shape, Unrecordable, View
from .primitives import BOOL, INDEX, apply, cast, concat, copied, gather, where
from .views import broadcast, constant, indexed, known, sliced, without_repeats

Key = tuple[Any, ...]  # of integers, slices, None, an ellipsis and views
WHOLE = slice(None)


def _spelt_out(key: Key, ndim: int) -> list[Any]:
    """With masks as indices, and with a part for every axis."""
    parts: list[Any] = []
    for part in key:
        if isinstance(part, View) and part.dtype == BOOL:
            mask = known(part)
            if mask is None:
                raise Unrecordable("it picks by a mask, so that a shape depends on x; use np.where")
            parts += map(constant, np.nonzero(mask))
        elif isinstance(part, View) and part.dtype.kind != "i":
            raise IndexError("an array of indices must hold integers")
        else:
            parts.append(part)
    rest = [WHOLE] * (ndim - sum(part is not None and part is not ... for part in parts))
    at = next((at for at, part in enumerate(parts) if part is ...), len(parts))
    return [*parts[:at], *rest, *parts[at + 1 :]]


def _as_strides(index: np.ndarray) -> tuple[int, list[int]] | None:
    """The first index, and its step along each axis, if it is evenly spaced."""
    first, steps = int(index.flat[0]), []
    for axis, length in enumerate(index.shape):
        gaps = np.diff(index, axis=axis)
        steps.append(int(gaps.flat[0]) if length > 1 else 0)
        if np.any(gaps != steps[-1]):
            return None
    return first, steps


def _within(index: View, length: int) -> View:
    """From 0 to `length` - 1. A recording cannot raise, so an index that is out of range reads the nearest end."""
    if (values := known(index)) is not None:
        return constant(np.asarray(np.arange(length)[values]))
    index = cast(index, INDEX)
    wrapped = where(apply(np.less, index, 0), apply(np.add, index, length), index)
    return apply(np.minimum, apply(np.maximum, wrapped, 0), length - 1)


def picked(view: View, key: Key) -> View:
    """``view[key]``, where `key` holds arrays."""
    parts = _spelt_out(key, len(view.shape))
    axes = [at for at, part in enumerate(parts) if part is not None and not isinstance(part, slice)]
    view = indexed(view, tuple(WHOLE if at in axes else part for at, part in enumerate(parts)))
    if any(view.strides[axis] < 0 for axis in axes):
        view = copied(view)
    indices = [_within(cast(parts[axis], INDEX), view.shape[axis]) for axis in axes]
    common: Shape = np.broadcast_shapes(*(index.shape for index in indices))

    offset, strides, varying = view.offset, [0] * len(common), []
    for axis, index in zip(axes, indices, strict=True):
        values, step = known(index), view.strides[axis]
        if values is not None and 0 not in common and (even := _as_strides(values)):
            offset += even[0] * step
            for at, gap in enumerate(even[1], len(common) - values.ndim):
                strides[at] += gap * step
        else:
            varying.append((index, Reach(step, view.shape[axis])))

    others = [axis for axis in range(len(view.shape)) if axis not in axes]
    place = axes[0] if axes[-1] - axes[0] < len(axes) else 0  # indices that stand apart put their axes first

    def around(own: Shape, middle: Any) -> Shape:
        return *(own[axis] for axis in others[:place]), *middle, *(own[axis] for axis in others[place:])

    source = View(view.node, around(view.shape, common), around(view.strides, strides), offset)
    if not varying:
        return source
    index, reach = varying[0]
    if len(varying) > 1:
        index = apply(np.multiply, index, reach.step)
        for other, (step, _) in varying[1:]:
            index = apply(np.add, index, apply(np.multiply, other, step))
        reach = Reach(1, 1 + sum(step * (count - 1) for _, (step, count) in varying))
    return gather(source, indexed(index, (..., *[None] * (len(others) - place))), reach)


def assigned(view: View, key: Key, value: View) -> View:
    """`view` after ``view[key] = value``."""
    value = cast(value, view.dtype)
    if len(key) == 1 and isinstance(key[0], View) and key[0].dtype == BOOL and value.size == 1:
        mask = indexed(key[0], (..., *[None] * (len(view.shape) - len(key[0].shape))))
        return where(mask, value._replace(shape=(), strides=()), view)
    if any(isinstance(part, View) for part in key):
        raise Unrecordable("it assigns through an array of indices")
    parts = _spelt_out(key, len(view.shape))
    shape = indexed(view, tuple(parts)).shape
    while len(value.shape) > len(shape) and value.shape[0] == 1:
        value = indexed(value, (0,))
    value = indexed(
        broadcast(value, shape), tuple(WHOLE if isinstance(p, slice) else 0 if p is None else None for p in parts)
    )
    parts = [part for part in parts if part is not None]
    return _spliced(view, parts, value, 0) if value.size else view


def assigned_constant(view: View, key: Key, value: View) -> View:
    """As `assigned`, where all is known. A broadcast stays one along the axes that `key` and `value` treat alike."""
    parts = [part for part in _spelt_out(key, len(view.shape)) if part is not None]
    varying = {length for length, stride in zip(value.shape, value.strides, strict=True) if stride}
    alike = [
        at for at, (part, n) in enumerate(zip(parts, view.shape, strict=True)) if part == WHOLE and n not in varying
    ]
    array = np.array(known(without_repeats(view, alike)))
    values = known(without_repeats(value, range(len(value.shape))))
    array[tuple(known(part) if isinstance(part, View) else part for part in key)] = values
    return broadcast(constant(array), view.shape)


def _spliced(view: View, parts: list[Any], value: View, axis: int) -> View:
    if axis == len(parts):
        return value
    length = view.shape[axis]
    chosen = range(length)[parts[axis]]
    chosen = chosen if isinstance(chosen, range) else range(chosen, chosen + 1)
    own = indexed(
        view, (*[WHOLE] * axis, parts[axis] if isinstance(parts[axis], slice) else slice(chosen[0], chosen.stop))
    )
    middle = _spliced(own, parts, value, axis + 1)
    if chosen.step == 1:
        return concat([sliced(view, axis, 0, chosen.start), middle, sliced(view, axis, chosen.stop, length)], axis)
    source = np.arange(length)
    source[chosen] = length + np.arange(len(chosen))
    return picked(concat([view, middle], axis), (*[WHOLE] * axis, constant(source)))
