"""The hot operations as kernel launches. The host and the GPU differ only in what `kernels` holds."""

from __future__ import annotations

from math import isqrt
from typing import Any

import numpy as np

from .base import Backend
from .records import (
    BARREN_EVALS,
    BARREN_STEPS,
    ELASTIC,
    QP,
    Array,
    Box,
    Crossover,
    Ledger,
    Plan,
    Repair,
    Report,
    Survey,
)
from .reference import qp as interior_point
from .reference.streams import purpose, quantiles
from .reference.trials import count_views


class CompiledBackend(Backend):
    """Each kernel is called as ``kernel(items, width, *arguments)``; `width` is the work in one item."""

    kernels: Any
    temporaries = 1
    ring = 256
    serial_scan = 1 << 62  # the longest row that one thread reduces by itself

    def uniform(self, key: Array, label: str, n: int) -> Array:
        out = self.xp.empty((key.shape[0], n), dtype=self.dtype)
        self.kernels.uniform(out.size, 2, out, key, purpose(label), n)
        return out

    def scatter(self, key: Array, label: str, n: int, box: Box) -> Array:
        runs, dim = key.shape[0], box.lower.shape[1]
        out = self.xp.empty((runs, n, dim), dtype=self.dtype)
        self.kernels.scatter(runs * n, dim, out, key, purpose(label), n, dim, *box)
        return out

    def normal(self, key: Array, label: str, n: int) -> Array:
        out = self.xp.empty((key.shape[0], n), dtype=self.dtype)
        self.kernels.normal(out.size, 3, out, key, purpose(label), n, quantiles(self))
        return out

    def donors(self, key: Array, label: str, n: int, count: int, archive: int = 0) -> Array:
        runs = key.shape[0]
        out = self.xp.empty((runs, count, n), dtype=self.xp.int64)
        self.kernels.donors(runs * n, count * count, out, key, purpose(label), n, count, archive)
        return out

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
        runs, n, dim = parents.shape
        index, weight, rate = plan
        views = count_views(plan)
        out = self.xp.empty((runs, views * n, dim), dtype=self.dtype)
        extra, extra_rows = (parents, 0) if archive is None else (archive, archive.shape[1])
        self.kernels.trials(
            runs * views * n, dim, out, key, purpose(label), parents, extra, extra_rows, n, dim, views,
            index, index.shape[1], index.shape[2], weight, *weight.shape, rate, *rate.shape,
            box.lower, box.upper, box.lower.shape[0], int(crossover), int(repair),
        )  # fmt: skip
        return out

    def score(
        self, values: Array, n_ineq: int, eq_tol: float, power: int = 1, weights: Array | None = None
    ) -> tuple[Array, Array]:
        outputs, runs, n = values.shape
        f, violation = self.xp.empty((runs, n), dtype=self.dtype), self.xp.empty((runs, n), dtype=self.dtype)
        self.kernels.score(
            runs * n, outputs, f, violation, values, runs, n, outputs - 1, n_ineq, float(eq_tol), power,
            values if weights is None else weights, int(weights is not None),
        )  # fmt: skip
        return f, violation

    def survey(self, f: Array, violation: Array) -> Survey:
        xp = self.xp
        runs, n = f.shape
        parts = 1 if n <= self.serial_scan else isqrt(n)
        best, feasible = xp.empty(runs * parts, dtype=xp.int64), xp.empty(runs * parts, dtype=xp.int64)
        self.kernels.survey(runs * parts, n // parts, best, feasible, f, violation, n, parts)
        if parts == 1:
            return Survey(best, feasible)
        out = Survey(xp.empty(runs, dtype=xp.int64), xp.empty(runs, dtype=xp.int64))
        self.kernels.merge_surveys(runs, parts, *out, best, feasible, f, violation, n, parts)
        return out

    def count_feasible(self, violation: Array) -> Array:
        return self.survey(violation, violation).feasible

    def duel(
        self, f: Array, violation: Array, rival_f: Array, rival_violation: Array, epsilon: Array
    ) -> tuple[Array, Array, Array]:
        xp, shape = self.xp, f.shape
        views = rival_f.shape[1] // shape[1]
        out = xp.empty(shape, dtype=xp.int64), xp.empty(shape, dtype=f.dtype), xp.empty(shape, dtype=f.dtype)
        self.kernels.duel(
            f.size,
            3 * views,
            *out,
            f,
            violation,
            rival_f,
            rival_violation,
            shape[1],
            views,
            epsilon,
            *epsilon.shape,
        )
        return out

    def put_rows(self, x: Array, rivals: Array, view: Array) -> Array:
        runs, n, dim = x.shape
        x = self.writable(x)
        self.kernels.put_rows(runs * n, dim, x, rivals, view, n, dim, rivals.shape[1])
        return x

    def take(self, array: Array, index: Array) -> Array:
        if array.dtype == self.host_dtype:
            kernel = self.kernels.take_reals
        elif array.dtype == np.int64:
            kernel = self.kernels.take_integers
        else:
            return super().take(array, index)
        runs, rows = array.shape[:2]
        out = self.xp.empty(index.shape + array.shape[2:], dtype=array.dtype)
        width = array.size // (runs * rows)
        kernel(index.size, width, out, array, index, index.size // runs, rows, width)
        return out

    def peel(self, f: Array, keep: int) -> Array:
        groups, size = f.shape
        out = self.xp.empty((groups, keep), dtype=self.xp.int64)
        left = self.xp.empty((groups, size), dtype=self.xp.int64)
        self.kernels.peel(groups, size * keep // 4, out, left, f, size, keep)
        return out

    def record(self, ledger: Ledger, report: Report) -> Ledger:
        outputs, runs, n = report.values.shape
        dim = report.x.shape[2]
        self.kernels.record(
            runs, dim + outputs, *ledger, *report, report.converged.shape[0],
            runs, n, dim, outputs, ledger.trace.shape[1], BARREN_EVALS, BARREN_STEPS,
        )  # fmt: skip
        return ledger

    def solve_qp(self, qp: QP, active: Array) -> tuple[Array, Array]:
        xp = self.xp
        m, dim = qp.A.shape[-2:]
        d, multipliers = xp.empty(qp.g.shape, dtype=np.float64), xp.empty(qp.c.shape, dtype=np.float64)
        room = dim * dim + 3 * dim + 2 * m + 10 * (m + dim)
        self.kernels.solve_qp(
            active.size, 10 * dim * dim * (m + dim), d, multipliers, xp.empty((active.size, room), dtype=np.float64),
            room, *qp, active, m, dim, ELASTIC, interior_point.ITERATIONS, interior_point.START_GAP,
            interior_point.END_GAP, interior_point.INFLATION, interior_point.TO_BOUNDARY,
        )  # fmt: skip
        return d, multipliers

    def writable(self, array: Array) -> Array:
        """`array` itself if a kernel can write to it, else a copy."""
        return array if array.flags.c_contiguous else array.copy(order="C")
