"""The loop of `minimize`: steps, polls, the callback, the progress bar and the checkpoint."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any, TypeVar

import numpy as np

from gpude_backends.records import Array

from .._result import Result, Status
from .._system.interrupts import Shield, shielding
from .bar import SolveBar
from .evaluation.batches import Batches, Evaluated
from .evaluation.host import OnHost
from .evaluation.recorded import ByRecording
from .evaluation.route import Route
from .pace import POLL_SECONDS, Pace
from .partial_results import attach, attach_with_note
from .referee import Referee
from .state import SolveState
from .storage.checkpoint import Checkpointer, snapshot

T = TypeVar("T")
PINNED_STEPS = 256  # enough to hide the pinning
NOISY = "they are noisy"


class SolveLoop:
    """Advances a `SolveState` with the user's functions until it is done."""

    def __init__(
        self,
        solve: SolveState,
        route: Route,
        batches: Batches,
        checkpointer: Checkpointer | None,
        callback: Callable[[Result], Any] | None,
        progress: bool,
    ) -> None:
        self.solve, self.checkpointer, self.callback, self.progress = solve, checkpointer, callback, progress
        self.referee, self.batches = Referee(solve, route), batches
        self.whole = True  # False after a failure that may have left the state half rewritten

    @property
    def route(self) -> Route:
        return self.referee.route

    def run(self) -> Result:
        return self.guarded(self._whole_solve)

    def _whole_solve(self, shield: Shield) -> Result:
        self.begin()
        with SolveBar(self.solve.options, self.solve.nfev, self.progress) as bar:
            self.go_on(shield, bar)
            self.referee.review()
            self.go_on(shield, bar)  # by the functions themselves, if that has dropped their stand-in
        self.batches.raise_if_all_failed()
        return self.result()

    def begin(self, has_moved: bool = False) -> None:
        """A solve that `has_moved` to this process has the same functions as before, so they are not reviewed."""
        solve, written = self.solve, self.route.written
        self.batches.consult_table(written)
        if has_moved:
            # They must run once before they are captured, or to show how many outputs lie behind their gates.
            if written.reader.has_gates or (self.route.fused and not self.route.fused.is_recorded):
                written.span(x := solve.carry.ledger.x[:, None, :], 0, x.shape[0])
                self.route.rehearse(x)
            written.failed, written.reader.layout.counts = {}, (solve.stepper.shape.n_ineq, solve.stepper.shape.n_eq)
        elif solve.clock:
            self.referee.review_resumed(self.batches.span(written))
            solve.meet_if_due()
        elif written.reader.counts:
            solve.learn_counts(written.reader.counts)

    def guarded(self, work: Callable[[Shield], T]) -> T:
        """However the `work` ends, the checkpoint is saved, and an exception carries the result so far."""
        solve = self.solve
        with shielding() as shield:
            try:
                return work(shield)
            except (Exception, KeyboardInterrupt) as error:
                self.whole |= self.route.raised(error)  # evaluation comes before `tell` rewrites anything
                solve.stop = Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
                self._vouch_at_the_end()
                if isinstance(error.__cause__, StopIteration) and str(error) == "generator raised StopIteration":
                    attach(error.__cause__, self._result_so_far())  # the function's own, from within our generators
                    raise error.__cause__ from None
                table = self.batches.recall and self.batches.recall.table
                attach_with_note(error, self._result_so_far(), self.checkpointer and self.checkpointer.path, table)
                raise
            finally:
                if self.checkpointer and self._is_fit_to_show:
                    with shield:
                        self._save()

    def _save(self) -> None:
        assert self.checkpointer is not None
        solve = self.solve
        self.checkpointer.save((solve.clock, solve.restarts), partial(snapshot, solve), solve.ops.peek)

    def _vouch_and_save(self) -> None:
        self.referee.vouch()
        self._save()

    @property
    def _is_fit_to_show(self) -> bool:
        return self.whole and self.referee.is_sound

    def _vouch_at_the_end(self) -> None:
        with suppress(Exception):  # the first error is the one to see
            if self._is_fit_to_show:
                self.referee.vouch()

    def result(self) -> Result:
        return replace(self.solve.result(), _jit=self.route.path)

    def _result_so_far(self) -> Result | None:
        with suppress(Exception):  # after a fault of the device itself, the first error is the one to see
            return self.result() if self.solve.clock and self._is_fit_to_show else None
        return None

    def go_on(self, shield: Shield, bar: SolveBar | None = None) -> None:
        """Until the solve is done, or must wait for a cluster's client."""
        solve, referee = self.solve, self.referee
        pace, route = self._pace(), self.route
        while not solve.done and solve.steps_to_pause > 0:
            start, began, nfev = solve.clock, monotonic(), solve.nfev
            steps = min(referee.steps_allowed(pace.steps), solve.steps_to_pause)
            self._advance(shield, steps)
            while pace.is_fixed and solve.clock < start + steps and not solve.exhausted:
                self._advance(shield, start + steps - solve.clock)
            solve.poll()
            if self.batches.recall and self.batches.recall.finds_nothing_new and not solve.done:
                solve.stop = Status.CONVERGED
            self.route.count((solve.nfev - nfev) * len(solve.nfail))
            pace.learn(solve.clock - start, monotonic() - began)
            referee.heed_alarm()
            referee.review_if_due()
            with shield:
                solve.meet_if_due()
            if self.callback is not None:
                referee.vouch(only_new=True)
                if asks_to_stop(self.callback(self.result())) and not solve.done:
                    solve.stop = Status.CALLBACK
            if self.checkpointer:
                self.checkpointer.if_due(self._vouch_and_save)
            if bar:
                bar.update(solve.nfev, solve.noise.summary)
            if self.route is not route:
                pace, route = self._pace(), self.route

    def _pace(self) -> Pace:
        stepwise = self.route.is_stepwise() or self.callback is not None or self.batches.recall is not None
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
        watchers = self.callback, self.checkpointer, solve.options.max_time, solve.live, self.batches.recall
        is_watched = any(watcher is not None for watcher in watchers) or solve.noise.is_active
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
        values, failures, beside = self.batches.later(self.route, x) if solve.clock else self._first_values(x)
        del x  # so that `tell` can free it
        with shield:
            self.whole = False
            solve.tell(values, beside)
            if failures is not None:
                solve.nfail += failures
            self.whole = True

    def _first_values(self, x: Array) -> Evaluated:
        solve, route = self.solve, self.route
        if isinstance(route, ByRecording):  # which has agreed with the functions, so they are sound
            return Evaluated(route.values(x), None, None)
        evaluated, found = self.batches.first(route.written, x)
        assert route.written.reader.counts is not None
        solve.learn_counts(route.written.reader.counts)
        solve.noise.heard_of(found.noisy, found.is_doubtful and not route.fused)
        if not (route.written.is_pure or route.written.reader.functions.builtin or found.mixing):
            solve.noise.watch_if_needed(evaluated.values)
        if found.noisy or found.mixing:  # nothing could stand in for such functions
            self.referee.route = route.distrusted(NOISY if found.noisy else "a row's value depends on the other rows")
        self.route.rehearse(x)
        return evaluated


def asks_to_stop(answer: Any) -> bool:
    """Only a truth value stops a run: a callback such as ``lambda r: log.write(...)`` returns a count."""
    return (
        isinstance(answer, bool | np.bool_ | np.ndarray) and np.result_type(answer) == np.bool_ and bool(np.all(answer))
    )
