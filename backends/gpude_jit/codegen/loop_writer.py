"""Writes the C statements of a recording with loops, for several points side by side: a *lane* each.

A time step waits on the last one's result, so a processor's vectors are best filled with different points. A node that
is the same for all points is *uniform*, and is computed once. Within a group, values stay in variables.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import groupby

import numpy as np

from ..graph import Node, Op, Shape, View
from ..graph.homes import homes
from ..graph.loops import Loop, nested, read_by
from ..graph.recording import Recording
from ..graph.views import sliced
from .expressions import c_type, conversion, expression, literal
from .groups import WRITES, elements, groups, written

Counters = Sequence[str]  # one for each axis
ELEMENTWISE = Op.MAP, Op.GATHER, *WRITES


def position(view: View, counters: Counters, further: str = "") -> str:
    terms = [f"{name} * {step}" for name, step in zip(counters, view.strides, strict=True) if step]
    return " + ".join([str(view.offset), *terms, *[further] * bool(further)])


class LoopWriter(ABC):
    """A subclass says where arrays lie, and what the lanes are."""

    on_host: bool

    def __init__(self, recording: Recording) -> None:
        self.recording, self.lines, self._homes = recording, list[str](), homes(recording.nodes)
        self._names = 0
        self._readers: dict[Node, set[Node]] = {node: set() for node in recording.nodes}
        for node in recording.nodes:
            for view in node.args:
                self._readers.setdefault(view.node, set()).add(node)

    def home(self, node: Node) -> Node:
        return self._homes.get(node, node)

    def name(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    @abstractmethod
    def is_uniform(self, node: Node) -> bool: ...

    @abstractmethod
    def element(self, node: Node, at: str) -> str:
        """Names that place, in the present lane."""

    @abstractmethod
    def lanes(self, node: Node) -> AbstractContextManager[object]:
        """Within this, statements are for each lane of `node`."""

    @abstractmethod
    def unless_wanted(self, loop: Loop) -> None:
        """Writes what leaves `loop` at the start of a turn."""

    def kind(self, node: Node) -> Hashable:
        """See `groups`."""
        return self.is_uniform(written(node)) if node.op in ELEMENTWISE else None

    def variable_type(self, dtype: np.dtype) -> str:
        return c_type(dtype)

    def statements(self) -> list[str]:
        self._write(nested(self.recording.nodes))
        return self.lines

    def _write(self, entries: Sequence[Node | Loop]) -> None:
        for is_loop, stretch in groupby(entries, lambda entry: isinstance(entry, Loop)):
            if is_loop:
                for loop in stretch:
                    self.loop(loop)  # type: ignore[arg-type]
                continue
            nodes = [node for node in stretch if isinstance(node, Node) and node.op not in (Op.CARRY, Op.RESULT)]
            nodes = [n for n in nodes if n.op is not Op.NEXT or self.home(n.args[0].node) is not self.home(written(n))]
            # What is uniform reads nothing else, so it can go first, where it splits no group.
            nodes.sort(key=lambda node: node.op is Op.NEXT or not self.is_uniform(node))
            for group in groups(nodes, self.home, self.kind):
                self.group(group)

    def loop(self, loop: Loop) -> None:
        counter = self.element(loop.counter, "0")
        with self.block(f"for ({counter} = 0; {counter} < {loop.turns}; {counter}++)"):
            self.unless_wanted(loop)
            self._write([*loop.body, *loop.nexts])

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.lines.append(f"{head} {{")
        yield
        self.lines.append("}")

    @contextmanager
    def along(self, length: int, first: int = 0) -> Iterator[str]:
        name = self.name("j")
        with self.block(f"for (int {name} = {first}; {name} < {length}; {name}++)"):
            yield name

    @contextmanager
    def over(self, shape: Shape) -> Iterator[list[str]]:
        with ExitStack() as nest:
            nest.enter_context(self.block(""))
            yield [nest.enter_context(self.along(length)) if length > 1 else "0" for length in shape]

    def variable(self, dtype: np.dtype, text: str) -> str:
        name = self.name("v")
        self.lines.append(f"const {self.variable_type(dtype)} {name} = {text};")
        return name

    def read(self, view: View, counters: Counters, further: str = "") -> str:
        if view.node.op is Op.CONSTANT and not further and not any(view.strides):
            return literal(view.node.detail.reshape(-1)[view.offset])
        return self.variable(view.dtype, self.element(view.node, position(view, counters, further)))

    def store(self, view: View, counters: Counters, value: str, further: str = "") -> None:
        self.lines.append(f"{self.element(view.node, position(view, counters, further))} = {value};")

    def mapped(self, node: Node, operands: list[str]) -> str:
        source = node.args[-1].dtype
        if node.detail == "copy":
            return conversion(source, node.dtype, operands[0])
        return expression(node.detail, source, operands, self.on_host)

    def group(self, nodes: list[Node]) -> None:
        first = nodes[0]
        if first.op is Op.CONCAT:
            return self._concat(first)
        if first.op not in ELEMENTWISE:
            return self.fold(first)
        values, members = dict[Node, str](), set(nodes)
        with self.over(elements(first)) as counters, self.lanes(written(first)):
            for node in nodes:
                self._element(node, counters, values, not self._readers[node] <= members or self._is_held(node))

    def _element(self, node: Node, counters: Counters, values: dict[Node, str], is_kept: bool) -> None:
        def read(view: View) -> str:
            return values[view.node] if view.node in values and view.is_whole else self.read(view, counters)

        if node.op is Op.NEXT:
            return self.store(node.args[1], counters, read(node.args[0]))
        if node.op is Op.MAP:
            value = self.mapped(node, list(map(read, read_by(node))))
        else:
            further = f"{read(node.args[1])} * {node.detail.step}"
            if node.op is Op.UPDATE:
                return self.store(node.args[0], counters, read(node.args[2]), further)
            value = self.read(node.args[0], counters, further)
        values[node] = self.variable(node.dtype, value)
        if is_kept:
            self.store(node.whole(), counters, values[node])

    def _is_held(self, node: Node) -> bool:
        """Whether its memory is needed, even if only its own group reads it."""
        return node is self.recording.result or any(
            view.node is node and (not view.is_whole or (at == 0 and reader.op in (Op.GATHER, Op.UPDATE)))
            for reader in self._readers[node]
            for at, view in enumerate(reader.args)
        )

    def _concat(self, node: Node) -> None:
        start = 0
        for piece in node.args:
            place = sliced(node.whole(), node.detail, start, start := start + piece.shape[node.detail])
            with self.over(piece.shape) as counters, self.lanes(node):
                self.store(place, counters, self.read(piece, counters))

    def fold(self, node: Node) -> None:
        """A REDUCE or a SCAN, in order."""
        terms, out, is_scan = node.args[0], node.whole(), node.op is Op.SCAN
        name = node.detail if is_scan else node.detail.name
        leader = Node(Op.EMPTY, (), terms.dtype).whole()  # the term that an argmax has found

        with self.over(terms.shape[:-1]) as outer:

            def place(k: str) -> Counters:
                return [*outer, k] if is_scan else outer

            with self.lanes(node):
                first = self.read(terms, [*outer, "0"])
                if name.startswith("arg"):
                    self.store(leader, [], first)
                    first = "0"
                elif name == "add" and not is_scan:  # from +0, as NumPy's
                    first = expression(name, terms.dtype, ["0", first], self.on_host)
                self.store(out, place("0"), first)
            with self.along(terms.shape[-1], 1) as k, self.lanes(node):
                so_far, new = self.read(out, place(f"({k} - 1)")), self.read(terms, [*outer, k])
                if name.startswith("arg"):  # the first NaN wins
                    best, relation = self.read(leader, []), "<=" if name == "argmax" else ">="
                    wins = self.variable(np.dtype(bool), f"({best} == {best}) & !({new} {relation} {best})")
                    self.store(leader, [], f"{wins} ? {new} : {best}")
                    self.store(out, outer, f"{wins} ? {k} : {so_far}")
                else:
                    self.store(out, place(k), expression(name, terms.dtype, [so_far, new], self.on_host))
