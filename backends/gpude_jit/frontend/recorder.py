"""Runs a user's functions on symbols, and gives their graph for one point, even if they were written for a batch."""

from __future__ import annotations

import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import takewhile
from math import prod
from os.path import basename
from types import FrameType
from typing import Any

import numpy as np

from ..graph import Graph, Node, Op, Shape, Unrecordable, View
from ..graph.primitives import cast, copied
from ..graph.recording import Recording
from ..graph.views import constant, known, moved, reach, stays_in_item
from .handlers import catching_frame
from .obstacles import ComplexNumbers, identity_test, type_test
from .rebinding import Rebinder, is_users
from .snapshot import Snapshot
from .symbols import Scalar, Symbol, view_of

MOST_NODES = 20_000  # a Python loop is written out, and a compiler's time grows faster than its length
MOST_NUMBERS = 1 << 20  # in one array, for one point
ROW_COUNTS = (7919, 7907, 7901)  # primes, so that the length of an axis shows whether it runs over the points
ACROSS_ROWS = "it combines or picks rows, which are different points"
IN_TRY = "it computes within a try or a with that may catch errors, and a recording raises none; a NaN ranks last"
COMPLEX = "Python's ** gives a complex number if the base is negative; use math.sqrt or math.pow"
_ONE_AT_A_TIME = threading.RLock()  # or one thread's snapshot might keep another's symbols

# (a copier of the user's functions, x, the arrays of data) -> the outputs, along the first axis
Model = Callable[[Callable[[Any], Any], Any, Sequence[Any]], Any]
Place = tuple[FrameType, int]  # with its line


class _PointGraph(Graph):
    def __init__(self) -> None:
        super().__init__(shares=True)
        self.obstacle: str | None = None  # the first, even if the code caught its error and went on
        self._harmless: set[Any] = set()
        self.complex = ComplexNumbers()

    def _look_for_handlers(self) -> None:
        if self.obstacle is None and (frame := catching_frame(_attempt.__code__, self._harmless)):
            self.obstacle = f"{_place(frame, frame.f_lineno)}: {IN_TRY}"

    def obstruct(self, reason: str) -> None:
        if self.obstacle is None:
            self.obstacle = _located(reason, _stack())

    def note_python_power(self, result: View, base: View | float, exponent: View | float) -> None:
        self.complex.note_power(result, base, exponent)

    def note_real_part(self, view: View) -> None:
        if view.node in self.complex.nodes:
            raise Unrecordable(COMPLEX)

    def add(self, op: Op, shape: Shape, dtype: np.dtype, args: tuple[View, ...] = (), detail: Any = None) -> View:
        if not set(np.geterr().values()) <= {"ignore", "warn"}:
            raise Unrecordable("np.errstate asks for errors to be raised, and a recording raises none")
        self._look_for_handlers()
        if len(self.nodes) > MOST_NODES:
            raise Unrecordable(f"it takes over {MOST_NODES:,} operations; write loops as array operations")
        if prod(shape) > MOST_NUMBERS * self.rows:
            raise Unrecordable(f"it holds over {MOST_NUMBERS:,} numbers for one point")
        view = super().add(op, shape, dtype, args, detail)
        if not view.node.line and (place := _innermost(_stack())):
            view.node.line = f"{basename(place[0].f_code.co_filename)}:{place[1]}"
        if self.complex.follow(view.node):
            raise Unrecordable(COMPLEX)
        return view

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


def _without_rows(rows: int, inputs: list[Node], nodes: list[Node], result: Node) -> Recording:
    own: dict[Node, Node] = {}
    for node in [*inputs, *nodes]:
        if rows in node.shape:
            args = tuple(View(own.get(v.node, v.node), v.shape[1:], v.strides[1:], v.offset) for v in node.args)
            own[node] = Node(
                node.op, node.shape[1:], node.dtype, args, node.detail - 1 if node.op is Op.CONCAT else node.detail
            )
            own[node].line = node.line
    return Recording([own[node] for node in inputs], [own.get(node, node) for node in nodes], own[result])


def _attempt(
    model: Model, examples: Sequence[np.ndarray], batched: bool, lower: Any, snapshot: Snapshot, rebinds: bool
) -> Recording:
    """On copies of the functions if it `rebinds`, and else on themselves."""
    rows = next(n for n in ROW_COUNTS if all(length % n for example in examples for length in example.shape if length))
    graph, lead = (_BatchGraph(rows), (rows,)) if batched else (_PointGraph(), ())
    inputs = [Node(Op.INPUT, (*lead, *example.shape), example.dtype) for example in examples]
    graph.complex.lower[inputs[0]], rebinder = np.broadcast_to(lower, examples[0].shape), Rebinder()
    try:
        with graph.open():
            x, *data = (Symbol(node.whole(), True) if node.shape else Scalar(node.whole()) for node in inputs)
            value = model(lambda given: rebinder(snapshot.add(given)) if rebinds else snapshot.add(given), x, data)
            outputs = moved(cast(view_of(value), x.dtype), 0, -1)
            is_own = outputs.is_whole and outputs.node.op not in (Op.INPUT, Op.CONSTANT)
            result = (outputs if is_own else copied(outputs)).node
    except Exception as error:
        raise Unrecordable(graph.obstacle or _explained(error)) from None
    finally:
        changed = snapshot.restore()
    if obstacle := graph.obstacle or _unnoticed_obstacle(graph, snapshot, rebinder, changed):
        raise Unrecordable(obstacle)
    recording = _without_rows(rows, inputs, graph.nodes, result) if batched else Recording(inputs, graph.nodes, result)
    for node in recording.constants:
        if not (node.is_literal or node.detail.flags.owndata):  # the user's own memory
            node.detail = node.detail.copy()
    return recording


def _unnoticed_obstacle(graph: Graph, snapshot: Snapshot, rebinder: Rebinder, changed: set[Any]) -> str | None:
    if any(map(rebinder.has_copied, changed)):
        return "it changes an object through a class or a library, where a recording cannot follow"
    if any(map(snapshot.shares_memory, rebinder.written_arrays())):
        return "it writes to one of two arrays that are views of each other; take the view within the function"
    if graph.has_python_truth and (place := identity_test(snapshot.codes)):
        return f"{place}: it may ask whether a value that depends on x `is` True or False"
    if place := type_test(snapshot.codes - rebinder.codes):
        return f"{place}: it may ask for the type of a value that depends on x; use isinstance"
    return None


def _repeatable(attempt: Callable[[], Recording], snapshot: Snapshot) -> Recording:
    """A function that draws random numbers is pure only if it seeds them first, and so ends in the same state again."""
    try:
        recording = attempt()
        if snapshot.has_drawn():
            states = snapshot.random_states()
            if attempt().digest != recording.digest or snapshot.random_states() != states:
                raise Unrecordable("it draws random numbers, so it is not pure")
        return recording
    finally:
        snapshot.restore_generators()


def record(model: Model, examples: Sequence[np.ndarray], batched: bool, lower: Any = -np.inf) -> Recording:
    """Raises `Unrecordable`, with the line at fault.

    `examples` are a point and an instance of each array of data. `lower` are the variables' lower bounds.
    """
    with _ONE_AT_A_TIME:
        snapshot = Snapshot()
        attempt = partial(_attempt, model, examples, batched, lower, snapshot)
        try:
            return _repeatable(partial(attempt, True), snapshot)
        except Unrecordable as error:
            reason = str(error)
        try:  # a library may take a real constant where it refuses a symbol
            return _repeatable(partial(attempt, False), snapshot)
        except Unrecordable:
            raise Unrecordable(reason) from None


def _explained(error: Exception) -> str:
    reason = str(error) if isinstance(error, Unrecordable) else f"{type(error).__name__}: {error}".splitlines()[0]
    return _located(reason, reversed(list(traceback.walk_tb(error.__traceback__))))


def _stack() -> Iterable[Place]:
    """From here outwards, as far as the start of the recording."""
    return takewhile(lambda place: place[0].f_code is not _attempt.__code__, traceback.walk_stack(sys._getframe()))


def _innermost(stack: Iterable[Place]) -> Place | None:
    """The user's own line, or else that of a library which holds objectives."""
    found = None
    for place in stack:
        if is_users(module := place[0].f_globals.get("__name__", "")):
            return place
        found = found or (place if module.startswith(("scipy", "gpude_problems.suites")) else None)
    return found


def _located(reason: str, stack: Iterable[Place]) -> str:
    return f"{_place(*place)}: {reason}" if (place := _innermost(stack)) else reason


def _place(frame: FrameType, line: int) -> str:
    (place,) = traceback.StackSummary.extract([(frame, line)])
    return f"{basename(place.filename)}, line {place.lineno}{f' ({place.line})' if place.line else ''}"
