"""The tape of a graph whose runs lie side by side, which kernels/host/tiles.h plays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gpude_jit.codegen import place, temporaries
from gpude_jit.graph import Node, Op, View
from gpude_jit.graph.views import moved

from .instructions import KERNELS, MOVE, Instructions, as_word, with_dense_operands
from .lanes import LANES, SideBySide, has_lanes_first, has_lanes_last

# Enough to hide the call of a loop. Not a power of two, whose strides would crowd into a few sets of the cache.
MOST_LANES = 136
TILE_BYTES = 1 << 20  # of a tile's arena, so that the part of it that is in use stays in the second-level cache


class TileTape(Instructions):
    """It takes up to `lanes` runs at once, in an arena of `arena_bytes`."""

    def __init__(self, graph: SideBySide, thunks: Any) -> None:
        self._thunks, turns = thunks, [[node] for node in with_dense_operands(graph.nodes)]
        uses = [_temporaries(node) for (node,) in turns]
        self.lanes = MOST_LANES
        offsets, self.arena_bytes = _placed(uses, self.lanes)
        if self.arena_bytes > TILE_BYTES:
            self.lanes = max(1, MOST_LANES * TILE_BYTES // self.arena_bytes)
            offsets, self.arena_bytes = _placed(uses, self.lanes)
        super().__init__(turns, graph.inputs, offsets, block=1)

    def _strided(self, view: View) -> list[int]:
        """As `Strided` of kernels/host/tiles.h."""
        node, size = view.node, view.dtype.itemsize
        between_lanes = size if has_lanes_last(node) else size * node.shape[1] if has_lanes_first(node) else 0
        steps = size * LANES if has_lanes_last(node) else size, between_lanes
        return [*self._address(view), *steps, 0 if node.op in (Op.INPUT, Op.CONSTANT) else 1 + len(node.guards)]

    def _flag(self, flag: Node) -> Sequence[int]:
        return self._strided(flag.whole())

    def _store(self, source: View, target: Node) -> None:
        arrays = *self._strided(source), *self._strided(target.whole())
        self._instruction(MOVE, [target.dtype.itemsize, target.size // LANES, *arrays])

    def _scan(self, name: str, terms: View, out: View) -> None:
        super()._scan(name, *(moved(view, -2, -1) if has_lanes_last(out.node) else view for view in (terms, out)))

    def _kernels(self, pipeline: list[Node]) -> None:
        call = pipeline[0].detail
        words = [self._thunks[call.kernel], call.items, len(call.arguments)]
        for name, value in call.arguments.items():
            if isinstance(value, View):
                words += self._strided(value) if value.size else [0] * 5
            else:  # a number is an address without a base. `first_run` goes up by 1 with each lane of the batch.
                words += 0, as_word(value), 0, name == "first_run", 0
        self._instruction(KERNELS, words)


def _temporaries(node: Node) -> list[Node]:
    is_filled = node.op is Op.STORE and node.detail.op is not Op.INPUT
    return temporaries(node) + ([node.detail] if is_filled else [])


def _placed(uses: list[list[Node]], lanes: int) -> tuple[dict[Node, int], int]:
    """As `place`, with `lanes` for LANES."""
    sized = {
        node: Node(Op.EMPTY, (node.size // LANES * lanes or node.size,), node.dtype)
        for node in dict.fromkeys(node for turn in uses for node in turn)
    }
    offsets, size = place([[sized[node] for node in turn] for turn in uses])
    return {node: offsets[own] for node, own in sized.items()}, size
