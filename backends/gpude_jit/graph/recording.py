"""A *recording*: the graph of what a user's functions compute for one point."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from . import Node, Op, Shape, View, current, needed
from .primitives import reshape
from .printer import listing


class Recording:
    """Nodes without an axis of points. `inputs` are x (D,) and one instance of each array of data."""

    def __init__(self, inputs: list[Node], nodes: list[Node], result: Node) -> None:
        self.inputs, self.result = inputs, result  # the result holds the outputs, in order
        self.nodes = needed(nodes, [result])
        self.constants = list(dict.fromkeys(v.node for n in self.nodes for v in n.args if v.node.op is Op.CONSTANT))
        self.work = sum(max(node.size, node.args[0].size) for node in self.nodes)  # operations a point
        self.largest = max(max(node.size, node.args[0].size) for node in self.nodes)  # numbers in one array

    def __str__(self) -> str:
        return listing(self.inputs, self.nodes)

    @property
    def eps(self) -> float:
        """Of the coarsest type that it computes with."""
        return max(float(np.finfo(node.dtype).eps) for node in self.nodes if node.dtype.kind == "f")

    @cached_property
    def digest(self) -> bytes:
        """Equal for recordings that compute alike, with equal constants."""
        every = [*self.inputs, *self.constants, *self.nodes]
        number, digest = {node: at for at, node in enumerate(every)}, hashlib.sha256()
        for node in every:
            detail = None if node.op is Op.CONSTANT else node.detail
            args = [(number[view.node], *view[1:]) for view in node.args]
            digest.update(repr((node.op.value, node.shape, node.dtype.str, detail, args)).encode())
            if node.op is Op.CONSTANT:
                digest.update(node.detail.tobytes())
        return digest.digest()

    def over(self, lead: Shape, inputs: Sequence[View]) -> View:
        """Adds it to the open graph for many points. `inputs` are dense but for their `lead` axes, as is the result."""
        made = dict(zip(self.inputs, inputs, strict=True))

        def widened(view: View) -> View:
            whole = made.get(view.node) or View(view.node, lead, (0,) * len(lead), 0)
            strides = (*whole.strides[: len(lead)], *view.strides)
            return View(whole.node, (*lead, *view.shape), strides, whole.offset + view.offset)

        for node in self.nodes:
            detail = node.detail + len(lead) if node.op is Op.CONCAT else node.detail
            made[node] = current.get().add(
                node.op, (*lead, *node.shape), node.dtype, tuple(map(widened, node.args)), detail
            )
            made[node].node.rows = prod(lead)
        return reshape(made[self.result], (*lead, self.result.size))
