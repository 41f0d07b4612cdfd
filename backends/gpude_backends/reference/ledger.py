"""The best point so far, the evaluation count and the stops, after one step."""

from __future__ import annotations

from math import inf

import numpy as np

from ..arrays import Arrays
from ..records import BARREN_EVALS, BARREN_STEPS, CONVERGED, NO_FINITE_VALUE, RUNNING, TARGET, Ledger, Report
from .streams import GOLDEN


def record(ops: Arrays, ledger: Ledger, report: Report) -> Ledger:
    """The ledger after `report`. `ledger` is donated."""
    xp = ops.xp
    runs, n = report.f.shape
    row = ops.arange(runs) * n + report.best
    f, violation = (xp.astype(ops.take(a, report.best), xp.float64) for a in (report.f, report.violation))
    values = xp.take(xp.reshape(report.values, (-1, runs * n)), row, axis=1).T

    live = ledger.status == RUNNING
    nfev, best_f, least = (ledger.summary[:, column] for column in range(3))
    better = live & ((ledger.clock == 0) | (violation < least) | ((violation == least) & (f < best_f)))
    nfev, best_f, least = nfev + n, xp.where(better, f, best_f), xp.where(better, violation, least)
    share = xp.astype(report.feasible, xp.float64) / report.members
    summary = xp.where(live[:, None], xp.stack([nfev, best_f, least, share], axis=1), ledger.summary)

    barren = (least == inf) & (nfev >= BARREN_EVALS) & (ledger.clock + 1 >= BARREN_STEPS)
    status = xp.where(live & barren, NO_FINITE_VALUE, ledger.status)
    status = xp.where(live & report.converged & (least < inf), CONVERGED, status)
    status = xp.where(live & (least == 0) & (best_f <= report.target), TARGET, status)
    return Ledger(
        key=ledger.key + GOLDEN,
        clock=ledger.clock + 1,
        steps=ledger.steps + xp.astype(live, xp.int64),
        status=status,
        x=xp.where(better[:, None], ops.take(report.x, report.best), ledger.x),
        values=xp.where(better[:, None], values, ledger.values),
        summary=summary,
        trace=ops.put_column(ledger.trace, ledger.clock[0] % ledger.trace.shape[1], summary),
    )


def wait_until(ledger: Ledger, clock: int) -> None:
    """Does on the host, for the runs that have stopped, what `record` would have done in the steps that they missed."""
    late, ring = np.flatnonzero(ledger.clock < clock), ledger.trace.shape[1]
    missed = clock - ledger.clock[late]
    is_missed = (np.arange(ring) - ledger.clock[late, None]) % ring < missed[:, None]
    ledger.trace[late] = np.where(is_missed[:, :, None], ledger.summary[late, None], ledger.trace[late])
    ledger.key[late] += missed * GOLDEN
    ledger.clock[late] = clock
