"""The loop of `minimize`: steps, polls, the callback, the progress bar and the checkpoint."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np

from gpude_backends.records import Array

from .._report.text import best_so_far, printable
from .._result import Result, Status
from .._system.callers import warn_caller
from .._system.interrupts import Shield, shielding
from .bar import SolveBar
from .evaluation.first_sample import evaluate_first_sample
from .evaluation.host import OnHost
from .evaluation.recorded import ByRecording
from .evaluation.route import Route
from .pace import POLL_SECONDS, Pace
from .partial_results import attach
from .referee import Referee
from .state import SolveState
from .storage.checkpoint import Checkpointer

PINNED_STEPS = 256  # enough to hide the pinning
NOISY = "they are noisy"


class SolveLoop:
    """Advances a `SolveState` with the user's functions until it is done."""

    def __init__(
        self,
        solve: SolveState,
        route: Route,
        checkpointer: Checkpointer | None,
        callback: Callable[[Result], Any] | None,
        progress: bool,
    ) -> None:
        self.solve, self.checkpointer, self.callback, self.progress = solve, checkpointer, callback, progress
        self.referee = Referee(solve, route)
        self.has_reported_failure = False
        self.whole = True  # False after a failure that may have left the state half rewritten

    @property
    def route(self) -> Route:
        return self.referee.route

    def run(self) -> Result:
        solve = self.solve
        with shielding() as shield:
            try:
                if solve.clock:
                    self.referee.review_resumed()
                elif self.route.written.reader.counts:
                    solve.learn_counts(self.route.written.reader.counts)
                with SolveBar(solve, self.progress) as bar:
                    self._loop(shield, bar)
                    self.referee.review()
                    self._loop(shield, bar)  # by the functions themselves, if that has dropped their stand-in
                return self._result()
            except (Exception, KeyboardInterrupt) as error:
                self.whole |= self.route.raised(error)  # evaluation comes before `tell` rewrites anything
                solve.stop = Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
                self._vouch_at_the_end()
                if isinstance(error.__cause__, StopIteration) and str(error) == "generator raised StopIteration":
                    attach(error.__cause__, self._result_so_far())  # the function's own, from within our generators
                    raise error.__cause__ from None
                attach(error, result := self._result_so_far())
                if isinstance(error, KeyboardInterrupt) and (words := self._whereabouts(result)):
                    error.add_note(words)
                raise
            finally:
                if self.checkpointer and self._is_fit_to_show:
                    with shield:
                        self.checkpointer.save(solve)

    @property
    def _is_fit_to_show(self) -> bool:
        return self.whole and self.referee.is_sound

    def _vouch_at_the_end(self) -> None:
        with suppress(Exception):  # the first error is the one to see
            if self._is_fit_to_show:
                self.referee.vouch()

    def _result(self) -> Result:
        return replace(self.solve.result(), _jit=self.route.path)

    def _result_so_far(self) -> Result | None:
        with suppress(Exception):  # after a fault of the device itself, the first error is the one to see
            return self._result() if self.solve.clock and self._is_fit_to_show else None
        return None

    def _whereabouts(self, result: Result | None) -> str:
        """What an interrupt tells of the work so far."""
        lines = []
        if result is not None:
            lines += [best_so_far(result), "It is this exception's .result: in a notebook, sys.last_value.result."]
        if self.checkpointer and result is not None:
            lines.append(f"The same call goes on from the checkpoint {printable(self.checkpointer.path)}.")
        return "\n".join(lines)

    def _loop(self, shield: Shield, bar: SolveBar) -> None:
        solve, referee = self.solve, self.referee
        pace, route = self._pace(), self.route
        while not solve.done:
            start, began, nfev = solve.clock, monotonic(), solve.nfev
            steps = referee.steps_allowed(pace.steps)
            self._advance(shield, steps)
            while pace.is_fixed and solve.clock < start + steps and not solve.exhausted:
                self._advance(shield, start + steps - solve.clock)
            solve.poll()
            self.route.count((solve.nfev - nfev) * len(solve.nfail))
            pace.learn(solve.clock - start, monotonic() - began)
            referee.heed_alarm()
            referee.review_if_due()
            if self.callback is not None:
                referee.vouch(only_new=True)
                if _is_true(self.callback(self._result())) and not solve.done:
                    solve.stop = Status.CALLBACK
            if self.checkpointer:
                self.checkpointer.save_if_due(solve, referee.vouch)
            bar.update()
            if self.route is not route:
                pace, route = self._pace(), self.route

    def _pace(self) -> Pace:
        stepwise = self.route.is_stepwise() or self.callback is not None
        return Pace(self.solve.ops, stepwise, timed=self.solve.options.max_time is not None)

    def _advance(self, shield: Shield, steps: int) -> None:
        """At least one step, and up to `steps` if the functions run inside the compiled step."""
        solve, reader, fused = self.solve, self.route.written.reader, self.route.fused
        is_past_checks = solve.clock or (reader.counts and reader.functions.builtin) or (fused and fused.has_marks)
        if fused and is_past_checks and (fused.is_recorded or solve.ops.fuses):
            with shield:
                self.whole = False
                solve.run_fused(fused, steps)
                self.whole = True
        elif not self._hurry(shield):
            self._step(shield)

    def _hurry(self, shield: Shield) -> bool:
        """Small steps with the least Python between them, until a poll is due. Says whether any could be taken."""
        solve, route, until = self.solve, self.route, monotonic() + POLL_SECONDS
        is_watched = not (self.callback is self.checkpointer is solve.options.max_time is solve.live is None)
        largest = len(solve.nfail) * max(phase.rows for phase in solve.upcoming()[0])
        if is_watched or not (isinstance(route, OnHost) and route.can_fill(largest, solve.options.space.dim)):
            return False
        steps = solve.pinned(PINNED_STEPS)
        status = solve.carry.ledger.status
        for ask, x, values, tell, rows in steps:
            ask()
            route.fill(values, x)
            with shield:
                tell()
                solve.count(1, rows)
            if np.count_nonzero(status) or monotonic() > until:
                break
        return bool(steps)

    def _step(self, shield: Shield) -> None:
        solve = self.solve
        with shield:
            x = solve.ask()
        values, extra_evals = (self.route.values(x, solve.live), 0) if solve.clock else self._first_values(x)
        failures = self._failures(x.shape[1]) if self.route.written.failed else None
        del x  # so that `tell` can free it
        with shield:
            self.whole = False
            solve.tell(values)
            if failures is not None:
                solve.nfail += failures
            if extra_evals:
                solve.charge(extra_evals)
            self.whole = True

    def _failures(self, rows: int) -> np.ndarray:
        """How many points of this batch failed in each run. The first failure of a call is reported."""
        written = self.route.written
        failed, written.failed, live = written.failed, {}, self.solve.live
        if not self.has_reported_failure:
            self.has_reported_failure = True
            error = " ".join("".join(traceback.format_exception_only(failed[min(failed)])).split())
            warn_caller(f"a point failed, and ranks last; nfail counts it and any others. {printable(error)}")
        counts = np.bincount(np.array(list(failed)) // rows, minlength=len(self.solve.nfail))
        return counts if live is None else counts * live

    def _first_values(self, x: Array) -> tuple[Array, int]:
        """The first sample's values, and how many further evaluations its check took."""
        solve, route = self.solve, self.route
        if isinstance(route, ByRecording):  # which has agreed with the functions, so they are sound
            return route.values(x), 0
        spare = solve.budget - solve.phase.rows
        values, found = evaluate_first_sample(route.written, x, solve.stepper.repeats_a_point, spare)
        assert route.written.reader.counts is not None
        solve.learn_counts(route.written.reader.counts)
        if found.noisy or found.mixing:  # nothing could stand in for such functions
            solve.noisy = found.noisy
            self.referee.route = route.distrusted(NOISY if found.noisy else "a row's value depends on the other rows")
        self.route.rehearse(x)
        return values, found.extra_evals


def _is_true(answer: Any) -> bool:
    """Only a truth value stops a run: a callback such as ``lambda r: log.write(...)`` returns a count."""
    return (
        isinstance(answer, bool | np.bool_ | np.ndarray) and np.result_type(answer) == np.bool_ and bool(np.all(answer))
    )
