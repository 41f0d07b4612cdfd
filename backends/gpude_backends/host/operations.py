"""The hot operations whose kernels are the host's own."""

from __future__ import annotations

import numpy as np

from ..compiled import CompiledBackend
from ..records import Array


class HostKernels(CompiledBackend):
    def order(self, f: Array, violation: Array | None = None, needed: Array | None = None) -> Array:
        runs, n = f.shape
        out, scratch = self.xp.empty((runs, n), np.int64), self.xp.empty((runs, n, 4), np.int64)
        major, keys = (f, 1) if violation is None else (violation, 2)
        self.kernels.order(runs, 16 * n, out=out, scratch=scratch, major=major, minor=f, keys=keys, n=n)
        return out

    def peel(self, f: Array, keep: int, needed: Array | None = None) -> Array:
        groups, size = f.shape
        out, scratch = self.xp.empty((groups, keep), np.int64), self.xp.empty((groups, size), np.int64)
        self.kernels.peel(groups, size * keep // 4, out=out, scratch=scratch, f=f, size=size, keep=keep)
        return out
