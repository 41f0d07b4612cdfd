"""Decides when the functions are asked about their stand-in, and drops one that they contradict."""

from __future__ import annotations

import numpy as np

from gpude_backends.records import RUNNING
from gpude_jit import ENDLESS_TURNS, Mark

from ..._system.callers import warn_caller
from ..evaluation.checks.agreement import Values
from ..evaluation.checks.stand_in import StandIn, unseen
from ..evaluation.checks.table import LUCKY
from ..evaluation.first_sample import Span
from ..evaluation.recorded import ByRecording
from ..evaluation.route import Route
from ..state import SolveState
from .confirmation import Confirmation, Fault
from .restart import restart
from .standing import signed

# Reviews fall on this step and on each double of it, so they cost next to nothing, and one seed always has the same.
FIRST_REVIEW = 32
REVIEWED_RUNS = 64  # whose best points a review confirms while the solve goes on


class Referee:
    """It holds the solve's `route`, and changes it to drop a stand-in. `own` replaces the route's `own_values`."""

    def __init__(self, solve: SolveState, route: Route, own: Values | None = None) -> None:
        self.solve, self.route = solve, route
        self.is_sound = True  # False while the solve holds values that are known to be wrong
        self._confirmation = Confirmation(solve, own or route.written.own_values)
        self._runs = np.arange(len(solve.options.run_numbers))
        self._has_warned = False
        self._unforeseen: Fault | None = None  # which waits for the next review, so that one seed repeats
        # A recording was checked when it was made. JAX's trace is, after its first step.
        is_unchecked = solve.ops.jit_by_default and not isinstance(route, ByRecording)
        self._due = self._whole_cycles(max(1, solve.clock) + 1) if is_unchecked else self._next_review()

    def _next_review(self) -> int:
        last = 1 << self.solve.clock.bit_length() >> 1
        reviews = (self._whole_cycles(max(FIRST_REVIEW, step)) for step in (last, 2 * last))
        return next(step for step in reviews if step > self.solve.clock)

    def _whole_cycles(self, clock: int) -> int:
        """`clock`, or the end of the cycle of phases that it may lie within. Half a cycle would be compiled anew."""
        cycle, repeats = self.solve.schedule_at(clock)
        return clock + len(cycle) * (repeats == 1)

    def steps_allowed(self, wanted: int) -> int:
        return min(wanted, max(1, self._due - self.solve.clock)) if self.route.fused else wanted

    def heed_alarm(self) -> None:
        """Calls the functions at a point that their recording has marked, so that their error reaches the caller."""
        alarm, route, ops = self.solve.carry.alarm, self.route, self.solve.ops
        if alarm is None or self._unforeseen or not isinstance(route, ByRecording):
            return
        run = int(np.argmax(marks := ops.peek(alarm.mark)))
        if marks[run] > Mark.ENDLESS:
            self._confirmation.own(ops.to_host(alarm.x)[run, None, None], np.array([run]))
            way = int(marks[run]) - Mark.UNSEEN
            words = route.unseen[way] if way >= 0 else "they raise no error where it has one"
            self._unforeseen = Fault(words, is_gap=way >= 0)
        elif marks[run] == Mark.ENDLESS and not self._has_warned:
            self._has_warned = True
            where = route.written.reader.functions.describe(ops.to_host(alarm.x)[run])
            warn_caller(
                f"the `while` loops had not ended after {ENDLESS_TURNS:,} turns at {where}. Such a point counts as NaN "
                "and ranks last; give the loop a limit of its own, or pass jit=False if it needs more turns"
            )

    def review_if_due(self) -> None:
        if self.route.fused and self.solve.clock >= self._due and not self.solve.done:
            self._due = self._next_review()
            self.review(self._runs[:: -(-len(self._runs) // REVIEWED_RUNS)])

    def review(self, runs: np.ndarray | None = None) -> None:
        """Checks the stand-in near a best point, and confirms those of `runs`, or all.

        A solve that was done may have to go on.
        """
        if self.route.stand_in() is None:
            return
        fault = self._unforeseen or self._fault_nearby() or self._confirm(self._runs if runs is None else runs)
        if fault and fault.runs is not None and runs is not None:
            fault = self._confirm(self._runs)  # the runs that have stopped well are then left as they are
        if fault:
            self._drop(fault)

    def vouch(self, only_new: bool = False) -> None:
        """Confirms the best points, before they are shown or saved.

        That happens by the clock, so it changes the solve only if the functions contradict the stand-in outright.
        """
        if self.route.stand_in() is None or not self.solve.clock:
            return
        runs, known = self._runs, self.solve.confirmed
        if only_new and known:
            runs = np.flatnonzero(np.any(known.proposed != self.solve.ops.peek(self.solve.carry.ledger.x), axis=1))
        if len(runs) and (fault := self._confirm(runs)) and fault.runs is None:
            self._drop(fault)

    def review_resumed(self, span: Span) -> None:
        """Asks whether the functions, by way of `span`, still give a checkpoint's best points their stored values."""
        solve, ops, written = self.solve, self.solve.ops, self.route.written
        x, counts = solve.carry.ledger.x[:, None, :], (solve.stepper.shape.n_ineq, solve.stepper.shape.n_eq)
        now = ops.to_host(span(x, 0, x.shape[0])).T
        if (
            written.failed or written.reader.counts is None
        ):  # so there is nothing to compare, and it may have been chance
            written.failed, written.reader.layout.counts = {}, written.reader.counts or counts
            return
        self.route.rehearse(x)
        if written.reader.counts != counts:
            raise ValueError(
                f"the checkpoint was made with {counts[0]} inequalities and {counts[1]} equalities, but the "
                f"functions now give {written.reader.counts}. It was left as it is; choose another path"
            )
        stored = signed(solve, ops.to_host(solve.carry.ledger.values))
        if written.reader.has_gates:  # a point of the first sample that they ruled out is stored without any value
            now[np.isnan(now[:, 0]) & np.isnan(stored).all(axis=1)] = np.nan
        if np.array_equal(now, stored, equal_nan=True):
            return
        if solve.races and solve.races.answer and not np.any(abs(now - stored) > LUCKY * solve.races.noise()):
            return
        again, written.failed = ops.to_host(written.span(x, 0, x.shape[0])).T, {}
        if solve.noisy or not np.allclose(now, again, float(np.finfo(now.dtype).eps) ** 0.6, 0, equal_nan=True):
            warn_caller(
                "the functions are noisy, or have changed since the checkpoint was saved: its best point now has "
                "other values. The run goes on with the stored ones; delete the checkpoint to start afresh"
            )
            return
        self._review_changed()

    def _review_changed(self) -> None:
        own, probes = self._confirmation.own, self._confirmation.probes
        fault = self._confirm(self._runs, self.route.stand_in() or unseen(own, probes, probes.eps))
        if not fault or (fault.runs is not None and isinstance(self.route, ByRecording)):  # a review sees to it
            return
        # Parts of the functions may compute in float32, which rounds otherwise in a batch of another size.
        if not self._confirm(self._runs, unseen(own, probes, float(np.finfo(np.float32).eps))):
            warn_caller(
                "the functions have changed a little since the checkpoint was saved, or round coarsely: "
                f"{fault.words}. The run goes on with the stored values; delete the checkpoint to start afresh"
            )
        else:
            self._take_again(fault)
            warn_caller(
                f"the functions have changed since the checkpoint was saved: {fault.words}. Its values were taken "
                "again, and the run goes on from its best points; delete the checkpoint to start afresh"
            )

    def drop_too(self, reason: str) -> None:
        """Another shard of the same islands has dropped its stand-in, whose values may have come here too."""
        if self.route.fused:
            self.route = self.route.distrusted(reason)
        self.solve.dropped = reason
        self._take_again(Fault(reason))

    def _drop(self, fault: Fault) -> None:
        what = "recording" if isinstance(self.route, ByRecording) else "compiled form"
        reason = f"their {what} was dropped after {self.solve.nfev:,} evaluations, because {fault.words}"
        self.solve.dropped, self.route = reason, self.route.distrusted(reason)
        self._take_again(fault)
        cause = "Something that they read may have changed, or the fault is gpude's"
        if fault.is_gap:
            cause = "No point had come that way before"
        elif fault.runs is not None:
            cause = "That point lies on an edge, where rounding decides; give the limit some slack, such as 1e-9"
        warn_caller(
            f"the functions now run as they are written: {reason}. {cause}. The stored values were taken again from "
            "the functions, and the result is their own. To avoid this, pass jit=False"
        )

    def _take_again(self, fault: Fault) -> None:
        self.is_sound, runs = False, self._runs
        if fault.runs is not None:
            runs = np.union1d(fault.runs, runs[self.solve.ops.peek(self.solve.carry.ledger.status) == RUNNING])
        restart(self.solve, self._confirmation.probes, self._confirmation.scored, runs)
        self.is_sound = True

    def _fault_nearby(self) -> Fault | None:
        """A stand-in that is too high somewhere keeps the search away, so no best point would show it."""
        stand_in, rng = self.route.stand_in(), np.random.default_rng(self.solve.clock)
        if stand_in is None or stand_in.sampler is None:
            return None
        runs_differ = self.route.written.data is not None or self.solve.options.space.runs
        runs = stand_in.sampler.instances if runs_differ else rng.choice(self._runs, 1)
        best = self.solve.ops.peek(self.solve.carry.ledger.x)[runs]
        x = self._confirmation.probes.of(runs).near(best, stand_in.sampler.rows, rng)
        try:
            words = stand_in.contradiction(self.route.written.own_values, x)
        except Exception as error:  # it reaches the caller if the search itself comes there
            words = f"they raise {type(error).__name__} near the best point"
        return Fault(words, is_gap=words in stand_in.unseen) if words else None

    def _confirm(self, runs: np.ndarray, stand_in: StandIn | None = None) -> Fault | None:
        stand_in = stand_in or self.route.stand_in()
        assert stand_in is not None
        try:
            return self._confirmation.confirm(runs, stand_in)
        except Exception:
            self.is_sound = not isinstance(self.route, ByRecording)  # which has a value even where they raise
            raise
