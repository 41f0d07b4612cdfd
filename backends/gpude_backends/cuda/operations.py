"""The hot operations whose kernels are a GPU's own."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiled import CompiledBackend
from ..records import Array, Best
from .launch import LARGEST_TEAM, WARP

ROWS_A_TEAM = 2048  # rows: eight a thread, beyond which a second launch costs less than a longer loop
WAYS, LAST_WAYS = 8, 16  # of a merge. Its loads grow with the ways, so the wider one serves only to save a launch.
TERMS_A_THREAD = 128  # of a matrix product: a longer sum is split, or a wide generation would fall to a few threads
LARGEST_PEELED = 32 * WARP  # a lane has a bit for each of its points


class DeviceKernels(CompiledBackend):
    def find_best(self, f: Array, violation: Array, counted: Array | None = None) -> Best:
        counted, (runs, n) = violation if counted is None else counted, f.shape
        longest = max(n, counted.shape[1])
        parts = 1 if longest <= 2 * ROWS_A_TEAM else -(-longest // ROWS_A_TEAM)
        found = self._find_best_in_parts(f, violation, counted, parts)
        if parts == 1:
            return found
        best, feasible = self.xp.empty(runs, dtype=np.int64), self.xp.empty(runs, dtype=np.int64)
        self.kernels.merge_best(
            runs,
            parts,
            best=best,
            feasible=feasible,
            leaders=found.row,
            counts=found.feasible,
            f=f,
            violation=violation,
            n=n,
            parts=parts,
        )
        return Best(best, feasible)

    def _flags(self, needed: Array | None, rows: int) -> dict[str, Any]:
        """The arguments that let a kernel skip rows."""
        if needed is None:
            return {"needed": self.keep("no flags", lambda: self.xp.empty(1, dtype=np.bool_)), "rows_a_flag": 0}
        return {"needed": needed, "rows_a_flag": rows // needed.size}

    def order(
        self, f: Array, violation: Array | None = None, needed: Array | None = None, keep: int | None = None
    ) -> Array:
        xp, (runs, n), length = self.xp, f.shape, LARGEST_TEAM
        out, tiles = xp.empty((runs, n), dtype=np.int64), -(-n // length)
        entries, spare = (xp.empty((runs, 3, n), dtype=np.int64) if tiles > few else out for few in (1, LAST_WAYS))
        major, sizes = f if violation is None else violation, {"keys": 1 if violation is None else 2, "n": n}
        flags = self._flags(needed, runs)
        self.kernels.sort_tiles(
            runs * tiles, n, out=out, sorted=entries, major=major, minor=f, **sizes, tiles=tiles, **flags
        )
        while length < n:
            ways = LAST_WAYS if WAYS * length < n <= LAST_WAYS * length else WAYS
            self.kernels.merge_tiles(
                f.size, 1, out=out, merged=spare, sorted=entries, **sizes, length=length, ways=ways, **flags
            )
            entries, spare, length = spare, entries, length * ways
        return out if keep is None else out[:, :keep]

    def peel(self, f: Array, keep: int, needed: Array | None = None) -> Array:
        groups, size = f.shape
        assert size <= LARGEST_PEELED
        out = self.xp.empty((groups, keep), dtype=np.int64)
        self.kernels.peel(groups, WARP, out=out, f=f, size=size, keep=keep, **self._flags(needed, groups))
        return out

    def matmul(self, a: Array, b: Array) -> Array:
        (*lead, n, inner), m = a.shape, b.shape[-1]
        parts = -(-inner // max(TERMS_A_THREAD, n, m))  # so that the partial sums take no more room than a factor
        out = self.xp.empty((*lead, parts, n, m), dtype=a.dtype)
        self.kernels.matmul(out.size, 1, out=out, a=a, b=b, n=n, inner=inner, m=m, parts=parts)
        return out[..., 0, :, :] if parts == 1 else out.sum(axis=-3)

    def _work_of_qp(self, m: int, dim: int) -> int:
        return dim  # a thread a column
