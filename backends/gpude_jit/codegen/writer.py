"""Writes the C statements with which one thread computes one item of a group of nodes.

An item is an equal share of each node, called its *cell*: for a user's function, what belongs to one point. An
element is computed where it is read, unless it would then be computed twice. Such a node is *kept*, in a local array.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import accumulate
from math import prod
from operator import mul

import numpy as np

from ..graph import Node, Op, Shape, View
from ..graph.views import coalesced
from .expressions import c_type, conversion, expression, literal
from .indices import Index

ZERO = Index()
DEEPEST = 40  # nodes computed within one another, each of which takes a few of Python's frames here


def leading_axes(shape: Shape, items: int) -> int | None:
    """How many of the first axes count `items` items."""
    counts = [1, *accumulate(shape, mul)]
    return counts.index(items) if items in counts else None


class Writer:
    """For one group. A subclass says how the host or a GPU does the few things in which they differ."""

    on_host: bool
    largest_kept = 1 << 62  # beyond this many elements in a cell, an element-wise node is computed again instead
    index_type = "long long"

    def __init__(
        self, nodes: Sequence[Node], items: int, exported: Collection[Node], element: Callable[[Node, Index], str]
    ) -> None:
        """`element` names a place in an array outside the group: one that it reads, or one that is `exported`."""
        self.nodes, self.items, self.exported, self.element = nodes, items, exported, element
        self.lines: list[str] = []
        self.item = Index.of("item", items)
        self._own = set(nodes)
        self._arrays: dict[Node, str] = {}
        self._scopes: list[dict[Hashable, str]] = [{}]  # the variable that holds each value, for each open block
        self._names = 0

    def statements(self) -> list[str]:
        """Stores come last, so that no load has to wait behind one."""
        kept = self._kept()
        for node in self.nodes:
            if node.op is Op.STORE:
                continue
            if self.cell(node) == 1:
                self.value(node, ZERO)
            elif node in kept and self.cell(node) > self.largest_kept and node in self.exported:
                self.fill(node, lambda at, node=node: self._outside(node, at))  # type: ignore[misc]
                self._own.remove(node)
            elif node in kept:
                array = self.array(node.dtype, self.cell(node))
                self.fill_array(node, array)
                self._arrays[node] = array
        for node in self.nodes:
            if node.op is Op.STORE:
                self._store(node)
            elif node in self.exported and node in self._own:
                with self.loop(self.cell(node)) as at:
                    self.lines.append(f"{self._outside(node, at)} = {self.value(node, at)};")
        return self.lines

    def _kept(self) -> set[Node]:
        """A node is read at one *site* if all its readers ask for the same element in the same turn of a loop."""
        sites: dict[Node, set[Hashable]] = defaultdict(set)
        depths: dict[Node, int] = defaultdict(int)
        kept: set[Node] = set()
        for node in reversed(self.nodes):
            is_shared = len(sites[node]) > 1 or None in sites[node]
            is_cheaper_again = self.cell(node) > self.largest_kept and node.op in (Op.MAP, Op.GATHER)
            site: Hashable = node
            must_be_kept = node in self.exported or self.needs_array(node) or depths[node] > DEEPEST
            if must_be_kept or (is_shared and not is_cheaper_again):
                kept.add(node)
            elif len(sites[node]) == 1:
                (site,) = sites[node]
            for position, view in enumerate(node.args):
                lead = self.lead(node)
                repeats = any(
                    n > 1 and not step for n, step in zip(view.shape[lead:], view.strides[lead:], strict=True)
                )
                if repeats or (node.op is Op.GATHER and position == 0):
                    sites[view.node].add(None)
                elif node.op in (Op.MAP, Op.GATHER) and view.is_whole:
                    sites[view.node].add(site)
                else:
                    sites[view.node].add((node, position))
                depths[view.node] = max(
                    depths[view.node], 1 if node in kept or self.cell(node) == 1 else depths[node] + 1
                )
        return kept

    def needs_array(self, node: Node) -> bool:
        return node.op in (Op.SCAN, Op.CONCAT)

    def cell(self, node: Node) -> int:
        return node.size // self.items

    def lead(self, node: Node) -> int:
        return leading_axes(node.shape, self.items) or 0

    # Names, blocks and positions

    def name(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def array(self, dtype: np.dtype, size: int) -> str:
        name = self.name("a")
        self.lines.append(f"{c_type(dtype)} {name}[{size}];")
        return name

    def variable(self, kind: str, text: str) -> str:
        name = self.name("v")
        self.lines.append(f"{kind} {name} = {text};")
        return name

    def _once(self, key: Hashable, make: Callable[[], str]) -> str:
        for scope in self._scopes:
            if key in scope:
                return scope[key]
        found = self._scopes[-1][key] = make()
        return found

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.lines.append(f"{head} {{")
        self._scopes.append({})
        yield
        self._scopes.pop()
        self.lines.append("}")

    @contextmanager
    def loop(self, length: int) -> Iterator[Index]:
        if length == 1:
            yield ZERO
            return
        name = self.name("j")
        with self.block(f"for ({self.index_type} {name} = 0; {name} < {length}; {name}++)"):
            yield Index.of(name, length)

    @contextmanager
    def loops(self, shape: Shape) -> Iterator[Index]:
        """Gives the position in C order."""
        with ExitStack() as nest:
            at = ZERO
            for length in shape:
                at = nest.enter_context(self.loop(length)).plus(at, length)
            yield at

    def _divided(self, index: Index, divisor: int, limit: int) -> tuple[Index, Index]:
        """Of an index below `limit`."""
        if limit <= divisor:
            return ZERO, index
        if exact := index.divided(divisor):
            return exact
        kind = self.index_type
        whole = self._once((index, divisor), lambda: self.variable(kind, f"(unsigned {kind})({index}) / {divisor}"))
        rest = self._once((index, -divisor), lambda: self.variable(kind, f"{index} - {whole} * {divisor}"))
        return Index.of(whole, -(-limit // divisor)), Index.of(rest, divisor)

    def _offset(self, shape: Shape, strides: Shape, position: Index) -> Index:
        offset, limit = ZERO, prod(shape)
        for length, (stride,) in reversed(coalesced(shape, strides) if any(strides) else []):
            position, along = self._divided(position, length, limit)
            offset, limit = offset.plus(along, stride), limit // length
        return offset

    def _outside(self, node: Node, at: Index) -> str:
        return self.element(node, at.plus(self.item, self.cell(node)))

    # Values

    def read(self, view: View, lead: int, at: Index, item: Index | None = None, further: Index = ZERO) -> str:
        """Element `at` of an item's cell of `view`."""
        node = view.node
        if node.is_literal:
            return literal(node.detail)
        offset = Index(view.offset).plus(self._offset(view.shape[lead:], view.strides[lead:], at)).plus(further)
        if node in self._own:
            return self.value(node, offset)
        offset = offset.plus(self._offset(view.shape[:lead], view.strides[:lead], self.item if item is None else item))
        if node.op is Op.CONSTANT and not offset.terms:
            return literal(node.detail.reshape(-1)[offset.start])
        return self._once(
            (node, "outside", offset), lambda: self.variable(c_type(node.dtype), self.element(node, offset))
        )

    def value(self, node: Node, at: Index) -> str:
        if node in self._arrays:
            return self._once((node, at), lambda: self.variable(c_type(node.dtype), f"{self._arrays[node]}[{at}]"))
        return self._once((node, at), lambda: self.compute(node, at))

    def compute(self, node: Node, at: Index) -> str:
        lead, kind = self.lead(node), c_type(node.dtype)
        if node.op is Op.REDUCE:
            return self.reduce(node, at)
        if node.op is Op.CONCAT:
            return self._piece(node, at)
        if node.op is Op.GATHER:
            index = self.variable(self.index_type, self.read(node.args[1], lead, at))
            further = ZERO.plus(Index.of(index, node.detail.count), node.detail.step)
            return self.read(node.args[0], lead, at, further=further)
        operands, source = [self.read(view, lead, at) for view in node.args], node.args[-1].dtype
        if node.detail == "copy":
            return (
                operands[0]
                if source == node.dtype
                else self.variable(kind, conversion(source, node.dtype, operands[0]))
            )
        return self.variable(kind, expression(node.detail, source, operands, self.on_host))

    def term(self, node: Node, at: Index, k: Index) -> str:
        """Term `k` of the sum or scan whose position along the other axes is `at`."""
        return self.read(node.args[0], self.lead(node), k.plus(at, node.args[0].shape[-1]))

    def reduce(self, node: Node, at: Index) -> str:
        name, dtype, n = node.detail.name, node.args[0].dtype, node.args[0].shape[-1]
        if name == "add":  # from +0, as NumPy's
            total = self.variable(c_type(dtype), "0")
            with self.loop(n) as k:
                self.lines.append(
                    f"{total} = {expression(name, dtype, [total, self.term(node, at, k)], self.on_host)};"
                )
            return total
        so_far = self.variable(c_type(dtype), self.term(node, at, ZERO))
        found = self.variable("long long", "0") if name.startswith("arg") else so_far
        with self.loop(n - 1) as k:
            new = self.term(node, at, k.plus(Index(1)))
            if name.startswith("arg"):  # the first NaN wins
                relation = "<=" if name == "argmax" else ">="
                wins = self.variable("int", f"({so_far} == {so_far}) & !({new} {relation} {so_far})")
                self.lines.append(f"{found} = {wins} ? {k} + 1 : {found}, {so_far} = {wins} ? {new} : {so_far};")
            else:
                self.lines.append(f"{so_far} = {expression(name, dtype, [so_far, new], self.on_host)};")
        return found

    def _piece(self, node: Node, at: Index) -> str:
        """One element of a concatenation whose cell is that element, so that the item decides the piece."""
        axis, lead = node.detail, len(node.shape)
        inner = prod(node.shape[axis + 1 :])
        outer, within = self._divided(self.item, inner * node.shape[axis], node.size)
        found, start = self.variable(c_type(node.dtype), "0"), 0
        for piece in node.args:
            length = piece.shape[axis] * inner
            with self.block(f"{'else ' * bool(start)}if ({within} < {start + length})"):
                own = Index.of(self.variable(self.index_type, f"{within} - {start}"), length)
                self.lines.append(f"{found} = {self.read(piece, lead, at, own.plus(outer, length))};")
            start += length
        return found

    def fill_array(self, node: Node, array: str) -> None:
        self.fill(node, lambda at: f"{array}[{at}]")

    def fill(self, node: Node, place: Callable[[Index], str]) -> None:
        lead = self.lead(node)
        if node.op is Op.SCAN:
            with self.loops(node.shape[lead:-1]) as at:
                so_far, n = self.variable(c_type(node.dtype), self.term(node, at, ZERO)), node.shape[-1]
                self.lines.append(f"{place(ZERO.plus(at, n))} = {so_far};")
                with self.loop(n - 1) as k:
                    k = k.plus(Index(1))
                    text = expression(node.detail, node.dtype, [so_far, self.term(node, at, k)], self.on_host)
                    self.lines.append(f"{place(k.plus(at, n))} = {so_far} = {text};")
        elif node.op is Op.CONCAT:
            start, inner = 0, prod(node.shape[node.detail + 1 :])
            for piece in node.args:
                length = piece.shape[node.detail] * inner
                with self.loops(piece.shape[lead : node.detail]) as outer, self.loops(piece.shape[node.detail :]) as at:
                    value = self.read(piece, lead, at.plus(outer, length))
                    self.lines.append(
                        f"{place(Index(start).plus(at).plus(outer, node.shape[node.detail] * inner))} = {value};"
                    )
                start += length
        else:
            with self.loops(node.shape[lead:]) as at:
                self.lines.append(f"{place(at)} = {self.compute(node, at)};")

    def _store(self, node: Node) -> None:
        value, *conditions = node.args
        lead = self.lead(node)
        with ExitStack() as nest:
            for condition in conditions:
                nest.enter_context(self.block(f"if ({self.read(condition, lead, ZERO)})"))
            self.lines.append(f"{self._outside(node.detail, ZERO)} = {self.read(value, lead, ZERO)};")
