"""The loop of a solve in shards. All take the same steps in each round, so between rounds they make one solve."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from math import inf
from time import monotonic
from typing import Any

import numpy as np

from ..._result import Result, Status
from ..._system.interrupts import shielding
from ...algorithms._parts.method import FOREVER
from ...algorithms._parts.step import Shape
from .. import meetings
from ..archipelago import one_result
from ..bar import SolveBar
from ..host_side import HostSide
from ..loop import asks_to_stop
from ..partial_results import attach_with_note, attached
from ..storage.checkpoint import Checkpointer
from ..storage.saved import Saved
from .fleet import Fleet
from .pace import RoundPace
from .results import merged, stopped
from .worker import Order

# Dask replays a lost shard from the last deal. So the shards are gathered and dealt anew after so many seconds, or so
# many times what the last deal cost, whichever is more; and sooner if the workers have changed.
DEAL, DEAL_TO_OTHERS = (60.0, 50), (2.0, 5)


class Rounds:
    def __init__(
        self,
        fleet: Fleet,
        checkpointer: Checkpointer | None,
        callback: Callable[[Result], Any] | None,
        progress: bool,
    ) -> None:
        self.fleet, self.checkpointer, self.callback, self.progress = fleet, checkpointer, callback, progress
        self.options, functions = fleet.call.options, fleet.call.problem._functions
        self._may_redraw = bool(functions.skips or functions.gates)
        self._host = HostSide(self.options)
        self._stop: Status | None = None
        self._began, self._first_nfev = monotonic(), 0
        self._dealt, self._deal_seconds = monotonic(), 0.0
        self._pace = RoundPace()

    def run(self) -> Result:
        with shielding() as shield, closing(self.fleet):
            try:
                self._solve()
                result = self._result(self.fleet.results())
            except (Exception, KeyboardInterrupt) as error:
                attach_with_note(error, self._result_so_far(error), self.checkpointer and self.checkpointer.path)
                with suppress(Exception), shield:  # the cluster may be gone
                    self._save()
                raise
            with shield:
                self._save()
            return result

    def _solve(self) -> None:
        fleet, options = self.fleet, self.options
        watchers = self.checkpointer, self.callback, options.max_time
        if not (options.shape.is_island or self.progress or self._may_redraw) and watchers == (None,) * len(watchers):
            fleet.deal(None)
            fleet.advance(Order(FOREVER, reviews=True), with_results=True)
            return
        saved = self.checkpointer.take() if self.checkpointer else None
        self._first_nfev = saved.header["nfev"] if saved else 0
        with SolveBar(options, self._first_nfev, self.progress) as bar:
            self._begin(saved if self._first_nfev else None)
            del saved
            while True:
                self._go_on(bar)
                self._advance(reviews=True)
                self._agree()
                if self._stop or self._is_done:  # or else the review has dropped a recording
                    break
        if all(report.has_only_failed for report in fleet.reports):
            self._advance(gives_up=True)

    def _begin(self, saved: Saved | None) -> None:
        """The time limit counts from when the workers begin, since they may first have to be started."""
        fleet, sample = self.fleet, self.options.method.oversample * self.options.size
        fleet.deal(saved, is_from_file=True)
        is_doubtful = self._may_redraw and saved is None  # whether to draw the first sample again depends on all runs
        try:
            self._advance(until=1)
        except Exception:
            if not is_doubtful:
                raise
        if is_doubtful and {report.nfev for report in fleet.reports} != {sample}:
            fleet.reports, fleet.finished = [], []
            fleet.deal(None, shards=1)
            self._advance(until=1)
            self._deal_anew()
        self._began = monotonic() - max(report.seconds for report in fleet.reports)
        self._dealt = monotonic()

    def _advance(self, **order: Any) -> None:
        seconds = monotonic() - self._began if self.fleet.reports else 0.0
        whole = Order(seconds=seconds, first_nfev=self._first_nfev, stop=self._stop, **order)
        self.fleet.advance(whole, with_results=self.callback is not None or whole.reviews)

    def _go_on(self, bar: SolveBar) -> None:
        fleet = self.fleet
        while True:
            self._agree()
            outcome = self._meeting()
            if outcome and (outcome.ends_all or self._is_done):
                self._advance(outcome=outcome)
                outcome = None
            self._watch(bar)
            if self._is_done or self._stop:
                if outcome:
                    self._advance(outcome=outcome)
                return
            if self._is_deal_due():
                self._deal_anew()
            before, began = fleet.reports, monotonic()
            self._advance(outcome=outcome, **self._pace.next_round(before, self._time_left))
            self._pace.learn(before, fleet.reports, monotonic() - began, sum(fleet.workers.values()))

    @property
    def _clock(self) -> int:
        return max(report.clock for report in self.fleet.reports)

    @property
    def _is_done(self) -> bool:
        return all(report.is_done for report in self.fleet.reports)

    @property
    def _time_left(self) -> float:
        return inf if self.options.max_time is None else self.options.max_time - (monotonic() - self._began)

    @property
    def _shape(self) -> Shape:
        return max((report.shape for report in self.fleet.reports), key=lambda shape: shape.is_raced)

    def _agree(self) -> None:
        """Islands share what their functions have shown. Shards that are to be saved share their clock."""
        if self.options.shape.is_island:
            reports = self.fleet.reports
            if len({(report.noisy, report.dropped is None) for report in reports}) > 1:
                dropped = next(filter(None, (report.dropped for report in reports)), None)
                self._advance(dropped=dropped, noisy=any(report.noisy for report in reports))
        if self.checkpointer:
            self._catch_up()

    def _catch_up(self) -> None:
        if any(report.ended and report.clock < self._clock for report in self.fleet.reports):
            self._advance(until=self._clock, catches_up=True)

    def _meeting(self) -> meetings.Outcome | None:
        """It is held once every shard that goes on has come to a meeting, and so waits."""
        is_there = [report.clock == report.meeting for report in self.fleet.reports]
        if not any(is_there) or not all(a or r.is_done for a, r in zip(is_there, self.fleet.reports, strict=True)):
            return None
        return meetings.held(self._host.step(self._shape), self._offers())

    def _offers(self) -> meetings.Offers:
        return meetings.together([report.offers for report in self.fleet.reports if report.offers])

    def _watch(self, bar: SolveBar) -> None:
        reports = self.fleet.reports
        if self._time_left <= 0 and not self._is_done:
            self._stop = Status.MAX_TIME
        if self.callback and asks_to_stop(self.callback(self._result(self.fleet.results()))) and not self._is_done:
            self._stop = self._stop or Status.CALLBACK
        if self.checkpointer:
            self.checkpointer.if_due(self._save)
        bar.update(max(report.nfev for report in reports), lambda: np.array([report.totals for report in reports]))

    def _save(self) -> None:
        if self.checkpointer and self.fleet.reports:
            self.checkpointer.save((self._clock, self.fleet.rounds), self.fleet.saved)

    def _is_deal_due(self) -> bool:
        def has_passed(seconds: float, factor: int) -> bool:
            return monotonic() - self._dealt >= max(seconds, factor * self._deal_seconds)

        return has_passed(*DEAL) or (has_passed(*DEAL_TO_OTHERS) and self.fleet.tasks.workers() != self.fleet.workers)

    def _deal_anew(self) -> None:
        began = monotonic()
        self._catch_up()
        self.fleet.deal(self.fleet.saved())
        self._advance()
        self._dealt, self._deal_seconds = monotonic(), monotonic() - began

    def _result(self, parts: list[Result], reason: Status | None = None) -> Result:
        options, result = self.options, merged(parts, self.options.run_numbers)
        result = replace(stopped(result, reason) if reason else result, _best_f=self.fleet.call.problem.best_f)
        if options.shape.is_island:
            return one_result(result, self._offers(), self._host, self._shape)
        return result if options.runs else result._one(0)

    def _result_so_far(self, error: BaseException) -> Result | None:
        """The last whole round's, but for the shards that have come further."""
        fleet, reason = self.fleet, Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
        with suppress(Exception):  # the first error is the one to see
            own = attached(error) if fleet.has_failed else None
            latest = {int(part.run[0]): part for part in (*fleet.results(), *fleet.finished, own) if part is not None}
            return self._result(list(latest.values()), reason)
        return None
