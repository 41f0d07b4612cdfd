"""C source for a user's functions on the host. It gives the very bits that NumPy's own loops do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graph import Node, Op
from ..graph.recording import Recording
from .expressions import c_type, is_exact, prelude
from .indices import Index
from .placement import LINE
from .writer import Writer

STACK_BYTES = 1 << 15  # of local arrays; further ones lie in the scratch memory, since a thread's stack may be small
# Places in `bases`, the table of addresses that generated code is given. The arrays of data follow x.
SCRATCH, CONSTANTS, FIRST_INPUT = 1, 2, 3
ROWS_HEAD = "void rows(long long count, {real}* restrict out, char* const* bases, const Loop* loops) {{"


class RowsSource(NamedTuple):
    text: str  # of the function `rows`, whose `out` is (count, outputs)
    calls: list[Node]  # the nodes whose NumPy loops it expects in `loops`, after one that looks for Ctrl-C
    scratch_bytes: int


class _HostWriter(Writer):
    on_host = True

    def __init__(self, recording: Recording, offsets: dict[Node, int]) -> None:
        def element(node: Node, at: Index) -> str:
            if node is recording.result:
                return f"out[{at}]"
            if node.op is Op.INPUT:
                return f"input{recording.inputs.index(node)}[{at}]"
            return f"((const {c_type(node.dtype)}*)(constants + {offsets[node]}))[{at}]"

        super().__init__(recording.nodes, 1, {recording.result}, element)
        self.calls: list[Node] = []
        self.stack_bytes = self.scratch_bytes = 0

    def array(self, dtype: np.dtype, size: int) -> str:
        room = (size * dtype.itemsize // LINE + 2) * LINE
        if self.stack_bytes + room <= STACK_BYTES:
            self.stack_bytes += room
            return super().array(dtype, size)
        self.scratch_bytes += room
        return self.variable(f"{c_type(dtype)}* restrict", f"({c_type(dtype)}*)(scratch + {self.scratch_bytes - room})")

    def needs_array(self, node: Node) -> bool:
        return super().needs_array(node) or is_call(node)

    def compute(self, node: Node, at: Index) -> str:
        if not is_call(node):
            return super().compute(node, at)
        array = self.array(node.dtype, 1 + LINE // node.dtype.itemsize)
        self.fill_array(node, array)
        return self.variable(c_type(node.dtype), f"{array}[0]")

    def fill_array(self, node: Node, array: str) -> None:
        """NumPy's own loop gets dense operands that lie apart, or a literal: with others it may round differently."""
        if not is_call(node):
            return super().fill_array(node, array)
        arrays, steps = [], []
        for view in node.args:
            shape = () if view.node.is_literal else view.shape
            arrays.append(self.array(view.dtype, (view.size if shape else 1) + LINE // view.dtype.itemsize))
            steps.append(0 if view.node.is_literal else view.dtype.itemsize)
            with self.loops(shape) as at:
                self.lines.append(f"{arrays[-1]}[{at}] = {self.read(view, 0, at)};")
        pointers = ", ".join(f"(char*){name}" for name in [*arrays, array])
        sizes = ", ".join(map(str, [*steps, node.dtype.itemsize]))
        self.calls.append(node)
        self.lines.append(
            f"call(loops + {len(self.calls)}, (char*[]){{{pointers}}}, {node.size}, (Size[]){{{sizes}}});"
        )

    def reduce(self, node: Node, at: Index) -> str:
        if not node.detail.pairwise:
            return super().reduce(node, at)
        n, kind = node.args[0].shape[-1], c_type(node.dtype)
        terms = self.array(node.dtype, n)
        with self.loop(n) as k:
            self.lines.append(f"{terms}[{k}] = {self.term(node, at, k)};")
        return self.variable(kind, f"0 + {'short' if n <= 128 else 'long'}_sum_{kind}({terms}, {n})")


def is_call(node: Node) -> bool:
    return node.op is Op.MAP and not is_exact(node)


def c_rows_source(recording: Recording, offsets: dict[Node, int]) -> RowsSource:
    """`offsets` say where each constant lies, in bytes from the start of them all."""
    writer = _HostWriter(recording, offsets)
    body, real = writer.statements(), c_type(recording.result.dtype)
    lines = [
        prelude("host"),
        ROWS_HEAD.format(real=real),
        f"char* scratch = bases[{SCRATCH}]; const char* constants = bases[{CONSTANTS}];",
        *(
            f"const {c_type(node.dtype)}* restrict input{at} = (void*)bases[{FIRST_INPUT + at}];"
            for at, node in enumerate(recording.inputs)
        ),
        f"for (; count; count--, input0 += {recording.inputs[0].size}, out += {recording.result.size}) {{",
        *body,
        "}}",
    ]
    return RowsSource("\n".join(lines), writer.calls, writer.scratch_bytes)
