"""A recording as Array API operations on all points at once: the reference of the tape and of generated code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from . import Node, Op, Unrecordable, View
from .recording import Recording

Array: TypeAlias = Any  # of any library whose functions have NumPy's names
REDUCTIONS = {"add": "sum", "multiply": "prod", "minimum": "min", "maximum": "max", "logical_or": "any"}
REDUCTIONS |= {"logical_and": "all", "argmax": "argmax", "argmin": "argmin"}


def _positions(view: View) -> np.ndarray:
    """In its node, with length 1 where it broadcasts."""
    places = np.full((1,) * len(view.shape), view.offset)
    for axis, (length, stride) in enumerate(zip(view.shape, view.strides, strict=True)):
        if stride:
            places = places + (np.arange(length) * stride).reshape(-1, *[1] * (len(view.shape) - axis - 1))
    return places


def _plainly(node: Node, operation: Callable[..., Array], operands: list[Array]) -> Array:
    return operation(*operands)


def play(xp: Any, recording: Recording, inputs: Sequence[Array], apply: Callable[..., Array] = _plainly) -> Array:
    """(runs, rows, outputs) from x (runs, rows, D) and the arrays of data (runs, ...).

    Each node that computes goes through ``apply(node, operation, operands)``.
    """
    x, *data = inputs
    # Each value is (runs or 1, rows or 1, its node's size).
    flat = [xp.reshape(x, (*x.shape[:2], -1)), *(xp.reshape(array, (len(array), 1, -1)) for array in data)]
    values = dict(zip(recording.inputs, flat, strict=True))
    values |= {node: xp.asarray(node.detail.reshape(1, 1, -1)) for node in recording.constants}

    def read(view: View) -> Array:
        source, places = values[view.node], _positions(view)
        first, gaps = int(places.flat[0]), np.diff(places.ravel())
        step = int(gaps[0]) if len(gaps) else 1
        if step > 0 and np.all(gaps == step):
            chosen = source[:, :, first : first + step * (places.size - 1) + 1 : step]
        else:
            chosen = source[:, :, places.ravel()]
        return xp.broadcast_to(xp.reshape(chosen, (*source.shape[:2], *places.shape)), (*source.shape[:2], *view.shape))

    def compute(node: Node) -> Array:
        if node.op is Op.GATHER:
            places = read(node.args[1]) * node.detail.step + _positions(node.args[0])
            return xp.take_along_axis(values[node.args[0].node], xp.reshape(places, (*places.shape[:2], -1)), axis=2)
        operands = list(map(read, node.args))
        if node.op is Op.CONCAT:
            lead = np.broadcast_shapes(*(piece.shape[:2] for piece in operands))
            return xp.concat(
                [xp.broadcast_to(piece, (*lead, *piece.shape[2:])) for piece in operands], axis=2 + node.detail
            )
        if node.op is Op.REDUCE:
            return apply(node, partial(getattr(xp, REDUCTIONS[node.detail.name]), axis=-1), operands)
        if node.detail == "copy":
            return operands[0]
        if not hasattr(xp, node.detail):
            raise Unrecordable(f"it calls {node.detail}, which this backend lacks")
        function = getattr(xp, node.detail)
        return apply(node, partial(function.accumulate, axis=-1) if node.op is Op.SCAN else function, operands)

    last_reader = {view.node: node for node in recording.nodes for view in node.args}
    with np.errstate(all="ignore"):
        for node in recording.nodes:
            value = compute(node)
            values[node] = xp.reshape(value.astype(node.dtype), (*value.shape[:2], -1))
            for done in {view.node for view in node.args if last_reader[view.node] is node}:
                del values[done]
    return xp.broadcast_to(values[recording.result], (*x.shape[:2], recording.result.size))
