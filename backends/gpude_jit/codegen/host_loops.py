"""C source for a recording with loops on the host. It too gives the very bits that NumPy's own loops do."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np

from ..graph import Node, Op, View
from ..graph.loops import Loop, read_by
from ..graph.recording import Recording, work_of
from .expressions import c_type, prelude
from .groups import written
from .host_source import CONSTANTS, FIRST_INPUT, ROWS_HEAD, SCRATCH, STACK_BYTES, RowsSource, is_call
from .loop_writer import LoopWriter
from .placement import LINE

MOST_LANES = 16  # four of AVX2's vectors, which hide each other's latency
LANE_NUMBERS = 1 << 22  # in all lanes of one array, beyond which there are fewer
LARGEST_ON_STACK = 8  # elements in a lane. Such an array can live in registers.
POLL_WORK = 1 << 20  # between two looks for Ctrl-C: some milliseconds


def lanes_for(recording: Recording) -> int:
    """A power of two."""
    return min(MOST_LANES, 1 << (max(1, LANE_NUMBERS // recording.largest).bit_length() - 1))


class _HostLoopWriter(LoopWriter):
    on_host = True

    def __init__(self, recording: Recording, offsets: dict[Node, int]) -> None:
        super().__init__(recording)
        self.declarations: list[str] = []
        self.calls: list[Node] = []
        self.stack_bytes = self.scratch_bytes = 0
        self._varying = self._varying_homes()
        # What NumPy's loops touch has NumPy's types.
        self._called = {self.home(v.node) for n in recording.nodes if is_call(n) for v in (n.whole(), *n.args)}
        self._arrays = {node: f"(const {c_type(node.dtype)}*)(constants + {offsets[node]})" for node in offsets}
        for at, node in enumerate(recording.inputs[1:], FIRST_INPUT + 1):
            self._arrays[node] = f"(const {c_type(node.dtype)}*)bases[{at}]"
        for node, text in self._arrays.items():
            self._arrays[node] = name = self.name("c")
            self.declarations.append(f"const {c_type(node.dtype)}* const {name} = {text};")

    def _varying_homes(self) -> set[Node]:
        """Those with lanes. Only element-wise nodes are worth a form without them."""
        nodes, uniform = self.recording.nodes, (Op.MAP, Op.GATHER, Op.CARRY, Op.LOOP, Op.NEXT, Op.END, Op.RESULT)
        found = {self.recording.inputs[0], *(self.home(node) for node in nodes if node.op not in uniform)}
        count = 0
        while count < len(found):
            count = len(found)
            for node in nodes:
                if node.op is not Op.LOOP and any(self.home(view.node) in found for view in read_by(node)):
                    found.add(self.home(written(node)))
        return found

    def is_uniform(self, node: Node) -> bool:
        return self.home(node) not in self._varying and node.op is not Op.EMPTY

    def variable_type(self, dtype: np.dtype) -> str:
        """A truth value is as wide as the numbers that it picks among, so that both fill a vector alike."""
        if dtype.kind != "b":
            return c_type(dtype)
        return "int" if self.recording.result.dtype == np.float32 else "long long"

    def _array(self, node: Node) -> str:
        node = self.home(node)
        if node not in self._arrays:
            is_natural = node in self._called or node.size > LARGEST_ON_STACK
            kind, name = (c_type if is_natural else self.variable_type)(node.dtype), self.name("a")
            size = node.size * (1 if self.is_uniform(node) else lanes_for(self.recording))
            size += LINE // node.dtype.itemsize * (node in self._called)  # NumPy's SIMD loops refuse closer operands
            if node.size <= LARGEST_ON_STACK and self.stack_bytes + 8 * size <= STACK_BYTES:
                self.declarations.append(f"{kind} {name}[{size}];")
                self.stack_bytes += 8 * size
            else:
                self.declarations.append(f"{kind}* const restrict {name} = (void*)(scratch + {self.scratch_bytes});")
                self.scratch_bytes += (size * (node.dtype.itemsize if is_natural else 8) // LINE + 1) * LINE
            self._arrays[node] = name
        return self._arrays[node]

    def element(self, node: Node, at: str) -> str:
        return f"{self._array(node)}[{at}]" if self.is_uniform(node) else f"{self._array(node)}[({at}) * LANES + lane]"

    @contextmanager
    def lanes(self, node: Node) -> Iterator[None]:
        with self.block("" if self.is_uniform(node) else "EACH_LANE"):
            yield

    def kind(self, node: Node) -> Hashable:
        """AVX2 has no instruction for some operations, and one of those would keep a whole group from using it."""
        if is_call(node) or (kind := super().kind(node)) is None:
            return None
        if self.is_uniform(written(node)):
            return kind
        if node.op in (Op.GATHER, Op.UPDATE):
            return kind if self.is_uniform(node.args[1].node) else "lane by lane"
        kinds = {view.dtype.kind for view in (node.whole(), *node.args) if view.dtype in (np.int64, float, np.float32)}
        return "lane by lane" if node.detail == "copy" and kinds == {"i", "f"} else kind

    def mapped(self, node: Node, operands: list[str]) -> str:
        if node.detail == "where" and node.dtype.kind == "f" and not self.is_uniform(node):
            return f"pick_{c_type(node.dtype)}({', '.join(operands)})"
        return super().mapped(node, operands)

    def unless_wanted(self, loop: Loop) -> None:
        self.lines.append(f"if ((spent += {1 + work_of(loop.body, inner_loops=False)}) > {POLL_WORK}) POLL;")
        if loop.go_on is not None:
            with self.block(""):
                self.lines.append(f"{self.variable_type(loop.go_on.dtype)} is_wanted = 0;")
                with self.lanes(loop.go_on.node):
                    self.lines.append(f"is_wanted |= {self.read(loop.go_on, [])};")
                self.lines.append("if (!is_wanted) break;")

    def _dense(self, view: View, like: Node) -> str:
        """An array with the elements of `view` in order, and with lanes if `like` has them."""
        if view.is_dense and self.is_uniform(view.node) == self.is_uniform(like):
            return f"{self._array(view.node)} + {view.offset}{' * LANES' * (not self.is_uniform(like))}"
        copy = Node(Op.MAP, view.shape, view.dtype)
        self._called.add(copy)
        if not self.is_uniform(like):
            self._varying.add(copy)
        with self.over(view.shape) as counters, self.lanes(like):
            self.store(copy.whole(), counters, self.read(view, counters))
        return self._array(copy)

    def group(self, nodes: list[Node]) -> None:
        node = nodes[0]
        if not is_call(node):
            return super().group(nodes)
        arrays = [self._array(view.node) if view.node.is_literal else self._dense(view, node) for view in node.args]
        pointers = ", ".join(f"(char*)({name})" for name in [*arrays, self._array(node)])
        steps = ", ".join(str(0 if v.node.is_literal else v.dtype.itemsize) for v in (*node.args, node.whole()))
        size = f"{node.size}{' * LANES' * (not self.is_uniform(node))}"
        self.calls.append(node)
        self.lines.append(f"call(loops + {len(self.calls)}, (char*[]){{{pointers}}}, {size}, (Size[]){{{steps}}});")

    def fold(self, node: Node) -> None:
        if node.op is Op.SCAN or not node.detail.pairwise:
            return super().fold(node)
        terms, n = self._dense(node.args[0], node), node.args[0].shape[-1]
        with self.along(node.size) as at:
            places = f"{terms} + (Size){at} * {n} * LANES, {n}, {self._array(node)} + {at} * LANES"
            self.lines.append(f"lane_sums_{c_type(node.dtype)}({places});")


def c_loops_source(recording: Recording, offsets: dict[Node, int]) -> RowsSource:
    """As `c_rows_source`. Spare lanes repeat the last point."""
    writer, x, result = _HostLoopWriter(recording, offsets), recording.inputs[0], recording.result
    real, lanes = c_type(result.dtype), lanes_for(recording)
    with writer.over((x.size,)) as (j,), writer.block("for (int lane = 0; lane < LANES; lane++)"):
        writer.lines.append(f"{writer.element(x, j)} = x[(lane < count ? lane : count - 1) * {x.size} + {j}];")
    writer.statements()
    with writer.over((result.size,)) as (j,), writer.block("for (int lane = 0; lane < LANES && lane < count; lane++)"):
        writer.lines.append(f"out[lane * {result.size} + {j}] = {writer.element(result, j)};")
    lines = [
        prelude("host"),
        f"enum {{ LANES = {lanes} }};",
        prelude("lanes"),
        ROWS_HEAD.format(real=real),
        f"char* scratch = bases[{SCRATCH}]; const char* constants = bases[{CONSTANTS}];",
        f"const {real}* x = (void*)bases[{FIRST_INPUT}]; long long spent = 0;",
        *writer.declarations,
        f"for (; count > 0; count -= LANES, x += LANES * {x.size}, out += LANES * {result.size}) {{",
        *writer.lines,
        "}}",
    ]
    return RowsSource("\n".join(lines), writer.calls, writer.scratch_bytes)
