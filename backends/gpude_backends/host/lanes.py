"""Turns one run's stage into a graph for many runs side by side, a *lane* each.

An array gets the lanes as its last axis, so that every operation is a few long, dense loops however small the run's own
arrays are. A branch has only the lanes that take it, and copies what it reads from outside. Kernels and the solve's own
arrays keep the lanes first. A STORE node moves an array from one layout, or one branch, to another.
"""

from __future__ import annotations

from collections.abc import Collection

from gpude_jit.graph import Node, Op, View
from gpude_jit.graph.views import moved

from ..stages import Trace

# The length of the lanes' axis. It stands for their count, which the player puts in for it in every size and stride.
LANES = 1 << 32
Guards = tuple[Node, ...]


def has_lanes_last(node: Node) -> bool:
    return node.shape[-1:] == (LANES,)


def has_lanes_first(node: Node) -> bool:
    return node.shape[:1] == (LANES,) and node.shape[-1] != LANES


class SideBySide:
    """`nodes` and `inputs`, from a `trace` for one run. Every run has its own array for the inputs `of_each_run`."""

    def __init__(self, trace: Trace, of_each_run: Collection[Node]) -> None:
        self.nodes: list[Node] = []
        self._homes = {
            node: Node(Op.INPUT, (LANES, node.size), node.dtype) if node in of_each_run else node
            for node in (*trace.inputs, *trace.outputs)
        }
        self.inputs = list(self._homes.values())
        self._copies: dict[Node, dict[tuple[Guards, bool], Node]] = {}  # by branch, and whether the lanes are last
        self._written = {array for node in trace.nodes if node.op is Op.KERNEL for array in node.detail.written}
        self._flags = {flag for node in trace.nodes for flag in node.guards}
        self._last_reader = {view.node: node for node in trace.nodes for view in node.args}
        self._stored = _stored_in(trace.nodes)
        self._guards: Guards = ()  # of the trace's node in hand
        results: list[Node] = []  # which wait until all of their branch's have room, so that it is entered only once
        for node in trace.nodes:
            if not _joins_a_branch(node):
                self.nodes += results
                results = []
            self._guards = node.guards
            if _joins_a_branch(node):
                results.append(self._join(node))
            else:
                self._translate(node)
        self.nodes += results

    def _home(self, node: Node) -> Node:
        return node if node.op is Op.CONSTANT else self._homes[node]

    def _is_shared(self, node: Node) -> bool:
        return LANES not in self._home(node).shape

    def _new(self, op: Op, like: Node | View, shape: tuple[int, ...], *args: View, detail: object = None) -> Node:
        node = Node(op, shape, like.dtype, args, detail)
        node.guards = tuple(map(self._home, self._guards))
        return node

    def _add(self, op: Op, like: Node | View, shape: tuple[int, ...], *args: View, detail: object = None) -> Node:
        self.nodes.append(self._new(op, like, shape, *args, detail=detail))
        return self.nodes[-1]

    def _move(self, source: Node, target: Node) -> Node:
        self._add(Op.STORE, target, (), source.whole(), detail=target)
        return target

    def _here(self, node: Node, lanes_last: bool) -> Node:
        """`node` in this layout, with the lanes of the present branch."""
        home = self._home(node)
        if home.op is not Op.INPUT and node.guards == self._guards and has_lanes_last(home) == lanes_last:
            return home
        copies, key = self._copies.setdefault(node, {}), (self._guards, lanes_last)
        if key not in copies:
            shape = (node.size, LANES) if lanes_last else (LANES, node.size)
            copies[key] = self._move(home, self._new(Op.EMPTY, node, shape))
        return copies[key]

    def _lanes_last(self, view: View) -> View:
        shape = (*view.shape, LANES)
        if self._is_shared(view.node):
            return View(self._home(view.node), shape, (*view.strides, 0), view.offset)
        strides = (*(stride * LANES for stride in view.strides), 1)
        return View(self._here(view.node, lanes_last=True), shape, strides, view.offset * LANES)

    def _copied(self, view: View) -> Node:
        return self._add(Op.MAP, view, (*view.shape, LANES), self._lanes_last(view), detail="copy")

    def _translate(self, node: Node) -> None:
        if node.op is Op.EMPTY:
            self._homes[node] = self._new(Op.EMPTY, node, (LANES, node.size))
        elif node.op is Op.KERNEL:
            self._call(node)
        elif node.op is Op.STORE:
            view = node.args[0]
            source = self._home(view.node) if view.is_whole else self._copied(view)
            if source is not self._home(node.detail):
                self._move(source, self._home(node.detail))
        elif node not in self._written and all(self._is_shared(view.node) for view in node.args):
            args = (view._replace(node=self._home(view.node)) for view in node.args)
            self._homes[node] = self._add(node.op, node, node.shape, *args, detail=node.detail)
        else:
            self._compute(node)

    def _compute(self, node: Node) -> None:
        args, detail = list(map(self._lanes_last, node.args)), node.detail
        if node.op is Op.REDUCE:
            args = [moved(args[0], -2, -1)]
        if node.op is Op.GATHER and not self._is_shared(node.args[0].node):
            detail = detail._replace(step=detail.step * LANES)
        home = self._add(node.op, node, (*node.shape, LANES), *args, detail=detail)
        if node in self._written:
            home = self._move(home, self._new(Op.EMPTY, node, (LANES, node.size)))
        self._homes[node] = home

    def _call(self, node: Node) -> None:
        """A kernel is called for each lane, and finds it in any branch. NumPy's loop for a product takes them all."""
        is_product = node.detail.kernel == "matmul"

        def argument(view: View) -> View:
            home = self._home(view.node) if view.size else view.node
            if not view.size or self._is_shared(view.node):
                found, step = home, 0
            else:
                is_ready = has_lanes_first(home) and not is_product
                found, step = home if is_ready else self._here(view.node, lanes_last=False), view.node.size
            return View(found, (LANES, *view.shape[1:]), (step, *view.strides[1:]), view.offset) if view.size else view

        given = node.detail.arguments
        arguments = {name: argument(value) if isinstance(value, View) else value for name, value in given.items()}
        arrays = (view for view in arguments.values() if isinstance(view, View) and view.size)
        self._add(Op.KERNEL, node, (), *arrays, detail=node.detail._replace(arguments=arguments))
        for array in node.detail.written:
            self._copies.pop(array, None)

    def _join(self, node: Node) -> Node:
        """Gives `node` the value that it has without its branch. The move that comes back puts in the branch's own."""
        flag, new, old = node.args
        is_spent = old.is_whole and self._last_reader[old.node] is node and not self._flags & {node, old.node}
        if is_spent and node in self._stored and self._home(old.node) is self._home(self._stored[node]):
            home = self._home(old.node)  # the state's own array, which only the branch's lanes then touch
        elif node in self._written:
            home = self._move(self._copied(old), self._new(Op.EMPTY, node, (LANES, node.size)))
        elif is_spent and not self._is_shared(old.node):
            home = self._here(old.node, lanes_last=True)
        else:
            home = self._copied(old)
        self._homes[node], self._guards = home, (*node.guards, flag.node)
        return self._new(Op.STORE, home, (), self._home(new.node).whole(), detail=home)


def _joins_a_branch(node: Node) -> bool:
    """Whether it is the `where` that chooses between a branch's result and the value without it."""
    return node.op is Op.MAP and node.detail == "where" and len(node.args[1].node.guards) > len(node.guards)


def _stored_in(nodes: list[Node]) -> dict[Node, Node]:
    """The input in which each of some nodes ends up, where no later branch is taken."""
    targets: dict[Node, Node] = {}
    for node in reversed(nodes):
        if node.op is Op.STORE and node.args[0].is_whole:
            targets[node.args[0].node] = node.detail
        elif node in targets and _joins_a_branch(node):
            targets[node.args[2].node] = targets[node]
    return targets
