"""Deals a graph's nodes to a GPU's threads.

A *group* is nodes that one thread computes together, for one item, with no trip through memory. A *level* is groups
that do not depend on each other. Going backwards, a node joins its readers' group if each item reads only its own
share of it. Otherwise it opens a group one level earlier. Written kernels are launched between two levels, any number
of them in a row, so they add no level.
"""

from __future__ import annotations

from collections import defaultdict
from math import prod
from typing import NamedTuple

from ..graph import Node, Op, View, needed
from ..graph.views import reach, stays_in_item
from .writer import leading_axes

WIDE = 1024  # items from which each thread may as well compute a whole row: there are then enough threads
ROW_WORK = 256  # operations of one node that such a thread may take on
NARROW_CELL = 4  # where items are few, a thread for each element ends sooner than a loop, barrier and all
LARGE = 1 << 16  # elements that are not worth a trip through memory, however few the items


class Group(NamedTuple):
    items: int
    guards: tuple[Node, ...]
    nodes: list[Node]


class Level(NamedTuple):
    groups: list[Group]
    calls: list[Node]  # of written kernels, in order, after the groups


class _Place(NamedTuple):
    depth: int  # half levels before the end: groups have the odd ones, and written kernels the even
    items: int  # 0 for a written kernel
    guards: tuple[Node, ...]


class _Use(NamedTuple):
    """`user` comes after a node, or in its group if `reader` reads `view` item by item."""

    user: Node
    reader: Node | None = None
    view: View | None = None
    beyond: int = 0


def _conditional(store: Node) -> Node:
    """``old = where(c, new, old)`` as ``if (c) old = new``, which moves only what changes."""
    value, conditions = store.args[0], list[View]()
    while value.node.detail == "where" and value == value.node.whole() and value.node.args[2] == store.detail.whole():
        if value.node.guards and not conditions:
            break
        condition, value, _ = value.node.args
        conditions.append(condition)
    return Node(Op.STORE, store.shape, store.dtype, (value, *conditions), store.detail)


def _uses(nodes: list[Node]) -> dict[Node, list[_Use]]:
    uses: dict[Node, list[_Use]] = defaultdict(list)
    stores = {node.detail: node for node in nodes if node.op is Op.STORE}
    touched: dict[Node, Node] = {}  # the last kernel that was given each of the arrays that kernels write
    for node in nodes:
        for guard in node.guards:
            uses[guard].append(_Use(node))
        for position, view in enumerate(node.args):
            use = _Use(node, node, view, reach(node.op, node.detail, position))
            if view.node in stores:  # it must be read before it is overwritten
                uses[node].append(use._replace(user=stores[view.node]))
            elif view.node.op is not Op.EMPTY:
                uses[view.node].append(use)
            elif touched.get(view.node, node) is not node:
                uses[touched[view.node]].append(_Use(node))
            if view.node.op is Op.EMPTY and node.op is Op.KERNEL:
                touched[view.node] = node
    return uses


def _stays(use: _Use, items: int) -> bool:
    if use.reader is None or use.view is None:
        return False
    lead = leading_axes(use.reader.shape, items)
    if lead is None or (use.reader.op is Op.CONCAT and use.reader.detail < lead):
        return False
    return stays_in_item(use.view, lead, use.beyond)


def _may_join(node: Node, items: int, readers: int) -> bool:
    lead = leading_axes(node.shape, items)
    if lead is None or node.op is Op.KERNEL or (node.op is Op.SCAN and lead == len(node.shape)):
        return False
    cell = node.size // items
    if node.op is Op.CONCAT and cell > 1 and node.detail < lead:
        return False
    if node.rows or cell == 1:  # a user's function stays whole
        return node.rows in (0, items)
    work = max(node.size, node.args[0].size) // items
    return work <= (ROW_WORK if items >= WIDE else NARROW_CELL) or (
        node.op is Op.MAP and readers == 1 and node.size > LARGE
    )


def _own_items(node: Node) -> int:
    return 0 if node.op is Op.KERNEL else node.rows or prod(node.shape[:-1] if node.op is Op.SCAN else node.shape)


def levels(nodes: list[Node]) -> list[Level]:
    """Of a graph that ends in stores."""
    stores = [node for node in nodes if node.op is Op.STORE]
    overwritten = {store.detail for store in stores}
    for at, store in enumerate(stores):
        if overwritten.isdisjoint(view.node for view in _conditional(store).args):
            stores[at] = _conditional(store)
    nodes = needed([node for node in nodes if node.op is not Op.STORE] + stores, stores)
    nodes = [node for node in nodes if node.op is not Op.EMPTY]
    uses, places = _uses(nodes), dict[Node, _Place]()
    for node in reversed(nodes):
        depth = max((places[use.user].depth for use in uses[node]), default=-1)
        nearest = [use for use in uses[node] if places[use.user].depth == depth]
        place = places[nearest[0].user] if nearest else None
        if not (
            place
            and place.items
            and place.guards == node.guards
            and _may_join(node, place.items, len(uses[node]))
            and all(places[use.user] == place and _stays(use, place.items) for use in nearest)
        ):
            depth = depth + depth % 2 if node.op is Op.KERNEL else depth + 1 + depth % 2
            place = _Place(depth, _own_items(node), node.guards)
        places[node] = place

    members: dict[_Place, list[Node]] = defaultdict(list)
    found = [Level([], []) for _ in range(1 + max(place.depth for place in places.values()) // 2)]
    for node in nodes:
        own = members[places[node]] if places[node].items else found[-1 - places[node].depth // 2].calls
        own.append(node)
    for place, own in members.items():
        found[-1 - place.depth // 2].groups.append(Group(place.items, place.guards, own))
    return found
