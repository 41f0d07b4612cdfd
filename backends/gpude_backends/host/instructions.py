"""Nodes as calls of NumPy's own inner loops, so that without Python every operation still rounds as in NumPy."""

from __future__ import annotations

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gpude_jit import Unrecordable
from gpude_jit.codegen import CONSTANTS, FIRST_INPUT, SCRATCH, is_exact, pack_constants
from gpude_jit.graph import Node, Op, Shape, View, dense_strides
from gpude_jit.graph.views import broadcast, coalesced, constant, indexed, sliced

from .extension import host_extension

END, LOOP, SKIP, KERNELS, MOVE, TURN, AGAIN, SPREAD = range(8)
HEAD = 3  # words that start an instruction: its length, its kind, and 1 more than the guards that it is under
MOST_AXES, SIZES = 12, 4
SHORT = 8  # elements of an inner loop, below which calling it costs more than a stride does
# NumPy's calls give a loop a dense output, and some loops are wrong with another: in 2.4, `isnan` and `negative`.
# These four are what `a[:, 0] += b` and its like call, so they alone may get a strided one.
IN_PLACE = {"add", "subtract", "multiply", "divide"}
OWN_REDUCTIONS = {"argmax", "argmin", "sum", "all", "any"}
OWN_LOOPS = {"copy", "where"}  # of kernels/host/loops.h, which take any layout
# NumPy's loops take about as long to start as to go through a row of this length. Ours round alike, by IEEE 754.
SHORT_ROW, ROW_STRIDES = 64, ((1, 1, 1), (1, 0, 1), (0, 1, 1))
BY_ROWS = {*IN_PLACE, "less", "less_equal", "greater", "greater_equal"}
SPREAD_ELEMENTS = 1 << 14  # a loop of fewer is over before a second thread has its share
# An older NumPy cuts a longer sum at the end of its buffer, and so rounds otherwise than its inner loop.
LONGEST_SUM = 8192 if np.lib.NumpyVersion(np.__version__) < "2.4.0" else 1 << 62


@cache
def numpy_loop(name: str, *dtypes: np.dtype) -> tuple[int, int]:
    """The address of a ufunc's inner loop for these inputs and output, and that of its data."""
    ufunc, signature = getattr(np, name), "".join(dtype.char for dtype in dtypes[:-1]) + "->" + dtypes[-1].char
    try:
        return host_extension().inner_loop(ufunc, ufunc.types.index(signature))
    except (ValueError, NotImplementedError):
        raise Unrecordable(f"it calls {name}, whose loop this NumPy does not share") from None


@cache
def _own_loop(name: str, source: np.dtype, target: np.dtype) -> tuple[int, int]:
    return host_extension().own_loop(name, source.kind, source.itemsize, target.kind, target.itemsize), 0


class _Axis(NamedTuple):
    length: int
    strides: tuple[int, ...]  # of each operand, in elements
    holds_rows: bool = False


def _axes(block: int, views: Sequence[View]) -> tuple[_Axis, ...]:
    """The fewest that walk all `views`, with a long one last."""
    found = _merged(block, views[0].shape, *[view.strides for view in views])
    return found or (_Axis(1, tuple([0 if view.node.is_literal else 1 for view in views])),)


@lru_cache(maxsize=1024)  # a graph has few kinds of loop, and working one out is most of the time that a tape takes
def _merged(block: int, shape: Shape, *strides: Shape) -> tuple[_Axis, ...]:
    axes = [_Axis(length, tuple(steps)) for length, steps in coalesced(shape, *strides)]
    if block > 1:
        axes[0] = axes[0]._replace(holds_rows=True)
    if axes and axes[-1].length < SHORT:
        axes.sort(key=lambda axis: axis.length)
    return tuple(axes)


@lru_cache(maxsize=1024)
def _walk(block: int, axes: tuple[_Axis, ...], itemsizes: Shape, own_axes: int) -> tuple[Shape, list[Shape], Shape]:
    """A loop's words on its axes; and each operand's strides in bytes, along the outer ones and along its own."""
    outer, inner = axes[:-own_axes], axes[-own_axes:]
    if len(outer) > MOST_AXES:
        raise Unrecordable("it has too many axes")
    scaled = next((at for at, axis in enumerate(axes) if axis.holds_rows), -1)
    lengths = (axis.length // block if axis.holds_rows else axis.length for axis in axes)
    return (
        (len(itemsizes), len(outer), scaled, *lengths),
        [tuple(axis.strides[at] * size for axis in outer) for at, size in enumerate(itemsizes)],
        tuple(stride * size for axis in inner for stride, size in zip(axis.strides, itemsizes, strict=True)),
    )


def _can_spread(views: Sequence[View], axes: tuple[_Axis, ...]) -> bool:
    """Whether a loop is long, and each place along its first axis has elements of the output to itself."""
    out = views[-1]
    if out.size < SPREAD_ELEMENTS or not axes[0].strides[-1]:
        return False
    return all(view == out for view in views if view.node is out.node)


def _needs_dense_operands(node: Node) -> bool:
    if not is_exact(node):  # for a strided operand, some of NumPy's loops change to a formula that rounds otherwise
        return True
    if node.detail in IN_PLACE or node.detail in OWN_LOOPS:
        return False
    return _axes(1, [*node.args, node.whole()])[-1].strides[-1] != 1  # dense operands merge into one long axis


def _single_flag(node: Node) -> list[View] | None:
    """The operands, with first one that is a single truth value for all elements, if there is such a one."""
    flag, other = sorted(node.args, key=lambda view: any(view.strides))
    return [flag, other] if flag.dtype == other.dtype == bool and not any(flag.strides) else None


def with_dense_operands(nodes: Sequence[Node]) -> Iterator[Node]:
    for node in nodes:
        if node.op is Op.MAP and _needs_dense_operands(node):
            for at, view in enumerate(node.args):
                if not (view.node.is_literal or view.is_dense):
                    yield (copy := Node(Op.MAP, view.shape, view.dtype, (view,), "copy"))
                    copy.guards, node.args = node.guards, (*node.args[:at], copy.whole(), *node.args[at + 1 :])
        elif node.op is Op.LOOP or (node.op is Op.REDUCE and node.detail.name == "add"):
            node.args += (constant(np.zeros((), node.dtype)),)  # where a count or a sum starts
        if node.op is not Op.EMPTY:
            yield node


def as_word(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0] if isinstance(number, float) else number


def has_too_long_a_sum(nodes: Sequence[Node]) -> bool:
    return any(node.op is Op.REDUCE and node.detail.pairwise and node.args[0].shape[-1] > LONGEST_SUM for node in nodes)


class Instructions(ABC):
    """The `code` of some `turns`, each a node or a pipeline of kernels.

    It is played on `bases`: null, an arena with the temporaries at `offsets`, `constants`, and the arrays of `inputs`.
    """

    has_threads = False  # whether it may share out its loops, as it may unless it is itself one thread's share

    def __init__(self, turns: list[list[Node]], inputs: Sequence[Node], offsets: dict[Node, int], block: int) -> None:
        self.constant_offsets, self.constants = pack_constants(node for turn in turns for node in turn)
        self._addresses = {node: (SCRATCH, offset) for node, offset in offsets.items()}
        self._addresses |= {node: (CONSTANTS, offset) for node, offset in self.constant_offsets.items()}
        self._addresses |= {node: (at, 0) for at, node in enumerate(inputs, FIRST_INPUT)}
        self._block = block
        self._words: list[int] = []
        self._skips: list[tuple[Node, int]] = []  # the open guards, and where the instruction of each is
        self._turns: list[int] = []  # where the TURN of each open loop is
        for turn in turns:
            self._guard(turn[0].guards)
            self._write(turn)
        self._guard(())
        self.code = np.array([*self._words, 2, END], np.int64)
        del self._words, self._addresses

    def _guard(self, guards: tuple[Node, ...]) -> None:
        while self._skips and tuple(flag for flag, _ in self._skips) != guards[: len(self._skips)]:
            start = self._skips.pop()[1]
            self._words[start + HEAD] = len(self._words) - start
        for flag in guards[len(self._skips) :]:
            self._skips.append((flag, len(self._words)))
            self._instruction(SKIP, [0, *self._flag(flag)])

    @abstractmethod
    def _flag(self, flag: Node) -> Sequence[int]:
        """The words by which a guard finds it."""

    @abstractmethod
    def _kernels(self, pipeline: list[Node]) -> None: ...

    def _instruction(self, kind: int, words: list[int]) -> None:
        self._words += [HEAD + len(words), kind, 1 + len(self._skips), *words]

    def _address(self, view: View) -> tuple[int, int]:
        base, offset = self._addresses[view.node]
        return base, offset + view.offset * view.node.dtype.itemsize

    def _write(self, turn: list[Node]) -> None:
        node, out = turn[0], turn[0].whole()
        if node.op is Op.KERNEL:
            self._matmul(**node.detail.arguments) if node.detail.kernel == "matmul" else self._kernels(turn)
        elif node.op is Op.STORE:
            self._store(node.args[0], node.detail)
        elif node.op in (Op.CARRY, Op.LOOP, Op.NEXT, Op.END, Op.RESULT):
            self._control(node)
        elif node.op is Op.UPDATE:
            place, index, value = node.args
            step = node.detail.step * node.dtype.itemsize
            self._loop(_own_loop("scatter", node.dtype, node.dtype), [value, index, place], steps=[step])
        elif node.op is Op.CONCAT:
            start = 0
            for piece in node.args:
                self._copy(piece, sliced(out, node.detail, start, start := start + piece.shape[node.detail]))
        elif node.op is Op.GATHER:
            step = node.detail.step * node.dtype.itemsize
            self._loop(_own_loop("gather", node.dtype, node.dtype), [*node.args, out], steps=[step])
        elif node.op is Op.REDUCE:
            self._reduce(node, node.args[0], out)
        elif node.op is Op.SCAN:
            self._scan(node.detail, node.args[0], out)
        elif node.detail == "logical_and" and (found := _single_flag(node)):  # NumPy's loop has no SIMD for that
            self._loop(_own_loop("where", node.dtype, node.dtype), [*found, found[0], out])
        elif node.detail in OWN_LOOPS:
            self._loop(_own_loop(node.detail, node.args[-1].dtype, node.dtype), [*node.args, out])
        else:
            self._ufunc(node.detail, [*node.args, out], _axes(self._block, [*node.args, out]))

    def _ufunc(self, name: str, views: list[View], axes: tuple[_Axis, ...]) -> None:
        """Short rows of reals get a loop of ours, which takes them all in one call."""
        has_short_rows = len(axes) > 1 and axes[-1].length <= SHORT_ROW and axes[-1].strides in ROW_STRIDES
        if has_short_rows and name in BY_ROWS and views[0].dtype.kind == "f" and views[0].dtype == views[1].dtype:
            return self._loop(_own_loop(name, views[0].dtype, views[2].dtype), views, axes, own_axes=2)
        self._loop(numpy_loop(name, *(view.dtype for view in views)), views, axes)

    def _control(self, node: Node) -> None:
        """A CARRY and a RESULT take no instruction, since their values are at home already."""
        if node.op is Op.NEXT and self._address(node.args[0]) != self._address(node.args[1]):
            self._copy(*node.args)
        elif node.op is Op.LOOP:
            *go_on, zero = node.args
            self._copy(broadcast(zero, node.shape), node.whole())
            flags = [*self._address(go_on[0]), sum(go_on[0].strides)] if go_on else []
            self._turns.append(len(self._words))
            self._instruction(TURN, [0, *self._address(node.whole()), node.detail, *flags])
        elif node.op is Op.END:
            start = self._turns.pop()
            self._instruction(AGAIN, [start - len(self._words), *self._address(node.args[0])])
            self._words[start + HEAD] = len(self._words) - start

    def _copy(self, source: View, target: View) -> None:
        self._loop(_own_loop("copy", source.dtype, target.dtype), [source, target])

    def _store(self, source: View, target: Node) -> None:
        self._copy(source, View(target, source.shape, dense_strides(source.shape), 0))

    def _scan(self, name: str, terms: View, out: View) -> None:
        n = out.shape[-1]
        self._copy(sliced(terms, -1, 0, 1), sliced(out, -1, 0, 1))
        views = [sliced(out, -1, 0, n - 1), sliced(terms, -1, 1, n), sliced(out, -1, 1, n)]
        self._fold(name, views, innermost=out.size == n)

    def _reduce(self, node: Node, terms: View, out: View) -> None:
        name, n, first = node.detail.name, terms.shape[-1], indexed(terms, (..., 0))
        is_short = SHORT <= n <= SHORT_ROW and node.size >= SHORT and terms.strides[-1] == 1
        if is_short and (node.detail.pairwise or name in ("logical_and", "logical_or")):
            name = {"add": "sum", "logical_and": "all", "logical_or": "any"}[name]
        if name in OWN_REDUCTIONS:
            step = terms.strides[-1] * terms.dtype.itemsize
            return self._loop(_own_loop(name, terms.dtype, out.dtype), [first, out], sizes=[n], steps=[step])
        self._copy(broadcast(node.args[1], out.shape) if name == "add" else first, out)
        terms = terms if name == "add" else sliced(terms, -1, 1, n)
        so_far = broadcast(indexed(out, (..., None)), terms.shape)
        is_ordered = name == "add" and node.dtype.kind == "f"
        innermost = node.detail.pairwise if is_ordered else n >= SHORT and (terms.strides[-1] == 1 or node.size < SHORT)
        self._fold(name, [so_far, terms, so_far], innermost)

    def _fold(self, name: str, views: list[View], innermost: bool) -> None:
        """In order along the last axis, which is the inner loop's or lies outside all others."""
        along = _Axis(views[0].shape[-1], tuple(view.strides[-1] for view in views))
        others = _axes(self._block, [indexed(view, (..., 0)) for view in views])
        if innermost:  # each element waits for the one before it, which only NumPy's loop allows for
            self._loop(numpy_loop(name, *[views[0].dtype] * 3), views, (*others, along))
        else:
            self._ufunc(name, views, (along, *others))

    def _matmul(self, out: View, a: View, b: View) -> None:
        steps = [step * out.dtype.itemsize for view in (a, b, out) for step in view.strides[-2:]]
        firsts = [indexed(view, (..., 0, 0)) for view in (a, b, out)]
        self._loop(numpy_loop("matmul", *[out.dtype] * 3), firsts, sizes=[*a.shape[-2:], b.shape[-1]], steps=steps)

    def _loop(
        self,
        loop: tuple[int, int],
        views: Sequence[View],
        axes: tuple[_Axis, ...] | None = None,
        sizes: Sequence[int] = (),
        steps: Sequence[int] = (),
        own_axes: int = 1,
    ) -> None:
        """The last `own_axes` of `axes` are the loop's. It gets any further `sizes` and `steps` after theirs."""
        itemsizes = tuple([view.node.dtype.itemsize for view in views])
        axes = axes or _axes(self._block, views)
        head, outer_strides, inner_strides = _walk(self._block, axes, itemsizes, own_axes)
        words = [*loop, *head, *sizes, *[0] * (SIZES - own_axes - len(sizes))]
        for view, strides in zip(views, outer_strides, strict=True):
            words += self._address(view) + strides
        is_spread = self.has_threads and not sizes and _can_spread(views, axes)
        self._instruction(SPREAD if is_spread else LOOP, [*words, *inner_strides, *steps])
