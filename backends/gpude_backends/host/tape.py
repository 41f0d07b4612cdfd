"""A graph as a tape: calls of NumPy's own inner loops and of our kernels, which kernels/host/tape.h plays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gpude_jit.codegen import place_turns
from gpude_jit.graph import Node, Op, View

from .instructions import KERNELS, Instructions, as_word, with_dense_operands

# These kernels read only item i of these arrays for their own item i, so they can follow a kernel that writes them.
FOLLOWERS = {"run_rows": {"x"}, "score": {"values"}, "tournament": {"rival_f", "rival_violation"}}
LEADERS = {"trials", *FOLLOWERS}  # which write only item i, and only of new arrays


def _follows(node: Node, pipeline: list[Node]) -> bool:
    first = pipeline[0]
    if not (node.op is first.op is Op.KERNEL and first.detail.kernel in LEADERS and node.detail.kernel in FOLLOWERS):
        return False
    written, call = {array for earlier in pipeline for array in earlier.detail.written}, node.detail
    shared = {name: view for name, view in call.arguments.items() if isinstance(view, View) and view.node in written}
    if call.kernel == "score" and not call.arguments["weighted"]:
        shared.pop("weights", None)  # a placeholder that is never read
    is_next = call.items == first.detail.items and node.guards == first.guards and len(pipeline) <= len(FOLLOWERS)
    return is_next and shared.keys() <= FOLLOWERS[call.kernel] and all(view.is_whole for view in shared.values())


class Tape(Instructions):
    """Its arena has `arena_bytes`.

    If `block` is above 1, every node's first axis has that length, and a player may ask for fewer rows.
    `nodes` become the tape's own. `kept` keeps its place in the arena to the end.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        inputs: Sequence[Node],
        thunks: Any = None,
        block: int = 1,
        kept: Node | None = None,
    ) -> None:
        turns: list[list[Node]] = []
        for node in with_dense_operands(nodes):
            if turns and _follows(node, turns[-1]):
                turns[-1].append(node)
            else:
                turns.append([node])
        self.offsets, self.arena_bytes = place_turns(turns, [kept] if kept else [])
        self.has_pipeline, self._thunks = any(len(turn) > 1 for turn in turns), thunks
        self.has_threads = thunks is not None
        super().__init__(turns, inputs, self.offsets, block)

    def _flag(self, flag: Node) -> Sequence[int]:
        return self._address(flag.whole())

    def _kernels(self, pipeline: list[Node]) -> None:
        calls = [node.detail for node in pipeline]
        words = [calls[0].items, sum(call.work for call in calls), len(calls)]
        for call in calls:
            words += [self._thunks[call.kernel], len(call.arguments)]
            for value in call.arguments.values():
                if isinstance(value, View):
                    words += self._address(value) if value.size else (0, 0)
                else:
                    words += 0, as_word(value)
        self._instruction(KERNELS, words)
