"""The hot operations whose kernels are the host's own."""

from __future__ import annotations

import numpy as np

from ..compiled import CompiledBackend
from ..records import Array


class HostKernels(CompiledBackend):
    def order(
        self, f: Array, violation: Array | None = None, needed: Array | None = None, keep: int | None = None
    ) -> Array:
        runs, n = f.shape
        keep = n if keep is None else min(keep, n)
        out, scratch = self.xp.empty((runs, keep), np.int64), self.xp.empty((runs, n, 4), np.int64)
        major, keys = (f, 1) if violation is None else (violation, 2)
        self.kernels.order(runs, 16 * n, out=out, scratch=scratch, major=major, minor=f, keys=keys, n=n, keep=keep)
        return out

    def take_joined(self, first: Array, second: Array, index: Array) -> Array:
        (runs, rows, width), n = first.shape, index.shape[1]
        out, sizes = self.xp.empty((runs, n, width), self.dtype), {"first_rows": rows, "second_rows": second.shape[1]}
        self.kernels.take_joined(
            runs * n, width, out=out, one=first, other=second, index=index, n=n, **sizes, width=width
        )
        return out

    def peel(self, f: Array, keep: int, needed: Array | None = None) -> Array:
        groups, size = f.shape
        out, scratch = self.xp.empty((groups, keep), np.int64), self.xp.empty((groups, size), np.int64)
        self.kernels.peel(groups, size * keep // 4, out=out, scratch=scratch, f=f, size=size, keep=keep)
        return out
