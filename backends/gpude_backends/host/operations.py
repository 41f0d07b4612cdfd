"""The hot operations whose kernels are the host's own."""

from __future__ import annotations

import numpy as np

from ..compiled import CompiledBackend
from ..records import Array, Box, Crossover, Plan, Repair
from ..reference.streams import purpose


class HostKernels(CompiledBackend):
    def trials(
        self,
        key: Array,
        label: str,
        parents: Array,
        plan: Plan,
        box: Box,
        crossover: Crossover,
        repair: Repair,
        archive: Array | None = None,
    ) -> Array:
        (runs, n, dim), views, terms = parents.shape, plan.weight.shape[1], plan.index.shape[2] // 2
        is_fan = plan.index.shape[1] == 1 < views and plan.weight.shape == (runs, views, terms, n)
        if not (is_fan and plan.rate.shape == (runs, 1, 1) and crossover == Crossover.BINOMIAL and archive is None):
            return super().trials(key, label, parents, plan, box, crossover, repair, archive)
        out = self.xp.empty((runs, views * n, dim), self.dtype)
        self.kernels.fanned_trials(
            runs * n,
            views * dim,
            out=out,
            key=key,
            purpose=purpose(label),
            parents=parents,
            n=n,
            dim=dim,
            views=views,
            index=plan.index,
            terms=terms,
            weight=plan.weight,
            rate=plan.rate,
            lower=box.lower,
            upper=box.upper,
            box_runs=box.lower.shape[0],
            repair=int(repair),
        )
        return out

    def order(
        self, f: Array, violation: Array | None = None, needed: Array | None = None, keep: int | None = None
    ) -> Array:
        runs, n = f.shape
        keep = n if keep is None else min(keep, n)
        out, scratch = self.xp.empty((runs, keep), np.int64), self.xp.empty((runs, n, 4), np.int64)
        major, keys = (f, 1) if violation is None else (violation, 2)
        self.kernels.order(runs, 16 * n, out=out, scratch=scratch, major=major, minor=f, keys=keys, n=n, keep=keep)
        return out

    def peel(self, f: Array, keep: int, needed: Array | None = None) -> Array:
        groups, size = f.shape
        out, scratch = self.xp.empty((groups, keep), np.int64), self.xp.empty((groups, size), np.int64)
        self.kernels.peel(groups, size * keep // 4, out=out, scratch=scratch, f=f, size=size, keep=keep)
        return out
