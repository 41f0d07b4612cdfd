"""Where a graph's arrays lie: constants side by side, and temporaries in an arena whose room is reused."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate

import numpy as np

from ..graph import Node, Op
from ..graph.homes import homes

LINE = 64  # bytes. Arrays start on a cache line, with one between them: NumPy's SIMD loops refuse closer operands.
_PLACED_ELSEWHERE = Op.INPUT, Op.CONSTANT, Op.KERNEL, Op.STORE, Op.NEXT, Op.END


def _room(node: Node) -> int:
    return (-(-node.nbytes // LINE) + 1) * LINE


def pack_constants(nodes: Iterable[Node]) -> tuple[dict[Node, int], np.ndarray]:
    """The offset of each constant that `nodes` read, and the bytes of all."""
    offsets, size = {}, 0
    for node in dict.fromkeys(view.node for reader in nodes for view in reader.args if view.node.op is Op.CONSTANT):
        offsets[node] = size
        size += -(-node.nbytes // 8) * 8
    packed = np.zeros(size + 8, np.uint8)
    for node, offset in offsets.items():
        packed[offset : offset + node.nbytes] = node.detail.reshape(-1).view(np.uint8)
    return offsets, packed


def place(uses: Sequence[Iterable[Node]]) -> tuple[dict[Node, int], int]:
    """Offsets in an arena, and its size, from the temporaries that each of a series of turns touches."""
    turns = [list(dict.fromkeys(turn)) for turn in uses]
    last = {node: at for at, turn in enumerate(turns) for node in turn}
    rooms: dict[Node, int] = {}
    sizes: list[int] = []  # of each room: that of the largest array that it ever holds
    idle: dict[int, list[int]] = defaultdict(list)  # arrays within a factor of two in size share rooms
    for at, turn in enumerate(turns):
        for node in turn:
            if node in rooms:
                continue
            if not (fitting := idle[_room(node).bit_length()]):
                fitting.append(len(sizes))
                sizes.append(0)
            rooms[node] = room = fitting.pop()
            sizes[room] = max(sizes[room], _room(node))
        for node in turn:
            if last[node] == at:
                idle[_room(node).bit_length()].append(rooms[node])
    starts = [0, *accumulate(sizes)]
    return {node: starts[room] for node, room in rooms.items()}, starts[-1]


def temporaries(node: Node) -> list[Node]:
    """Those that computing `node` touches."""
    touched = [node, *node.guards, *(view.node for view in node.args)]
    return [each for each in touched if each.op not in _PLACED_ELSEWHERE]


def place_turns(turns: Sequence[Sequence[Node]], kept: Sequence[Node]) -> tuple[dict[Node, int], int]:
    """As `place`, for nodes that are computed in these turns. `kept` stay to the end, and so do a loop's to its end."""
    home = homes([node for turn in turns for node in turn])
    uses = [[home.get(each, each) for node in turn for each in temporaries(node)] for turn in turns]
    starts: list[int] = []
    for at, turn in enumerate(turns):
        if turn[0].op is Op.LOOP:
            starts.append(at)
        elif turn[0].op is Op.END:
            start = starts.pop()
            older = {node for own in uses[: start + 1] for node in own}
            uses[at] += [node for own in uses[start:at] for node in own if node in older]
    offsets, size = place([*uses, kept])
    return offsets | {node: offsets[own] for node, own in home.items()}, size
