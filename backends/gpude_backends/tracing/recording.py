"""What a user's functions compute for one point, whether they were written for one or for a batch."""

from __future__ import annotations

import hashlib
import traceback
from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from .graph import Graph, Node, Op, Shape, Unrecordable, View, current, needed
from .handlers import catching_frame
from .primitives import cast, copied, reshape
from .rebinding import Rebinder, is_users
from .symbols import Symbol, view_of
from .views import constant, known, moved, reach, stays_in_item

MOST_NODES = 20_000  # a Python loop is written out, and a compiler's time grows faster than its length
MOST_NUMBERS = 1 << 20  # in one array, for one point
ROW_COUNTS = (7919, 7907, 7901)  # primes, so that the length of an axis shows whether it runs over the points
ACROSS_ROWS = "it combines or picks rows, which are different points"
IN_TRY = "it computes within a try, and a recording raises nothing; without the try, a NaN ranks last"

# (a copier of the user's functions, x, the arrays of data) -> the outputs, along the first axis
Model = Callable[[Callable[[Any], Any], Any, Sequence[Any]], Any]


class _PointGraph(Graph):
    def __init__(self) -> None:
        super().__init__(shares=True)
        self.obstacle: str | None = None  # one that the user's own `except` would swallow

    def add(self, op: Op, shape: Shape, dtype: np.dtype, args: tuple[View, ...] = (), detail: Any = None) -> View:
        if not set(np.geterr().values()) <= {"ignore", "warn"}:
            raise Unrecordable("np.errstate asks for errors to be raised, and a recording raises none")
        if self.obstacle is None and (frame := catching_frame(_attempt.__code__)):
            self.obstacle = f"{_place(frame, frame.f_lineno)}: {IN_TRY}"
        if len(self.nodes) > MOST_NODES:
            raise Unrecordable(f"it takes over {MOST_NODES:,} operations; write loops as array operations")
        if prod(shape) > MOST_NUMBERS * self.rows:
            raise Unrecordable(f"it holds over {MOST_NUMBERS:,} numbers for one point")
        return super().add(op, shape, dtype, args, detail)

    rows = 1


class _BatchGraph(_PointGraph):
    """Every node has the points on its first axis, and reads only its own point's part of others."""

    def __init__(self, rows: int) -> None:
        super().__init__()
        self.rows = rows

    def add(self, op: Op, shape: Shape, dtype: np.dtype, args: tuple[View, ...] = (), detail: Any = None) -> View:
        if self.rows not in shape and all(view.node.op is Op.CONSTANT for view in args):
            return super().add(op, shape, dtype, args, detail)
        if [length for length in shape if length % self.rows == 0] != [self.rows]:
            raise Unrecordable(ACROSS_ROWS)
        axis = shape.index(self.rows)
        if (op is Op.SCAN and axis == len(shape) - 1) or (op is Op.CONCAT and axis == detail):
            raise Unrecordable(ACROSS_ROWS)
        if op is Op.CONCAT:
            detail += detail < axis
        args = tuple(self.by_row(moved(view, axis, 0), reach(op, detail, at)) for at, view in enumerate(args))
        return moved(super().add(op, (self.rows, *shape[:axis], *shape[axis + 1 :]), dtype, args, detail), 0, axis)

    def by_row(self, view: View, beyond: int = 0) -> View:
        if self.rows not in view.node.shape or view.node.op is Op.CONSTANT:
            if not view.strides[0]:
                return view
            values = known(view)  # such as np.ones(len(x))
            if values is not None and not beyond and np.all(values == values[0]):
                return constant(np.broadcast_to(values[0], values.shape))
        elif stays_in_item(view, 1, beyond):
            return view
        raise Unrecordable(ACROSS_ROWS)


class Recording:
    """Nodes without an axis of points. `inputs` are x (D,) and one instance of each array of data."""

    def __init__(self, inputs: list[Node], nodes: list[Node], result: Node) -> None:
        self.inputs, self.result = inputs, result  # the result holds the outputs, in order
        self.nodes = needed(nodes, [result])
        self.constants = list(dict.fromkeys(v.node for n in self.nodes for v in n.args if v.node.op is Op.CONSTANT))
        self.work = sum(max(node.size, node.args[0].size) for node in self.nodes)  # operations a point
        self.largest = max(max(node.size, node.args[0].size) for node in self.nodes)  # numbers in one array

    @property
    def eps(self) -> float:
        """Of the coarsest type that it computes with."""
        return max(float(np.finfo(node.dtype).eps) for node in self.nodes if node.dtype.kind == "f")

    @cached_property
    def digest(self) -> bytes:
        """Equal for recordings that compute alike, with equal constants."""
        every = [*self.inputs, *self.constants, *self.nodes]
        number, digest = {node: at for at, node in enumerate(every)}, hashlib.sha256()
        for node in every:
            detail = None if node.op is Op.CONSTANT else node.detail
            args = [(number[view.node], *view[1:]) for view in node.args]
            digest.update(repr((node.op.value, node.shape, node.dtype.str, detail, args)).encode())
            if node.op is Op.CONSTANT:
                digest.update(node.detail.tobytes())
        return digest.digest()

    def over(self, lead: Shape, inputs: Sequence[View]) -> View:
        """Adds it to the open graph for many points. `inputs` are dense but for their `lead` axes, as is the result."""
        made = dict(zip(self.inputs, inputs, strict=True))

        def widened(view: View) -> View:
            whole = made.get(view.node) or View(view.node, lead, (0,) * len(lead), 0)
            strides = (*whole.strides[: len(lead)], *view.strides)
            return View(whole.node, (*lead, *view.shape), strides, whole.offset + view.offset)

        for node in self.nodes:
            detail = node.detail + len(lead) if node.op is Op.CONCAT else node.detail
            made[node] = current.get().add(
                node.op, (*lead, *node.shape), node.dtype, tuple(map(widened, node.args)), detail
            )
            made[node].node.rows = prod(lead)
        return reshape(made[self.result], (*lead, self.result.size))


def _without_rows(rows: int, inputs: list[Node], nodes: list[Node], result: Node) -> Recording:
    own: dict[Node, Node] = {}
    for node in [*inputs, *nodes]:
        if rows in node.shape:
            args = tuple(View(own.get(v.node, v.node), v.shape[1:], v.strides[1:], v.offset) for v in node.args)
            own[node] = Node(
                node.op, node.shape[1:], node.dtype, args, node.detail - 1 if node.op is Op.CONCAT else node.detail
            )
    return Recording([own[node] for node in inputs], [own.get(node, node) for node in nodes], own[result])


def _attempt(model: Model, rebind: Callable[[Any], Any], examples: Sequence[np.ndarray], batched: bool) -> Recording:
    rows = next(n for n in ROW_COUNTS if all(length % n for example in examples for length in example.shape))
    graph, lead = (_BatchGraph(rows), (rows,)) if batched else (_PointGraph(), ())
    inputs = [Node(Op.INPUT, (*lead, *example.shape), example.dtype) for example in examples]
    with graph.open():
        x, *data = (Symbol(node.whole()) for node in inputs)
        outputs = moved(cast(view_of(model(rebind, x, data)), x.dtype), 0, -1)
        is_own = outputs.is_whole and outputs.node.op not in (Op.INPUT, Op.CONSTANT)
        result = (outputs if is_own else copied(outputs)).node
    if graph.obstacle:
        raise Unrecordable(graph.obstacle)
    return _without_rows(rows, inputs, graph.nodes, result) if batched else Recording(inputs, graph.nodes, result)


def record(model: Model, examples: Sequence[np.ndarray], batched: bool) -> Recording:
    """`examples` are a point and an instance of each array of data. Raises `Unrecordable`, with the line at fault."""
    try:
        return _attempt(model, Rebinder(), examples, batched)
    except Exception as error:
        reason = _located(error)
    try:  # a library may take a real constant where it refuses a stand-in
        return _attempt(model, lambda same: same, examples, batched)
    except Exception:
        raise Unrecordable(reason) from None


def _located(error: Exception) -> str:
    while not isinstance(error, Unrecordable) and isinstance(error.__cause__, Unrecordable):
        error = error.__cause__.with_traceback(error.__traceback__)
    reason = str(error) if isinstance(error, Unrecordable) else f"{type(error).__name__}: {error}".splitlines()[0]
    frames = [
        (frame.f_globals.get("__name__", ""), frame, line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    own = [entry for entry in frames if is_users(entry[0]) or entry[0].startswith(("scipy", "gpude_problems.suites"))]
    own = [entry for entry in own if is_users(entry[0])] or own
    return f"{_place(*own[-1][1:])}: {reason}" if own else reason


def _place(frame: FrameType, line: int) -> str:
    (place,) = traceback.StackSummary.extract([(frame, line)])
    return f"{Path(place.filename).name}, line {place.lineno}{f' ({place.line})' if place.line else ''}"
