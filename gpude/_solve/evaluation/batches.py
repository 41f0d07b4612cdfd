"""Gives each batch of a solve its values, and keeps count of the points that failed or were already known."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np

from gpude_backends.records import Array
from gpude_problems.starts import Starts

from ..._report.text import printable
from ..._system.callers import warn_caller
from ...algorithms import Auto
from ..state import SolveState
from .failures import HOPELESS
from .first_sample import Findings, Span, evaluate_first_sample
from .recall import Recall
from .route import AsWritten, Route

MOST_FAILING_POINTS = 1000  # of first samples. A function that works in 0.3% of the box is then found 19 times in 20.
SHUT = (
    "no point was found that meets the constraints with keep_feasible=True, so nothing else could be called; check "
    "that they can be met within the bounds, or give such a point as x0"
)


class Evaluated(NamedTuple):
    values: Array  # (outputs, runs, rows)
    failures: np.ndarray | None  # (runs,)
    beside: np.ndarray | None  # as `SolveState.tell` takes it


class Batches:
    """`open_gates` finds points that meet the constraints with `keep_feasible`."""

    def __init__(self, solve: SolveState, recall: Recall | None, open_gates: Callable[[], Starts]) -> None:
        self.solve, self.recall, self._open_gates = solve, recall, open_gates
        self._first_error: Exception | None = None

    def span(self, written: AsWritten, repeated: int | None = None) -> Span:
        return partial(self.recall.span, written, repeated=repeated) if self.recall else written.span

    def consult_table(self, written: AsWritten) -> None:
        """Before all else."""
        solve, recall = self.solve, self.recall
        if recall is None:
            return
        recall.check(written)
        if solve.clock:
            recall.is_noisy |= solve.noisy
        elif seeds := recall.seeds():
            solve.draw_again(seeds)

    def later(self, route: Route, x: Array) -> Evaluated:
        """Any batch but the first."""
        live, recall, written = self.solve.live, self.recall, route.written
        if recall:
            recall.take_uncounted()  # those of a check
            recall.is_noisy = self.solve.noisy or self.solve.guests is not None
            # Equal values are the rule on a discrete space, and no sign that the first sample's check was blind.
            recall.may_repeat = self.solve.repeats is not None and self.solve.stepper.shape.continuous > 0
        values = recall.values(written, x, live) if recall else route.values(x, live)
        failures = self._failures(written, x.shape[1]) if written.failed else None
        return Evaluated(values, failures, -recall.take_uncounted() if recall else None)

    def first(self, written: AsWritten, x: Array) -> tuple[Evaluated, Findings]:
        """A sample that shows the search no way on is drawn again. The solve has then asked for the last one."""
        solve, recall, (runs, rows, _) = self.solve, self.recall, x.shape
        failures, spent, has_gates = np.zeros(runs, np.int64), 0, written.reader.has_gates
        while True:
            repeats, spare = solve.stepper.repeats_a_point, solve.budget - spent - rows
            span = self.span(written, runs * rows - 1 if repeats else None)
            values, found = evaluate_first_sample(written, span, x, repeats, spare, solve.options.method.width)
            errors, spent = [written.failed[row] for row in sorted(written.failed)], spent + rows + found.extra_evals
            is_barren = bool(errors or has_gates) and not np.isfinite(solve.ops.to_host(values)[:1]).any()
            if is_barren and errors and all(isinstance(error, HOPELESS) for error in errors):
                self._give_up(errors[0], spent)
            failures += self._failures(written, rows)
            if has_gates:  # whether a point that they rule out has their values depends on the order of the calls
                values = solve.ops.xp.where(solve.ops.xp.isnan(values[:1, ...]), np.nan, values)
            if not is_barren or self._shows_a_way(written, values):
                break
            if spent + rows > min(solve.budget, max(2 * rows, MOST_FAILING_POINTS // runs)):
                if self._first_error is not None:
                    self._give_up(self._first_error, spent)
                if written.reader.counts is None:
                    raise ValueError(SHUT)
                warn_caller(SHUT)
                break
            solve.draw_again(self._open_gates() if has_gates and spent < 2 * rows else None)
            x = solve.ask()
        beside = np.full(runs, spent - rows)
        if recall:
            recall.is_noisy |= found.noisy
            found, beside = found._replace(noisy=recall.is_noisy), beside - recall.take_uncounted()
        return Evaluated(values, failures, beside if beside.any() else None), found

    def _shows_a_way(self, written: AsWritten, values: Array) -> bool:
        """Whether every point violates a constraint, which `auto` then follows."""
        solve, counts = self.solve, written.reader.counts
        if not (counts and any(counts) and isinstance(solve.options.method, Auto)):
            return False
        known = solve.ops.to_host(values)
        known[0] = 0
        violation = written.host.score(known, counts[0], solve.options.eq_tol)[1]
        return bool(np.all(violation > 0) and np.any(violation < np.inf))

    @property
    def have_all_failed(self) -> bool:
        if self._first_error is None:
            return False
        nfev, _, violation, _ = self.solve.ops.to_host(self.solve.carry.ledger.summary).T
        return bool(np.all((self.solve.nfail >= nfev) & np.isinf(violation)))

    def raise_if_all_failed(self) -> None:
        """At the end of the solve."""
        if self._first_error is not None and self.have_all_failed:
            self._give_up(self._first_error, self.solve.nfev)

    def _give_up(self, error: Exception, each: int) -> NoReturn:
        count = each * len(self.solve.nfail)
        error.add_note(f"All {count:,} points that were tried failed, so this error was not skipped.")
        raise error

    def _failures(self, written: AsWritten, rows: int) -> np.ndarray:
        """How many points of this batch failed in each run. The first failure of a call is reported."""
        failed, written.failed, live = written.failed, {}, self.solve.live
        if failed and self._first_error is None:
            self._first_error = failed[min(failed)]
            error = " ".join("".join(traceback.format_exception_only(self._first_error)).split())
            warn_caller(f"a point failed, and ranks last; nfail counts it and any others. {printable(error)}")
        counts = np.bincount(np.array(list(failed), np.int64) // rows, minlength=len(self.solve.nfail))
        return counts if live is None else counts * live
