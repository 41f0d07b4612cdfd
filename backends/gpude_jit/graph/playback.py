"""A recording as Array API operations on all points at once: the reference of the tape and of generated code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from . import Node, Op, Unrecordable, View
from .loops import Loop, dependents, nested, read_by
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


class Player:
    """For NumPy. Each value is (runs or 1, rows or 1, its node's size)."""

    xp: Any = np

    def __init__(self, recording: Recording) -> None:
        self.recording = recording

    def apply(self, node: Node, operation: Callable[..., Array], operands: list[Array]) -> Array:
        """Each node that computes goes through this."""
        return operation(*operands)

    def repeat(self, goes_on: Callable[[Any], Array], turn: Callable[[Any], Any], state: Any) -> Any:
        while goes_on(state):
            state = turn(state)
        return state

    def put(self, array: Array, places: Array, values: Array) -> Array:
        """A new array, with `values` at `places` along the last axis. Only `places` may lack runs and rows."""
        np.put_along_axis(array := array.copy(), np.broadcast_to(places, values.shape), values, axis=2)
        return array

    def take(self, array: Array, places: Array) -> Array:
        return self.xp.take_along_axis(array, places, axis=2)

    def play(self, inputs: Sequence[Array]) -> Array:
        """(runs, rows, outputs) from x (runs, rows, D) and the arrays of data (runs, ...)."""
        xp, recording, (x, *data) = self.xp, self.recording, inputs
        flat = [xp.reshape(x, (*x.shape[:2], -1)), *(xp.reshape(array, (len(array), 1, -1)) for array in data)]
        values = dict(zip(recording.inputs, flat, strict=True))
        values |= {node: xp.asarray(node.detail.reshape(1, 1, -1)) for node in recording.constants}
        self._lead, self._varying = x.shape[:2], dependents(recording.nodes, recording.inputs)
        self._last_reader = {view.node: node for node in recording.nodes for view in node.args}
        with np.errstate(all="ignore"):
            self._run(nested(recording.nodes), values)
        return xp.broadcast_to(values[recording.result], (*x.shape[:2], recording.result.size))

    def _run(self, entries: Sequence[Node | Loop], values: dict[Node, Array]) -> None:
        for entry in entries:
            if isinstance(entry, Loop):
                self._loop(entry, values)
                continue
            values[entry] = self._flat(self._compute(entry, values), entry)
            for done in {view.node for view in read_by(entry) if self._last_reader[view.node] is entry}:
                del values[done]

    def _flat(self, value: Array, node: Node) -> Array:
        return self.xp.reshape(value.astype(node.dtype), (*value.shape[:2], -1))

    def _loop(self, loop: Loop, outside: dict[Node, Array]) -> None:
        xp, carries = self.xp, [node.args[1].node for node in loop.nexts]

        def steady(carry: Node, value: Array) -> Array:
            """In the shape that it has in every turn."""
            return xp.broadcast_to(value, (*(self._lead if carry in self._varying else (1, 1)), carry.size))

        def within(state: Any) -> dict[Node, Array]:
            return outside | dict(zip(carries, state[1], strict=True)) | {loop.counter: xp.reshape(state[0], (1, 1, 1))}

        def goes_on(state: Any) -> Array:
            is_wanted = True if loop.go_on is None else xp.any(self._read(loop.go_on, within(state)))
            return (state[0] < loop.turns) & is_wanted

        def turn(state: Any) -> Any:
            self._run(loop.body, values := within(state))
            nexts = [self._flat(self._read(node.args[0], values), node) for node in loop.nexts]
            return state[0] + 1, list(map(steady, carries, nexts))

        first = xp.zeros((), xp.int64), [steady(carry, outside[carry]) for carry in carries]
        outside.update(zip(carries, self.repeat(goes_on, turn, first)[1], strict=True))

    def _read(self, view: View, values: dict[Node, Array]) -> Array:
        xp, source, places = self.xp, values[view.node], _positions(view)
        first, gaps = int(places.flat[0]), np.diff(places.ravel())
        step = int(gaps[0]) if len(gaps) else 1
        if step > 0 and np.all(gaps == step):
            chosen = source[:, :, first : first + step * (places.size - 1) + 1 : step]
        else:
            chosen = source[:, :, places.ravel()]
        return xp.broadcast_to(xp.reshape(chosen, (*source.shape[:2], *places.shape)), (*source.shape[:2], *view.shape))

    def _compute(self, node: Node, values: dict[Node, Array]) -> Array:
        xp = self.xp
        if node.op in (Op.GATHER, Op.UPDATE):
            places = self._read(node.args[1], values) * node.detail.step + _positions(node.args[0])
            array, places = values[node.args[0].node], xp.reshape(places, (*places.shape[:2], -1))
            if node.op is Op.GATHER:
                return self.take(array, places)
            new = self._flat(self._read(node.args[2], values), node)
            lead = np.broadcast_shapes(*(own.shape[:2] for own in (array, places, new)))
            array, new = (xp.broadcast_to(own, (*lead, own.shape[2])) for own in (array, new))
            return self.put(array, places, new)
        operands = [self._read(view, values) for view in read_by(node)]
        if node.op is Op.CONCAT:
            lead = np.broadcast_shapes(*(piece.shape[:2] for piece in operands))
            return xp.concat(
                [xp.broadcast_to(piece, (*lead, *piece.shape[2:])) for piece in operands], axis=2 + node.detail
            )
        if node.op is Op.REDUCE:
            return self.apply(node, partial(getattr(xp, REDUCTIONS[node.detail.name]), axis=-1), operands)
        if node.op in (Op.CARRY, Op.RESULT) or node.detail == "copy":
            return operands[0]
        if not hasattr(xp, node.detail):
            raise Unrecordable(f"it calls {node.detail}, which this backend lacks")
        function = getattr(xp, node.detail)
        return self.apply(node, partial(function.accumulate, axis=-1) if node.op is Op.SCAN else function, operands)
