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

from .._report.text import printable
from .._result import Result, Status
from .._system.callers import warn_caller
from .._system.interrupts import Shield, shielding
from .bar import SolveBar
from .checkpoint import Checkpointer
from .checks.referee import Referee
from .checks.standing import signed
from .evaluation import Evaluator
from .first_sample import evaluate_first_sample
from .pace import POLL_SECONDS, Pace
from .partial_results import attach
from .state import SolveState

PINNED_STEPS = 256  # enough to hide the pinning
NOISY = "they are noisy"


class SolveLoop:
    """Advances a `SolveState` with the user's functions until it is done."""

    def __init__(
        self,
        solve: SolveState,
        evaluate: Evaluator,
        checkpointer: Checkpointer | None,
        callback: Callable[[Result], Any] | None,
        progress: bool,
    ) -> None:
        self.solve, self.evaluate, self.checkpointer = solve, evaluate, checkpointer
        self.callback, self.progress = callback, progress
        self.referee = Referee(solve, evaluate)
        self.has_reported_failure = False
        self.whole = True  # False after a failure that may have left the state half rewritten

    def run(self) -> Result:
        solve = self.solve
        with shielding() as shield:
            try:
                self._prepare()
                with SolveBar(solve, self.progress) as bar:
                    self._loop(shield, bar)
                    self.referee.review()
                    self._loop(shield, bar)  # by the functions themselves, if that has dropped their stand-in
                return self._result()
            except (Exception, KeyboardInterrupt) as error:
                self.whole |= self.evaluate.raised(error)  # evaluation comes before `tell` rewrites anything
                solve.stop = Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
                self._vouch_at_the_end()
                if isinstance(error.__cause__, StopIteration) and str(error) == "generator raised StopIteration":
                    attach(error.__cause__, self._result_so_far())  # the function's own, from within our generators
                    raise error.__cause__ from None
                attach(error, self._result_so_far())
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
        return replace(self.solve.result(), _jit=self.evaluate.path)

    def _result_so_far(self) -> Result | None:
        with suppress(Exception):  # after a fault of the device itself, the first error is the one to see
            return self._result() if self.solve.clock and self._is_fit_to_show else None
        return None

    def _prepare(self) -> None:
        solve, options = self.solve, self.solve.options
        rows = solve.phase.rows
        if self.checkpointer:
            self.checkpointer.resume(solve)
        if solve.noisy:
            self.evaluate.distrust(NOISY)
        self.evaluate.prepare(options.space, len(options.run_numbers), rows)
        if self.evaluate.fused and solve.dropped:  # so that a resumed run equals the uninterrupted one
            self.evaluate.distrust(solve.dropped)
        elif self.evaluate.recorded and options.grid:  # where rounding at a limit would make a false proof
            self.evaluate.distrust("every point of the grid is tried, and only they can prove which is best")
        self.referee.begin()
        if solve.clock:
            self._compare_with_saved()
            self.evaluate.expect((solve.stepper.shape.n_ineq, solve.stepper.shape.n_eq))
        elif self.evaluate.reader.counts:
            solve.learn_counts(self.evaluate.reader.counts)

    def _compare_with_saved(self) -> None:
        solve, ops = self.solve, self.solve.ops
        x = solve.carry.ledger.x[:, None, :]
        values = self.evaluate.span(x, 0, x.shape[0])
        if self.evaluate.failed:  # so there is nothing to compare, and it may have been chance
            self.evaluate.failed = {}
            return
        self.evaluate.rehearse(x)
        now, then, shape = (
            ops.to_host(values).T,
            signed(solve, ops.to_host(solve.carry.ledger.values)),
            solve.stepper.shape,
        )
        if self.evaluate.reader.counts != (shape.n_ineq, shape.n_eq):
            raise ValueError(
                f"the checkpoint was made with {shape.n_ineq} inequalities and {shape.n_eq} equalities, but the "
                f"functions now give {self.evaluate.reader.counts}. It was left as it is; choose another path"
            )
        if np.array_equal(now, then, equal_nan=True):
            return
        again = ops.to_host(self.evaluate.span(x, 0, x.shape[0])).T
        self.evaluate.failed = {}
        if not solve.noisy and np.allclose(now, again, float(np.finfo(now.dtype).eps) ** 0.6, 0, equal_nan=True):
            self.referee.review_resumed()
            return
        warn_caller(
            "the functions are noisy, or have changed since the checkpoint was saved: its best point now has other "
            "values. The run goes on with the stored ones; delete the checkpoint to start afresh"
        )

    def _loop(self, shield: Shield, bar: SolveBar) -> None:
        solve, referee = self.solve, self.referee
        pace, restarts = self._pace(), solve.restarts
        while not solve.done:
            start, began, nfev = solve.clock, monotonic(), solve.nfev
            steps = referee.steps_allowed(pace.steps)
            self._advance(shield, steps)
            while pace.is_fixed and solve.clock < start + steps and not solve.exhausted:
                self._advance(shield, start + steps - solve.clock)
            solve.poll()
            if self.evaluate.recorded:
                self.evaluate.recorded.count((solve.nfev - nfev) * len(solve.nfail))
            pace.learn(solve.clock - start, monotonic() - began)
            referee.review_if_due()
            if self.callback is not None:
                referee.vouch(only_new=True)
                if _is_true(self.callback(self._result())) and not solve.done:
                    solve.stop = Status.CALLBACK
            if self.checkpointer:
                self.checkpointer.save_if_due(solve, referee.vouch)
            bar.update()
            if solve.restarts != restarts:  # the functions now take another route
                pace, restarts = self._pace(), solve.restarts

    def _pace(self) -> Pace:
        solve, evaluate = self.solve, self.evaluate
        on_host = (solve.ops.on_host or evaluate.on_host) and not evaluate.recorded
        # A run's failures count only until it stops.
        stepwise = on_host or evaluate.functions.skips or self.callback is not None
        return Pace(solve.ops, stepwise, timed=solve.options.max_time is not None)

    def _advance(self, shield: Shield, steps: int) -> None:
        """At least one step, and up to `steps` if the functions run inside the compiled step."""
        solve, evaluate = self.solve, self.evaluate
        past_checks = solve.clock or (evaluate.reader.counts and evaluate.reader.functions.builtin)
        if evaluate.fused and past_checks and (evaluate.recorded or solve.ops.fuses):
            with shield:
                self.whole, evaluate.has_fused = False, True
                solve.run_fused(evaluate.fused, steps)
                self.whole = True
        elif not self._hurry(shield):
            self._step(shield)

    def _hurry(self, shield: Shield) -> bool:
        """Small steps with the least Python between them, until a poll is due. Says whether any could be taken."""
        solve, fill, until = self.solve, self.evaluate.fill, monotonic() + POLL_SECONDS
        is_watched = not (self.callback is self.checkpointer is solve.options.max_time is solve.live is None)
        if is_watched or not self.evaluate.can_fill(len(solve.nfail) * solve.phase.rows * solve.options.space.dim):
            return False
        steps = solve.pinned(PINNED_STEPS)
        status = solve.carry.ledger.status
        for ask, x, values, tell, rows in steps:
            ask()
            fill(values, x)
            with shield:
                tell()
                solve.count(1, rows)
            if np.count_nonzero(status) or monotonic() > until:
                break
        return bool(steps)

    def _step(self, shield: Shield) -> None:
        solve, evaluate = self.solve, self.evaluate
        with shield:
            x = solve.ask()
        values, extra_evals = (evaluate(x, solve.live), 0) if solve.clock else self._first_values(x)
        failures = self._failures(x.shape[1]) if evaluate.failed else None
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
        failed, self.evaluate.failed, live = self.evaluate.failed, {}, self.solve.live
        if not self.has_reported_failure:
            self.has_reported_failure = True
            error = " ".join("".join(traceback.format_exception_only(failed[min(failed)])).split())
            warn_caller(f"a point failed, and ranks last; nfail counts it and any others. {printable(error)}")
        counts = np.bincount(np.array(list(failed)) // rows, minlength=len(self.solve.nfail))
        return counts if live is None else counts * live

    def _first_values(self, x: Array) -> tuple[Array, int]:
        """The first sample's values, and how many further evaluations its check took."""
        solve, evaluate = self.solve, self.evaluate
        spare = solve.budget - solve.phase.rows
        values, found = evaluate_first_sample(evaluate, x, solve.stepper.repeats_a_point, spare)
        assert evaluate.reader.counts is not None
        solve.learn_counts(evaluate.reader.counts)
        if found.noisy or found.mixing:  # no recording could stand in for such functions
            solve.noisy = found.noisy
            evaluate.distrust(NOISY if found.noisy else "a row's value depends on the other rows")
        return values, found.extra_evals


def _is_true(answer: Any) -> bool:
    """Only a truth value stops a run: a callback such as ``lambda r: log.write(...)`` returns a count."""
    return (
        isinstance(answer, bool | np.bool_ | np.ndarray) and np.result_type(answer) == np.bool_ and bool(np.all(answer))
    )
