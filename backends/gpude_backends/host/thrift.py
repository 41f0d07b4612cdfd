"""Takes from a stage's graph the work that a tape would do for nothing: repeats, and copies in and out of branches.

Kernels write in place, so equal-looking reads of an array are equal only between two writes to it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from gpude_jit.graph import Node, Op, View, needed

PURE = Op.MAP, Op.REDUCE, Op.SCAN, Op.GATHER, Op.CONCAT


def thrifty(nodes: Sequence[Node], inputs: Sequence[Node]) -> list[Node]:
    """`nodes` end with their stores. It changes them."""
    stores = [node for node in nodes if node.op is Op.STORE]
    return _Choices(needed(list(_without_repeats(nodes)), [*stores, *inputs])).nodes


def _written(nodes: Sequence[Node]) -> set[Node]:
    return {array for node in nodes if node.op is Op.KERNEL for array in node.detail.written}


def _is_choice(node: Node) -> bool:
    """Whether it is one array or another, by a single flag."""
    return node.op is Op.MAP and node.detail == "where" and node.args[0].node.size == 1


def _without_repeats(nodes: Sequence[Node]) -> Iterator[Node]:
    """Within a branch, a choice by that branch's own flag is a repeat of its first array."""
    written, writes = _written(nodes), Counter[Node]()
    first_made: dict[Hashable, Node] = {}
    original: dict[Node, Node] = {}
    chosen_after: dict[Node, int] = {}  # so many writes to the choice's first array

    def read(view: View, guards: tuple[Node, ...]) -> View:
        node = original.get(view.node, view.node)
        if node in chosen_after and node.args[0].node in guards:
            first = node.args[1]
            if first.is_whole and writes[first.node] == chosen_after[node]:
                return read(view._replace(node=first.node), guards)
        return view if node is view.node else view._replace(node=node)

    for node in nodes:
        node.guards = tuple([original.get(flag, flag) for flag in node.guards])
        # What is written in place stays the array that it is.
        changed = node.detail.written if node.op is Op.KERNEL else ()
        views = {view: view if view.node in changed else read(view, node.guards) for view in node.args}
        node.args = tuple([views[view] for view in node.args])
        if node.op is Op.KERNEL:
            arguments = {name: views.get(value, value) for name, value in node.detail.arguments.items()}
            node.detail = node.detail._replace(arguments=arguments)
            writes.update(changed)
        elif node.op in PURE and node not in written:
            key = node.op, node.shape, node.dtype, node.detail, node.args, *[writes[view.node] for view in node.args]
            earlier = first_made.get(key)
            if earlier and earlier.guards == node.guards[: len(earlier.guards)]:
                original[node] = earlier
                continue
            first_made[key] = node
            if _is_choice(node):
                chosen_after[node] = writes[node.args[1].node]
        yield node


class _Case(NamedTuple):
    """An array, and the values of the flags that choose it."""

    view: View
    flags: tuple[tuple[Node, bool], ...] = ()


class _Choices:
    """A choice whose only reader is another, or a store, makes no array. Only what is chosen in the end is copied."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes: list[Node] = []
        self._negated: dict[tuple[Node, tuple[Node, ...]], Node] = {}
        self._folded = self._foldable(nodes)
        for node in nodes:
            if node in self._folded:
                continue
            if self._folded.isdisjoint(view.node for view in node.args):
                self.nodes.append(node)
            elif node.op is Op.STORE:
                self._fill(node.detail, self._cases(node.args[0]), node.guards)
            else:
                self._fill(node, self._cases_of(node), node.guards)

    @staticmethod
    def _foldable(nodes: Sequence[Node]) -> set[Node]:
        """Folding puts off a choice's reads until its last reader, so nothing may write its arrays in between."""
        reads = Counter(read for node in nodes for read in (*node.guards, *(view.node for view in node.args)))
        stored = {node.detail for node in nodes if node.op is Op.STORE}
        place, folded = {node: at for at, node in enumerate(nodes)}, set()
        writes = defaultdict(list)
        for node in nodes:
            for array in _written([node]):
                writes[array].append(place[node])
        roots: dict[Node, Node] = {}  # the reader in which a choice ends up

        def can_wait(choice: Node, root: Node) -> bool:
            target = root.detail if root.op is Op.STORE else None
            return all(
                not any(place[choice] < write < place[root] for write in writes[view.node])
                and (target is None or view.node not in stored or (at > 0 and view.node is target and view.is_whole))
                for at, view in enumerate(choice.args)
            )

        for node in reversed(nodes):
            root = roots.get(node, node)
            for view in node.args if node.op is Op.STORE else node.args[1:] if _is_choice(node) else ():
                is_own = view.is_whole and reads[view.node] == 1
                if is_own and _is_choice(view.node) and can_wait(view.node, root):
                    folded.add(view.node)
                    roots[view.node] = root
        return folded

    def _cases(self, view: View) -> list[_Case]:
        return self._cases_of(view.node) if view.node in self._folded else [_Case(view)]

    def _cases_of(self, choice: Node) -> list[_Case]:
        flag, *arrays = choice.args
        return [
            _Case(case.view, ((flag.node, value), *case.flags))
            for array, value in zip(arrays, (True, False), strict=True)
            for case in self._cases(array)
        ]

    def _fill(self, target: Node, cases: list[_Case], guards: tuple[Node, ...]) -> None:
        for view, flags in cases:
            if view.node is not target:
                chosen = tuple([flag if value else self._negation(flag, guards) for flag, value in flags])
                store = Node(Op.STORE, view.shape, view.dtype, (view, target.whole()), target)
                store.guards = guards + chosen
                self.nodes.append(store)

    def _negation(self, flag: Node, guards: tuple[Node, ...]) -> Node:
        if (flag, guards) not in self._negated:
            node = self._negated[flag, guards] = Node(Op.MAP, flag.shape, flag.dtype, (flag.whole(),), "logical_not")
            node.guards = guards
            self.nodes.append(node)
        return self._negated[flag, guards]
