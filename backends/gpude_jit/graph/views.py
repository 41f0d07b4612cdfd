"""Slices, broadcasts, transposes and reshapes, which make no node."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import prod
from operator import index as as_integer
from typing import Any

import numpy as np

from . import Node, Op, Shape, View, dense_strides


@lru_cache(maxsize=4096)
def _literal(dtype: np.dtype, bits: bytes) -> Node:
    return Node(Op.CONSTANT, (), dtype, detail=np.frombuffer(bits, dtype).reshape(()))


def constant(array: np.ndarray, copy: bool = True) -> View:
    """A copy of `array`, in which a broadcast stays one. Without `copy` it may be that array's memory."""
    compact = array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]
    if compact.size == 1:
        return View(_literal(array.dtype, compact.tobytes()), array.shape, (0,) * array.ndim, 0)
    node = Node(Op.CONSTANT, compact.shape, array.dtype, detail=np.array(compact, order="C", copy=copy or None))
    return broadcast(node.whole(), array.shape)


def known(view: View) -> np.ndarray | None:
    """The values, if they do not depend on an input. They must not be written."""
    if 0 in view.shape:
        return np.empty(view.shape, view.dtype)
    if view.node.op is not Op.CONSTANT:
        return None
    size = view.dtype.itemsize
    array = np.ndarray(view.shape, view.dtype, view.node.detail, view.offset * size, [s * size for s in view.strides])
    array.flags.writeable = False
    return array


def without_repeats(view: View, axes: Iterable[int]) -> View:
    """With length 1 on those of `axes` along which it is broadcast."""
    repeated = [axis for axis in axes if not view.strides[axis]]
    return view._replace(shape=tuple(min(n, 1) if at in repeated else n for at, n in enumerate(view.shape)))


def broadcast(view: View, shape: Shape) -> View:
    if view.shape == shape:
        return view
    new = len(shape) - len(view.shape)
    if new < 0 or any(own not in (1, length) for own, length in zip(view.shape, shape[new:], strict=True)):
        raise ValueError(f"cannot broadcast shape {view.shape} to {shape}")
    return View(view.node, shape, (0,) * new + view.strides, view.offset)


def transposed(view: View, axes: Sequence[int]) -> View:
    return View(view.node, tuple(view.shape[a] for a in axes), tuple(view.strides[a] for a in axes), view.offset)


def moved(view: View, axis: int, to: int) -> View:
    axes = list(range(len(view.shape)))
    place = axes[to]
    axes.insert(place, axes.pop(axis))
    return transposed(view, axes)


def sliced(view: View, axis: int, start: int, stop: int) -> View:
    return indexed(view, (*[slice(None)] * (axis % len(view.shape)), slice(start, stop)))


def indexed(view: View, key: tuple[Any, ...]) -> View:
    """By integers, slices, None and an ellipsis."""
    shape: list[int] = []
    strides: list[int] = []
    axis, offset, spare = 0, view.offset, len(view.shape) - sum(part is not None and part is not ... for part in key)
    if spare < 0:
        raise IndexError(f"too many indices for shape {view.shape}")
    for part in key:
        if part is None:
            shape.append(1)
            strides.append(0)
        elif part is ...:
            shape += view.shape[axis : axis + spare]
            strides += view.strides[axis : axis + spare]
            axis += spare
        else:
            chosen = range(view.shape[axis])[part if isinstance(part, slice) else as_integer(part)]
            if isinstance(chosen, range):
                shape.append(len(chosen))
                strides.append(chosen.step * view.strides[axis] if len(chosen) > 1 else 0)
                chosen = chosen.start
            offset += chosen * view.strides[axis]
            axis += 1
    return View(view.node, (*shape, *view.shape[axis:]), (*strides, *view.strides[axis:]), offset)


def coalesced(shape: Shape, *strides: Sequence[int]) -> list[tuple[int, list[int]]]:
    """(length, a stride for each of `strides`) of the fewest axes that walk the same elements in the same order."""
    axes: list[tuple[int, list[int]]] = []
    for length, *steps in zip(shape, *strides, strict=True):
        if length == 1:
            continue
        if axes and axes[-1][1] == [step * length for step in steps]:
            length *= axes.pop()[0]
        axes.append((length, steps))
    return axes


def reshaped(view: View, shape: Shape) -> View | None:
    """None if that takes a copy."""
    if prod(shape) != view.size:
        raise ValueError(f"cannot reshape {view.shape} into {shape}")
    if 0 in shape or view.is_dense:
        return View(view.node, shape, dense_strides(shape), view.offset)
    axes, strides, left, step = coalesced(view.shape, view.strides), [], 1, 0
    for length in reversed(shape):
        if length > 1 and left == 1:
            left, (step,) = axes.pop()
        if left % length:
            return None
        strides.append(step if length > 1 else 0)
        left, step = left // length, step * length
    return View(view.node, shape, tuple(reversed(strides)), view.offset)


def stays_in_item(view: View, lead: int, beyond: int = 0) -> bool:
    """Whether item i of the view, counted over its `lead` first axes, reads only the i-th equal share of its node.

    A gather reads up to `beyond` elements further.
    """
    items = prod(view.shape[:lead])
    share, odd = divmod(view.node.size, items)
    if odd or (items > 1 and coalesced(view.shape[:lead], view.strides[:lead]) != [(items, [share])]):
        return False
    spans = [(length - 1) * step for length, step in zip(view.shape[lead:], view.strides[lead:], strict=True)]
    low, high = (view.offset + sum(pick(0, span) for span in (*spans, beyond)) for pick in (min, max))
    return low >= 0 and high < share


def reach(op: Op, detail: Any, position: int) -> int:
    """How far beyond its view a node reads its argument at `position`."""
    return detail.step * (detail.count - 1) if op in (Op.GATHER, Op.UPDATE) and position == 0 else 0
