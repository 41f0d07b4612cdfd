"""The shards as their client sees them: dealt to the workers, moved on by a round, and gathered."""

from __future__ import annotations

from contextlib import suppress
from itertools import cycle, pairwise
from uuid import uuid4

from ..._result import Result
from ..._system.callers import warn_caller
from ..._system.cluster import Future, Parcel, Tasks
from ..call import Call
from ..storage.saved import Saved, joined, split
from . import worker
from .worker import Order, Plan, Report, Stand

# A job queue's workers may all be still to come. This many parts fill a few nodes, and each is still a batch.
SHARDS_FOR_UNKNOWN_WORKERS = 32
SAME_WARNING = 30  # characters that begin it. What follows may name a point, or a count.


class Fleet:
    """`shards` is their number, if it does not follow that of the workers."""

    def __init__(self, tasks: Tasks, call: Call, shards: int | None) -> None:
        self.tasks, self.call, self._shards, self._token = tasks, call, shards, uuid4().hex
        self.workers: dict[str, int] = {}  # as at the last deal
        self.reports: list[Report] = []  # of the last whole round
        self.finished: list[Result] = []  # so far, in a round that is under way and brings results
        self.has_failed = False  # that round has
        self.rounds = 0
        self._plans: list[tuple[Future, str | None]] = []  # each with its worker
        self._stands: list[Future] = []
        self._gathered: list[Stand] | None = None  # the last whole round's, if they are here
        self._warned: set[str] = set()

    def deal(self, saved: Saved | None, is_from_file: bool = False, shards: int | None = None) -> None:
        call, runs = self.call, len(self.call.options.run_numbers)
        self.workers = self.tasks.workers()
        count = min(runs, shards or self._shards or len(self.workers) or SHARDS_FOR_UNKNOWN_WORKERS)
        cuts = [runs * shard // count for shard in range(count + 1)]
        starts = split(saved, cuts) if saved else dict.fromkeys(pairwise(cuts))
        plans = []
        for (span, start), address in zip(starts.items(), cycle([*sorted(self.workers)] or [None]), strict=False):
            plan = Plan(call.of_runs(slice(*span)), start, is_from_file, self._token)
            parcel = self.tasks.pack(plan, call.problem._functions if call.jit else None)
            plans.append((self.tasks.submit(worker.placed, parcel, worker=address), address))
        self._plans, self._stands = plans, [None] * len(plans)

    def advance(self, order: Order, with_results: bool) -> None:
        tasks, parcel, reports = self.tasks, Parcel(order), {}
        self.has_failed = True
        stands = [
            tasks.submit(worker.advance, plan, stand, parcel, worker=address)
            for (plan, address), stand in zip(self._plans, self._stands, strict=True)
        ]
        try:
            for place, report in tasks.completed([tasks.submit(worker.reported, s, with_results) for s in stands]):
                reports[place] = report
                self.finished += filter(None, [report.result])
        except BaseException:
            with suppress(Exception):  # the first error is the one to see
                tasks.cancel(stands)
            raise
        self._stands, self.reports, self._gathered = stands, [reports[place] for place in range(len(stands))], None
        self.finished, self.has_failed, self.rounds = [], False, self.rounds + 1
        for message in (message for report in self.reports for message in report.warnings):
            if message[:SAME_WARNING] not in self._warned:
                self._warned.add(message[:SAME_WARNING])
                warn_caller(message)

    def _gather(self) -> list[Stand]:
        self._gathered = self._gathered or self.tasks.gather(self._stands)
        return self._gathered

    def saved(self) -> Saved:
        """As of the last whole round."""
        return joined([stand.saved for stand in self._gather() if stand.saved])

    def results(self) -> list[Result]:
        """As of the last whole round."""
        reports = self.reports if all(r.result for r in self.reports) else [stand.report for stand in self._gather()]
        return [report.result for report in reports if report.result]

    def close(self) -> None:
        """An exception's traceback would keep the shards on their workers."""
        self._plans, self._stands, self._gathered = [], [], None
