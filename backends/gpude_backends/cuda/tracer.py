"""A GPU's operations on symbols. Most are the reference's own array code, which then fuses with its neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from gpude_jit import Symbol
from gpude_jit.graph import Graph, Node, Op, Shape, View, current
from gpude_jit.graph.primitives import concat, reduce, reshape
from gpude_jit.graph.views import indexed, sliced

from ..kernels import parameters
from ..records import QP, Array, Best
from ..stages import Tracer
from .operations import DeviceKernels

LONGEST_LOOP, CHUNK = 64, 16  # terms of a reduction that one thread takes; a longer one becomes a tree of chunks
ENOUGH_THREADS = 2048  # results of a reduction in one run, which need no tree to fill the GPU
LARGEST_PRODUCT = 1 << 16  # terms of a matrix product that is fused


class _TreeGraph(Graph):
    """The order of a sum depends on one run's shapes alone, so that a run rounds alike in any batch."""

    def add(self, op: Op, shape: Shape, dtype: np.dtype, args: tuple[View, ...] = (), detail: Any = None) -> View:
        n = args[0].shape[-1] if op is Op.REDUCE and not self.is_replaying else 0
        if n <= LONGEST_LOOP or detail.name.startswith("arg") or prod(shape[1:]) >= ENOUGH_THREADS:
            return super().add(op, shape, dtype, args, detail)
        terms, last = args[0], len(shape)
        while (n := terms.shape[-1]) > CHUNK:  # the last levels share one block, where a barrier costs less than a loop
            whole = n - n % CHUNK
            parts = [reshape(sliced(terms, last, 0, whole), (*shape, n // CHUNK, CHUNK))]
            parts += [indexed(sliced(terms, last, whole, n), (..., None, slice(None)))] if whole < n else []
            terms = concat([reduce(detail.name, part, [last + 1]) for part in parts], last)
        return reduce(detail.name, terms, [last])

    is_replaying = False  # a user's recording, whose every point stays with one thread


class _Written(Tracer, DeviceKernels):
    """The written kernels."""


class DeviceTracer(Tracer):
    def __init__(self, dtype: str) -> None:
        super().__init__(dtype, parameters)
        self._kernel_ops = _Written(dtype, parameters)
        self.written_operations: set[str] = set()

    def _written(self, operation: str, *arguments: Any) -> Any:
        self.written_operations.add(operation)
        return getattr(self._kernel_ops, operation)(*arguments)

    def graph(self) -> Graph:
        return _TreeGraph(shares=True)

    def replay(self, recording: Any, lead: Shape, inputs: Sequence[View]) -> View:
        graph: Any = current.get()
        graph.is_replaying = True
        result = recording.over(lead, inputs)
        graph.is_replaying = False
        return result

    def take(self, array: Array, index: Array) -> Array:
        return self.gathered(array, index)

    def _live(self, needed: Array | None) -> Array | None:
        """`needed`, and false wherever an enclosing `when` skips: a written kernel is launched all the same."""
        graph = current.get()
        flags: tuple[Node, ...] = graph.guards
        with graph.guarded(()):
            for flag in flags:
                needed = Symbol(flag.whole()) if needed is None else needed & Symbol(flag.whole())
        return needed

    def find_best(self, f: Array, violation: Array, counted: Array | None = None) -> Best:
        if f.shape[1] <= LONGEST_LOOP:
            return super().find_best(f, violation, counted)
        return self._written("find_best", f, violation, counted)

    def order(
        self, f: Array, violation: Array | None = None, needed: Array | None = None, keep: int | None = None
    ) -> Array:
        return self._written("order", f, violation, self._live(needed), keep)

    def peel(self, f: Array, keep: int, needed: Array | None = None) -> Array:
        return self._written("peel", f, keep, self._live(needed))

    def solve_qp(self, qp: QP, active: Array) -> tuple[Array, Array]:
        return self._written("solve_qp", qp, self._live(active))

    def matmul(self, a: Array, b: Array) -> Array:
        if prod(a.shape[1:]) * b.shape[-1] > LARGEST_PRODUCT:
            return self._written("matmul", a, b)
        return (a[..., None, :] * b.mT[..., None, :, :]).sum(axis=-1)
