"""CUDA source: one kernel for a user's functions, and a few for a whole step."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..graph import Node, Op, Unrecordable
from ..graph.recording import Recording
from .expressions import c_type, literal, prelude
from .indices import Index
from .levels import WIDE, Group, Level, levels
from .placement import pack_constants, place, temporaries
from .writer import Writer

WARP = 32
# Threads of the one block that runs a series of small levels, with a barrier in place of each launch. A thread of the
# largest has fewer registers, so that serves only levels that would give each thread of the others several items.
TEAMS = 256, 512, 1024
TEAM_WORK = 24 * TEAMS[-1]  # operations of a level, beyond which a launch on all multiprocessors is over sooner
BLOCK = 64  # threads otherwise: few, so that some thousand rows reach many multiprocessors
UNROLLED = 32  # turns of nested loops. A local array stays in registers only if its loops are written out.
MOST_LOCAL_BYTES = 8192  # the driver sets this much aside for every thread that the GPU can hold
STAGED = range(4, 257)  # elements of an array, such as the bounds, that a block copies once for all its rows


class _DeviceWriter(Writer):
    on_host = False
    largest_kept = 128
    _turns = 1
    _local_bytes = 0

    def array(self, dtype: np.dtype, size: int) -> str:
        self._local_bytes += size * dtype.itemsize
        if self._local_bytes > MOST_LOCAL_BYTES:
            raise Unrecordable("one point needs more room than a thread of a GPU has")
        return super().array(dtype, size)

    @contextmanager
    def loop(self, length: int) -> Iterator[Index]:
        before = self._turns
        times = length if before * length <= UNROLLED else max(1, 4 // before)
        if length > 1:
            self.lines.append(f"#pragma unroll {times}")
        self._turns *= times
        with super().loop(length) as at:
            yield at
        self._turns = before


def _constant_element(node: Node, at: Index, offset: int) -> str:
    values, kind = node.detail.reshape(-1), c_type(node.dtype)
    if node.dtype == np.int64 and len(values) > 1 and np.all((gaps := np.diff(values)) == gaps[0]):
        return f"{literal(values[0])} + (unsigned long long)({at}) * {literal(gaps[0])}"  # such as arange: no load
    return f"((const {kind}*)(constants + {offset}))[{at}]"


class RowsKernel(NamedTuple):
    text: str  # of the kernel "rows", for any number of points. `each` points share an instance of the data.
    constants: np.ndarray
    scratch_bytes: int = 0  # for each of its `threads`


def rows_head(recording: Recording) -> str:
    inputs = "".join(f", const {c_type(node.dtype)}* __restrict input{at}" for at, node in enumerate(recording.inputs))
    return (
        f'extern "C" __global__ void rows({c_type(recording.result.dtype)}* __restrict out, long long total, '
        f"long long each, long long threads, char* scratch, const char* constants{inputs}) {{"
    )


def cuda_rows_source(recording: Recording) -> RowsKernel:
    offsets, constants = pack_constants(recording.nodes)
    names = {node: f"input{at}" for at, node in enumerate(recording.inputs)}

    def element(node: Node, at: Index) -> str:
        if node is recording.result:
            return f"out[({at}) * total + row]"
        return f"{names[node]}[{at}]" if node in names else _constant_element(node, at, offsets[node])

    lines = [
        rows_head(recording),
        "const long long row = (long long)blockIdx.x * blockDim.x + threadIdx.x;",
        "if (row >= total) return;",
        *(f"{name} += {'row / each' if at else 'row'} * {node.size};" for at, (node, name) in enumerate(names.items())),
        *_DeviceWriter(recording.nodes, 1, {recording.result}, element).statements(),
        "}",
    ]
    return RowsKernel("\n".join([prelude("device"), *lines]), constants)


class Launch(NamedTuple):
    """Of a generated kernel, whose arguments are the arena, the constants and `arrays`."""

    name: str
    blocks: int
    threads: int
    arrays: list[Node]


def _terms(node: Node) -> int:
    return node.args[0].size if node.op is Op.REDUCE else node.size


def _is_small(level: Level) -> bool:
    largest = [max(_terms(node) for node in group.nodes) for group in level.groups]
    return sum(largest) <= TEAM_WORK and all(
        group.items < WIDE or size <= 3 * TEAMS[-1] for group, size in zip(level.groups, largest, strict=True)
    )


class StageSource:
    """CUDA for a graph that ends in stores. `steps` are its `Launch`es and the calls of written kernels, in order."""

    def __init__(self, nodes: list[Node]) -> None:
        self._levels = levels(nodes)
        groups = [group for level in self._levels for group in level.groups]
        calls = [call for level in self._levels for call in level.calls]
        home = {node: at for at, group in enumerate(groups) for node in group.nodes}
        self._exported = {
            source
            for node in [*home, *calls]
            for source in temporaries(node)
            if source.op is Op.EMPTY or home[source] != home.get(node)
        }
        self.offsets, self.arena_bytes = place([self._touched(level) for level in self._levels])
        self.constant_offsets, self.constants = pack_constants([*home, *calls])
        self._is_long = any(
            max(view.size, view.node.size) >> 31 for node in home for view in (node.whole(), *node.args)
        )
        self.steps: list[Launch | Node] = []
        self._lines = [prelude("device")]
        waiting: list[Level] = []
        for level in self._levels:
            waiting += [level] if level.groups else []
            if level.calls or level is self._levels[-1]:
                for is_small, series in groupby(waiting, _is_small):
                    for own in [list(series)] if is_small else [[each] for each in series]:
                        self._write_kernel(own, is_small)
                self.steps += level.calls
                waiting = []
        self.text = "\n".join(self._lines)

    def _touched(self, level: Level) -> list[Node]:
        nodes = [*level.calls, *(node for group in level.groups for node in group.nodes)]
        return [each for node in nodes for each in temporaries(node) if each in self._exported]

    def _write_kernel(self, series: list[Level], is_small: bool) -> None:
        self._arrays: dict[Node, str] = {}
        self._staged: dict[Node, str] = {}
        if is_small:
            items = max(sum(group.items for group in level.groups) for level in series)
            threads = next((team for team in TEAMS if 2 * team >= items), TEAMS[-1])
            body, blocks = [line for level in series for line in self._by_team(level, threads)], 1
        else:
            (body, blocks), threads = self._by_grid(series[0]), BLOCK
        name = f"fused{len(self.steps)}"
        parameters = "".join(f", {c_type(node.dtype)}* {array}" for node, array in self._arrays.items())
        head = f'extern "C" __global__ __launch_bounds__({threads}) void {name}'
        self._lines += [f"{head}(char* arena, const char* constants{parameters}) {{", *body, "}"]
        self.steps.append(Launch(name, blocks, threads, list(self._arrays)))

    def _by_team(self, level: Level, team: int) -> list[str]:
        """Each group starts on the warp after the last one's, so that they run side by side."""
        lines, first = [], 0
        for group in level.groups:
            start = f"int item = (threadIdx.x + {-first % team}) % {team}"
            if group.items <= team:
                lines += [f"if ({start}; item < {group.items}) {{", *self._statements(group), "}"]
            else:
                loop = f"for ({start}; item < {group.items}; item += {team}) {{"
                lines += ["#pragma unroll 1", loop, *self._statements(group), "}"]
            first += -(-group.items // WARP) * WARP
        return [*lines, "__syncthreads();"]

    def _by_grid(self, level: Level) -> tuple[list[str], int]:
        lines, blocks, kind = [], 0, "long long" if self._is_long else "int"
        for group in level.groups:
            start, blocks = blocks, blocks - (-group.items // BLOCK)
            lines += [f"if (blockIdx.x < {blocks}) {{", *self._staging(group)]
            lines += [f"const {kind} item = ({kind})(blockIdx.x - {start}) * {BLOCK} + threadIdx.x;"]
            lines += [f"if (item < {group.items}) {{", *self._statements(group), "}", "return;", "}"]
        return lines, blocks

    def _staging(self, group: Group) -> list[str]:
        lines, self._staged = [], {}
        read = (view.node for node in group.nodes if node.size > group.items for view in node.args)
        for node in dict.fromkeys(read if group.items >= WIDE else ()):
            if node.op is Op.INPUT and node.size in STAGED:
                name, source = f"staged{len(self._staged)}", self._element(node, Index.of("j", node.size))
                lines += [f"__shared__ {c_type(node.dtype)} {name}[{node.size}];"]
                lines += [f"for (int j = threadIdx.x; j < {node.size}; j += {BLOCK}) {name}[j] = {source};"]
                self._staged[node] = name
        return [*lines, "__syncthreads();"] if lines else []

    def _statements(self, group: Group) -> list[str]:
        writer = _DeviceWriter(group.nodes, group.items, self._exported, self._element)
        writer.index_type = "long long" if self._is_long else "int"
        if not group.guards:
            return writer.statements()
        return [
            f"if ({' && '.join(self._element(flag, Index()) for flag in group.guards)}) {{",
            *writer.statements(),
            "}",
        ]

    def _element(self, node: Node, at: Index) -> str:
        if node in self._staged:
            return f"{self._staged[node]}[{at}]"
        if node.op is Op.CONSTANT:
            return _constant_element(node, at, self.constant_offsets[node])
        if node.op is Op.INPUT:
            return f"{self._arrays.setdefault(node, f'array{len(self._arrays)}')}[{at}]"
        return f"(({c_type(node.dtype)}*)(arena + {self.offsets[node]}))[{at}]"
