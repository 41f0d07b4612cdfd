"""The hot operations as kernel launches. The host and the GPU differ only in what `kernels` holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import Backend
from .records import (
    BARREN_EVALS,
    BARREN_STEPS,
    ELASTIC,
    QP,
    Array,
    Best,
    Box,
    Crossover,
    Ledger,
    Plan,
    Repair,
    Report,
)
from .reference import qp as interior_point
from .reference.streams import purpose, quantiles
from .reference.trials import count_views


class CompiledBackend(Backend):
    """A kernel is called as ``kernel(items, work, **arguments)``, where `work` is the size of one item.

    The keywords' names, order and types are checked against the kernel's declaration.
    """

    kernels: Any
    temporaries = 1
    ring = 256

    def uniform(self, key: Array, label: str, n: int) -> Array:
        out = self.xp.empty((key.shape[0], n), dtype=self.dtype)
        self.kernels.uniform(out.size, 2, out=out, key=key, purpose=purpose(label), n=n)
        return out

    def scatter(self, key: Array, label: str, n: int, box: Box) -> Array:
        runs, dim = key.shape[0], box.lower.shape[1]
        out = self.xp.empty((runs, n, dim), dtype=self.dtype)
        self.kernels.scatter(
            runs * n,
            dim,
            out=out,
            key=key,
            purpose=purpose(label),
            n=n,
            dim=dim,
            lower=box.lower,
            upper=box.upper,
            box_runs=box.lower.shape[0],
        )
        return out

    def normal(self, key: Array, label: str, n: int) -> Array:
        out = self.xp.empty((key.shape[0], n), dtype=self.dtype)
        self.kernels.normal(out.size, 3, out=out, key=key, purpose=purpose(label), n=n, quantiles=quantiles(self))
        return out

    def donors(self, key: Array, label: str, n: int, count: int, archive: int = 0) -> Array:
        runs = key.shape[0]
        out = self.xp.empty((runs, count, n), dtype=self.xp.int64)
        self.kernels.donors(
            runs * n, count * count, out=out, key=key, purpose=purpose(label), n=n, count=count, archive=archive
        )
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
        weight_runs, weight_views, weight_terms, weight_members = weight.shape
        rate_runs, rate_views, rate_members = rate.shape
        self.kernels.trials(
            runs * views * n,
            dim,
            out=out,
            key=key,
            purpose=purpose(label),
            parents=parents,
            archive=parents if archive is None else archive,
            archive_rows=0 if archive is None else archive.shape[1],
            n=n,
            dim=dim,
            views=views,
            index=index,
            index_views=index.shape[1],
            slots=index.shape[2],
            weight=weight,
            weight_runs=weight_runs,
            weight_views=weight_views,
            weight_terms=weight_terms,
            weight_members=weight_members,
            rate=rate,
            rate_runs=rate_runs,
            rate_views=rate_views,
            rate_members=rate_members,
            lower=box.lower,
            upper=box.upper,
            box_runs=box.lower.shape[0],
            crossover=int(crossover),
            repair=int(repair),
        )
        return out

    def score(
        self, values: Array, n_ineq: int, eq_tol: float, power: int = 1, weights: Array | None = None
    ) -> tuple[Array, Array]:
        outputs, runs, n = values.shape
        f, violation = self.xp.empty((runs, n), dtype=self.dtype), self.xp.empty((runs, n), dtype=self.dtype)
        self.kernels.score(
            runs * n,
            outputs,
            f=f,
            violation=violation,
            values=values,
            runs=runs,
            n=n,
            m=outputs - 1,
            n_ineq=n_ineq,
            eq_tol=float(eq_tol),
            power=power,
            weights=values if weights is None else weights,
            weighted=int(weights is not None),
        )
        return f, violation

    def find_best(self, f: Array, violation: Array, counted: Array | None = None) -> Best:
        return self._find_best_in_parts(f, violation, violation if counted is None else counted, 1)

    def _find_best_in_parts(self, f: Array, violation: Array, counted: Array, parts: int) -> Best:
        """Each array of the result is (runs * parts,)."""
        xp, (runs, n), members = self.xp, f.shape, counted.shape[1]
        best, feasible = xp.empty(runs * parts, dtype=xp.int64), xp.empty(runs * parts, dtype=xp.int64)
        self.kernels.find_best(
            runs * parts,
            max(n, members) // parts,
            best=best,
            feasible=feasible,
            f=f,
            violation=violation,
            n=n,
            counted=counted,
            members=members,
            parts=parts,
        )
        return Best(best, feasible)

    def count_feasible(self, violation: Array) -> Array:
        return self.find_best(violation, violation).feasible

    def tournament(
        self, f: Array, violation: Array, rival_f: Array, rival_violation: Array, epsilon: Array
    ) -> tuple[Array, Array, Array]:
        xp, shape = self.xp, f.shape
        views = rival_f.shape[1] // shape[1]
        winner = xp.empty(shape, dtype=xp.int64)
        winner_f, winner_violation = xp.empty(shape, dtype=f.dtype), xp.empty(shape, dtype=f.dtype)
        self.kernels.tournament(
            f.size,
            3 * views,
            winner=winner,
            winner_f=winner_f,
            winner_violation=winner_violation,
            f=f,
            violation=violation,
            rival_f=rival_f,
            rival_violation=rival_violation,
            n=shape[1],
            views=views,
            epsilon=epsilon,
            epsilon_runs=epsilon.shape[0],
            epsilon_members=epsilon.shape[1],
        )
        return winner, winner_f, winner_violation

    def put_rows(self, x: Array, rivals: Array, view: Array) -> Array:
        runs, n, dim = x.shape
        x = self.writable(x)
        self.kernels.put_rows(runs * n, dim, x=x, rivals=rivals, view=view, n=n, dim=dim, rival_rows=rivals.shape[1])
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
        kernel(index.size, width, out=out, source=array, index=index, n=index.size // runs, rows=rows, width=width)
        return out

    def take_joined(self, first: Array, second: Array, index: Array) -> Array:
        (runs, rows, width), n = first.shape, index.shape[1]
        out = self.xp.empty((runs, n, width), dtype=self.dtype)
        sizes = {"first_rows": rows, "second_rows": second.shape[1]}
        self.kernels.take_joined(
            runs * n, width, out=out, one=first, other=second, index=index, n=n, **sizes, width=width
        )
        return out

    def put_column(self, array: Array, position: Array | int, column: Array) -> Array:
        if not isinstance(position, int):
            return super().put_column(array, position, column)
        array[:, position, :] = column.copy()  # which may be part of `array`
        return array

    def record(self, ledger: Ledger, report: Report) -> Ledger:
        outputs, runs, n = report.values.shape
        dim = report.x.shape[2]
        self.kernels.record(
            runs,
            dim + outputs,
            key=ledger.key,
            clock=ledger.clock,
            steps=ledger.steps,
            status=ledger.status,
            best_x=ledger.x,
            best_values=ledger.values,
            summaries=ledger.summary,
            trace=ledger.trace,
            x=report.x,
            values=report.values,
            f=report.f,
            violation=report.violation,
            best=report.best,
            feasible=report.feasible,
            members=report.members,
            converged=report.converged,
            target=report.target,
            converged_runs=report.converged.shape[0],
            runs=runs,
            n=n,
            dim=dim,
            outputs=outputs,
            ring=ledger.trace.shape[1],
            barren_evals=BARREN_EVALS,
            barren_steps=BARREN_STEPS,
        )
        return ledger

    def solve_qp(self, qp: QP, active: Array) -> tuple[Array, Array]:
        xp = self.xp
        m, dim = qp.A.shape[-2:]
        d, multipliers = xp.empty(qp.g.shape, dtype=np.float64), xp.empty(qp.c.shape, dtype=np.float64)
        room = dim * dim + 3 * dim + 2 * m + 10 * (m + dim)
        self.kernels.solve_qp(
            active.size,
            self._work_of_qp(m, dim),
            all_d=d,
            all_multipliers=multipliers,
            scratch=xp.empty((active.size, room), dtype=np.float64),
            room=room,
            all_H=qp.H,
            all_g=qp.g,
            all_A=qp.A,
            all_c=qp.c,
            all_lower=qp.lower,
            all_upper=qp.upper,
            active=active,
            m=m,
            dim=dim,
            elastic=ELASTIC,
            iterations=interior_point.ITERATIONS,
            start_gap=interior_point.START_GAP,
            end_gap=interior_point.END_GAP,
            inflation=interior_point.INFLATION,
            to_boundary=interior_point.TO_BOUNDARY,
        )
        return d, multipliers

    def _work_of_qp(self, m: int, dim: int) -> int:
        return 10 * dim * dim * (m + dim)  # some ten iterations, each of which forms and factorises a matrix

    def writable(self, array: Array) -> Array:
        """`array` itself if a kernel can write to it, else a copy."""
        return array if array.flags.c_contiguous else array.copy(order="C")
