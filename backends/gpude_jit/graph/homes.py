"""Which nodes share their memory, so that a write changes only its own elements.

An UPDATE, a CARRY and a RESULT have the *home* of their first argument. Copies go where that would spoil a value.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from . import Node, Op, View
from .loops import read_by

IN_PLACE = Op.UPDATE, Op.CARRY, Op.RESULT
Use = tuple[Node, int]  # a reader, and the position among its arguments


def homes(nodes: Sequence[Node]) -> dict[Node, Node]:
    """For those that have none of their own."""
    found: dict[Node, Node] = {}
    for node in nodes:
        if node.op in IN_PLACE:
            found[node] = found.get(node.args[0].node, node.args[0].node)
    return found


def with_copies(nodes: Sequence[Node]) -> list[Node]:
    """It changes the arguments of `nodes`."""
    return _Copier(nodes).nodes


class _Copier:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes: list[Node] = []
        self._waiting: dict[Node, dict[Use, None]] = defaultdict(dict)  # the reads of each node that are still to come
        self._home: dict[Node, Node] = {}
        self._local: list[set[Node]] = [set()]  # what each open loop has made in this turn
        self._carries: set[Node] = set()  # of the coming loop
        for node in nodes:
            for at, view in enumerate(read_by(node)):
                self._waiting[view.node][node, at] = None
        for at, node in enumerate(nodes):
            if node.op is Op.NEXT and nodes[at - 1].op is not Op.NEXT:
                end = next(later for later in range(at, len(nodes)) if nodes[later].op is Op.END)
                self._part_nexts(nodes[at:end])
            self._take(node)

    def _take(self, node: Node) -> None:
        if node.op in (Op.UPDATE, Op.CARRY):
            self._waiting[node.args[0].node].pop((node, 0))
            self._free(node)
        if node.op in IN_PLACE:
            self._home[node] = self._home_of(node.args[0].node)
        for at, view in enumerate(read_by(node)):
            self._waiting[view.node].pop((node, at), None)
        if node.op is Op.LOOP:
            self._local.append(self._carries)
            self._carries = set()
        elif node.op is Op.END:
            self._local.pop()
        else:
            (self._carries if node.op is Op.CARRY else self._local[-1]).add(node)
        self.nodes.append(node)

    def _home_of(self, node: Node) -> Node:
        return self._home.get(node, node)

    def _copy(self, view: View, line: str) -> View:
        copy = Node(Op.MAP, view.shape, view.dtype, (view,), "copy")
        copy.line = line
        self.nodes.append(copy)
        return copy.whole()

    def _redirect(self, use: Use, view: View) -> None:
        reader, at = use
        self._waiting[reader.args[at].node].pop(use, None)
        reader.args = (*reader.args[:at], view, *reader.args[at + 1 :])

    def _free(self, node: Node) -> None:
        """Sees to it that nothing else needs the memory which `node` takes over."""
        first, base = node.args[0], node.args[0].node
        late = [use for use in self._waiting[base] if use[0].op is not Op.RESULT]
        # These read more than their views show, or read in every turn.
        needs_all = any(at == 0 and reader.op in (Op.GATHER, Op.UPDATE, Op.CARRY, Op.LOOP) for reader, at in late)
        is_free = base in self._local[-1] and (node.op is Op.UPDATE or first.is_whole)
        if is_free and not needs_all and sum(reader.args[at].size for reader, at in late) < base.size:
            for reader, at in late:
                self._redirect((reader, at), self._copy(reader.args[at], node.line))
        elif node.op is Op.UPDATE:
            self._redirect((node, 0), first._replace(node=self._copy(base.whole(), node.line).node))
        else:
            self._redirect((node, 0), self._copy(first, node.line))

    def _part_nexts(self, nexts: Sequence[Node]) -> None:
        """All carries change as if at once."""
        overwritten = {self._home_of(node.args[1].node) for node in nexts}
        for node in nexts:
            value, home = node.args[0], self._home_of(node.args[0].node)
            if home in overwritten and not (value.is_whole and home is self._home_of(node.args[1].node)):
                self._redirect((node, 0), self._copy(value, node.line))
