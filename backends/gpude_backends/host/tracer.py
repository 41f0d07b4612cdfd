"""The host's operations on symbols."""

from __future__ import annotations

from gpude_jit import Symbol
from gpude_jit.graph import Call, Op, current
from gpude_jit.graph.primitives import BOOL, copied

from ..records import Array
from ..stages import Tracer
from .operations import HostKernels


class HostTracer(Tracer, HostKernels):
    def writable(self, array: Array) -> Array:
        view = array.view
        return array if view.is_whole and view.node.op is not Op.CONSTANT else Symbol(copied(view))

    def matmul(self, a: Array, b: Array) -> Array:
        """By NumPy's own loop, whose choice of a BLAS routine follows the strides."""
        out = self.xp.empty((*a.shape[:2], b.shape[2]), a.dtype)
        views = {"out": out.view, "a": a.view, "b": b.view}
        current.get().add(
            Op.KERNEL, (), BOOL, tuple(views.values()), Call("matmul", 0, 0, views, frozenset([out.view.node]))
        )
        return out
