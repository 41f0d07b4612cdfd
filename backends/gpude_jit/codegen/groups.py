"""Orders a stretch of nodes as *groups*: those of one shape that a single loop computes, element by element."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

from ..graph import Node, Op, Shape
from ..graph.loops import read_by

WRITES = Op.UPDATE, Op.NEXT


def elements(node: Node) -> Shape:
    """The shape of what it computes."""
    return node.args[0].shape if node.op is Op.UPDATE else node.shape


def written(node: Node) -> Node:
    return node.args[1].node if node.op is Op.NEXT else node


def groups(nodes: Sequence[Node], home: Callable[[Node], Node], kind: Callable[[Node], Hashable]) -> list[list[Node]]:
    """Only nodes of one `kind` share a group, and none whose kind is None. Each joins the earliest that it can."""
    found: list[list[Node]] = []
    places: dict[Hashable, list[int]] = defaultdict(list)  # of the groups of each kind and shape
    # For each home, the groups that touch it, and whether they do so element by element
    writers: dict[Node, list[tuple[int, bool]]] = defaultdict(list)
    readers: dict[Node, list[tuple[int, bool]]] = defaultdict(list)
    for node in nodes:
        is_single = not elements(node)
        reads = [
            (home(view.node), is_single or (view.is_whole and not (at == 0 and node.op in (Op.GATHER, Op.UPDATE))))
            for at, view in enumerate(read_by(node))
        ]
        target, in_step = home(written(node)), is_single or node.op is not Op.UPDATE
        before = [(at, theirs and own) for source, own in reads for at, theirs in writers[source][-1:]]
        if node.op in WRITES:
            before += [(at, theirs and in_step) for at, theirs in (*readers.pop(target, ()), *writers[target][-1:])]
        earliest = max((at + (not may_share) for at, may_share in before), default=0)
        key = kind(node), elements(node)
        place = next((at for at in places[key] if at >= earliest), len(found))
        if place == len(found):
            found.append([])
            places[key] += [place] * (key[0] is not None)
        found[place].append(node)
        writers[target].append((place, in_step))
        for source, own in reads:
            readers[source].append((place, own))
    return found
