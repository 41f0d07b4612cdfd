"""The host's operations on symbols."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from gpude_jit import Symbol
from gpude_jit.graph import Call, Op, current
from gpude_jit.graph.primitives import BOOL, copied

from ..records import Array, Best
from ..stages import Tracer
from ..tree import tree_map
from .operations import HostKernels

T = TypeVar("T")
FEW_NUMBERS = 32  # which take about as long to move as a kernel to call


class HostTracer(Tracer, HostKernels):
    def writable(self, array: Array) -> Array:
        view = array.view
        return array if view.is_whole and view.node.op is not Op.CONSTANT else Symbol(copied(view))

    def matmul(self, a: Array, b: Array) -> Array:
        """By NumPy's own loop, whose choice of a BLAS routine follows the strides."""
        out = self.xp.empty((*a.shape[:-1], b.shape[-1]), a.dtype)
        views = {"out": out.view, "a": a.view, "b": b.view}
        current.get().add(
            Op.KERNEL, (), BOOL, tuple(views.values()), Call("matmul", 0, 0, views, frozenset([out.view.node]))
        )
        return out


class RunTracer(HostTracer):
    """For one run's stage, which is then played for many side by side."""

    def take(self, array: Array, index: Array) -> Array:
        """The kernel is for a few rows of a large array, which then need not change its layout."""
        is_apart = array.view.node.op in (Op.INPUT, Op.EMPTY)
        if is_apart and array.size > FEW_NUMBERS and array.shape[1] > 2 * index.size:
            return super().take(array, index)
        return self.gathered(array, index)

    def score(
        self, values: Array, n_ineq: int, eq_tol: float, power: int = 1, weights: Array | None = None
    ) -> tuple[Array, Array]:
        source = Tracer if values.size <= FEW_NUMBERS else HostKernels
        return source.score(self, values, n_ineq, eq_tol, power, weights)

    def find_best(self, f: Array, violation: Array, counted: Array | None = None) -> Best:
        if f.size > FEW_NUMBERS // 4:
            return super().find_best(f, violation, counted)
        return Tracer.find_best(self, f, violation, counted)

    def when(self, needed: Array, compute: Callable[[], T], otherwise: T) -> T:
        """Each result is a whole array, so that it can be moved out of the branch."""

        def whole(new: Symbol, old: Symbol) -> Symbol:
            return new if new.view == old.view or new.view.is_whole else Symbol(copied(new.view))

        return super().when(needed, lambda: tree_map(whole, compute(), otherwise), otherwise)
