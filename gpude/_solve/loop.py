"""The loop of `minimize`: steps, polls, the callback, the progress bar and the checkpoint."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np

from .._result import Result, Status
from .._system.interrupts import Shield, shielding
from .bar import SolveBar
from .checkpoint import Keeper
from .confirmation import confirm
from .evaluation import Evaluator
from .first_sample import Findings, evaluate_first_sample
from .partial_results import attach
from .state import Session

POLL_SECONDS = 0.1  # how long a device runs between two polls, once that can be told
MOST_STEPS = 1 << 14


class Driver:
    def __init__(
        self,
        session: Session,
        evaluate: Evaluator,
        keeper: Keeper | None,
        callback: Callable[[Result], Any] | None,
        progress: bool,
    ) -> None:
        self.session, self.evaluate, self.keeper = session, evaluate, keeper
        self.callback, self.progress = callback, progress
        self.fingerprint: Hashable | None = None
        self.has_fused = False  # a compiled step has stood in for the functions
        self.outdated: np.ndarray | None = None  # best points whose stored values the functions no longer give
        self.whole = True  # False after a failure that may have left the state half rewritten

    def solve(self) -> Result:
        session = self.session
        with shielding() as shield:
            try:
                self._prepare()
                with SolveBar(session, self.progress) as bar:
                    self._loop(shield, bar)
                result = session.result()
                self._confirm(result)
                return result
            except (Exception, KeyboardInterrupt) as error:
                self.whole |= self.evaluate.raised(error)  # evaluation comes before `tell` rewrites anything
                session.stop = Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
                attach(error, self._result_so_far())
                raise
            finally:
                if self.keeper and self.whole:
                    with shield:
                        self.keeper.save(session, final=True)

    def _result_so_far(self) -> Result | None:
        with suppress(Exception):  # after a fault of the device itself, the first error is the one to see
            return self.session.result() if self.session.clock and self.whole else None
        return None

    def _prepare(self) -> None:
        session, options = self.session, self.session.options
        rows = session.phase.rows
        if self.keeper:
            self.keeper.resume(session)
        if session.noisy:
            self.evaluate.jit = False
        self.fingerprint = self.evaluate.fingerprint(len(options.run_numbers), rows, options.space.dim)
        if session.clock:
            self._compare_with_saved()
        elif self.evaluate.reader.counts:
            session.learn_counts(self.evaluate.reader.counts)

    def _confirm(self, result: Result) -> None:
        if self.has_fused or self.evaluate.tape:
            x = np.atleast_2d(result.x)
            recorded = np.hstack([np.reshape(part, (len(x), -1)) for part in (result.fun, result.ineq, result.eq)])
            runs = np.arange(len(x)) if self.outdated is None else np.flatnonzero(np.any(x != self.outdated, axis=1))
            confirm(self.evaluate, self.session.options.space, x, recorded.astype(x.dtype), runs)

    def _compare_with_saved(self) -> None:
        session, ops = self.session, self.session.ops
        now = ops.to_host(self.evaluate(session.run.ledger.x[:, None, :]))[:, :, 0].T
        then, shape = ops.to_host(session.run.ledger.values), session.core.shape
        if self.evaluate.reader.counts != (shape.n_ineq, shape.n_eq):
            raise ValueError(
                f"the checkpoint was made with {shape.n_ineq} inequalities and {shape.n_eq} equalities, but the "
                f"functions now give {self.evaluate.reader.counts}. It was left as it is; choose another path"
            )
        with np.errstate(all="ignore"):
            tolerance = float(np.finfo(now.dtype).eps) ** 0.6
            scale = np.max(np.abs(then), axis=1, keepdims=True, where=np.isfinite(then), initial=0)
            same = np.all((np.abs(now - then) <= tolerance * scale) | (now == then) | (np.isnan(now) & np.isnan(then)))
        if not same:
            self.outdated = ops.to_host(session.run.ledger.x)
            warnings.warn(
                "the functions have changed since the checkpoint was saved, or are noisy: its best point now has "
                "other values. The run goes on with the stored ones; delete the checkpoint to start afresh",
                UserWarning,
                stacklevel=5,
            )

    def _loop(self, shield: Shield, bar: SolveBar) -> None:
        session, ops = self.session, self.session.ops
        every_step = ops.on_host or self.evaluate.on_host or self.callback is not None
        least = 1 if every_step or session.options.max_time is not None else ops.least_steps
        steps = least
        while not session.done:
            began, end = monotonic(), session.clock + steps
            self._advance(shield, steps)
            while session.clock < end and not session.exhausted and least > 1:
                self._advance(shield, end - session.clock)
            session.poll()
            if self.callback is not None and _is_true(self.callback(session.result())) and not session.done:
                session.stop = Status.CALLBACK
            if self.keeper:
                self.keeper.save(session)
            bar.update()
            if not every_step and least == 1:
                pace = max(1, session.clock - end + steps) * POLL_SECONDS / max(monotonic() - began, 1e-6)
                steps = max(1 if session.options.max_time is not None else 2, int(min(pace, 8 * steps, MOST_STEPS)))

    def _advance(self, shield: Shield, steps: int) -> None:
        session, evaluate = self.session, self.evaluate
        past_checks = session.clock or (evaluate.reader.counts and evaluate.reader.functions.builtin)
        if self.fingerprint is not None and past_checks and session.ops.fuses:
            with shield:
                self.whole, self.has_fused = False, True
                session.sweep(evaluate.within_step, self.fingerprint, steps)
                self.whole = True
            return
        with shield:
            x = session.ask()
        if session.clock:
            values, found = evaluate(x, session.live), Findings()
        else:
            spare = session.budget - session.phase.rows
            values, found = evaluate_first_sample(evaluate, x, session.core.repeats_a_point, spare)
            assert evaluate.reader.counts is not None
            session.learn_counts(evaluate.reader.counts)
        del x
        if found.noisy or found.mixing:  # no recording could stand in for such functions
            session.noisy, evaluate.jit, self.fingerprint = found.noisy, False, None
        with shield:
            self.whole = False
            session.tell(values)
            if found.extra_evals:
                session.charge(found.extra_evals)
            self.whole = True


def _is_true(answer: Any) -> bool:
    """Only a truth value stops a run: a callback such as ``lambda r: log.write(...)`` returns a count."""
    return (
        isinstance(answer, bool | np.bool_ | np.ndarray) and np.result_type(answer) == np.bool_ and bool(np.all(answer))
    )
