"""A shard on its worker.

A round is a pure task from one `Stand` to the next, so Dask can repeat or move it. Where the last round ran, it finds
the live solve, with all that has been compiled for it.
"""

from __future__ import annotations

import threading
import weakref
from functools import lru_cache, partial
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from ..._result import Result, Status
from ..._system.callers import keeping_warnings
from ..._system.cluster import Parcel
from ..._system.interrupts import Shield
from ...algorithms._parts.method import FOREVER
from ...algorithms._parts.step import Shape
from .. import meetings
from ..bar import totals
from ..call import Call, Opened
from ..evaluation.recorded import Recordings
from ..loop import NOISY
from ..storage.checkpoint import snapshot
from ..storage.saved import Saved

# A round is planned to end at the time limit. One that is late by a second and by this share of the limit is cut.
LATE_SHARE = 0.05


class Plan(NamedTuple):
    """What a shard starts from."""

    call: Call
    saved: Saved | None
    is_from_file: bool
    token: str  # of the whole call


class Order(NamedTuple):
    """For one round, to all shards."""

    until: int = 0  # a clock,
    until_nfev: int | None = None  # or a count of evaluations, if that comes first
    seconds: float = 0.0  # that the solve has taken,
    first_nfev: int = 0  # from this count of evaluations on
    outcome: meetings.Outcome | None = None  # of the meeting that ended the last round
    dropped: str | None = None  # why other islands have dropped their recording
    noisy: bool = False  # other islands have seen noise
    catches_up: bool = False  # only shards whose runs have all stopped move
    stop: Status | None = None
    reviews: bool = False  # the solve seems to be over
    gives_up: bool = False  # every point of every shard has failed


class Report(NamedTuple):
    shape: Shape
    clock: int
    nfev: int
    meeting: int
    ended: bool  # all its runs have stopped
    is_done: bool  # by that, or by the budget
    has_only_failed: bool
    noisy: bool
    dropped: str | None
    totals: np.ndarray  # for the bar
    seconds: float  # of stepping
    warnings: list[str]
    offers: meetings.Offers | None
    result: Result | None


class Shard:
    def __init__(self, plan: Plan) -> None:
        opened = Opened(plan.call)
        weakref.finalize(self, opened.close)
        saved = plan.saved and plan.saved._replace(arrays={name: a.copy() for name, a in plan.saved.arrays.items()})
        self.ops, (lock, recordings) = opened.ops, _recordings(plan.token)
        with self.ops.scope():
            with lock:
                self.loop = opened.loop(saved, recordings=recordings)
            self.loop.guarded(lambda _: self.loop.begin(has_moved=saved is not None and not plan.is_from_file))

    def obey(self, order: Order, shield: Shield) -> tuple[Result, float]:
        """Gives the result so far, and the seconds of stepping."""
        loop, solve = self.loop, self.loop.solve
        solve.round_ends, solve.stop = self._last_clock(order), order.stop
        solve.began, solve.nfev_at_start = monotonic() - order.seconds, order.first_nfev
        solve.grace = 1 + LATE_SHARE * (solve.options.max_time or 0)
        self._hear(order)
        began = monotonic()
        if not order.catches_up:
            loop.go_on(shield)
        elif solve.ended and solve.races is solve.second_look is None:
            self._catch_up()
        seconds = monotonic() - began
        if order.reviews:
            loop.referee.review()
            loop.go_on(shield)
        else:
            loop.referee.vouch(only_new=True)
        if order.gives_up:
            loop.batches.raise_if_all_failed()
        return loop.result(), seconds

    def _last_clock(self, order: Order) -> int:
        if order.until_nfev is None:
            return order.until
        clock, left = self.loop.solve.clock, order.until_nfev - self.loop.solve.nfev
        while left > 0 and clock < order.until:
            cycle, repeats = self.loop.solve.schedule_at(clock)
            rows = sum(phase.rows for phase in cycle)
            times = min(repeats, -(-left // rows))
            clock, left = clock + times * len(cycle), left - times * rows
        return min(clock, order.until)

    def _hear(self, order: Order) -> None:
        referee, solve = self.loop.referee, self.loop.solve
        if order.dropped and not solve.dropped:
            referee.drop_too(order.dropped)
        if order.noisy and not solve.noisy:
            referee.route = referee.route.distrusted(NOISY)
            solve.noise.seen_late()
            solve.noise.invite()
        if order.outcome and (order.outcome.ends_all or solve.clock == solve.meeting):
            solve.after_meeting(order.outcome)

    def _catch_up(self) -> None:
        solve = self.loop.solve
        solve.repeats = None
        while solve.steps_to_pause > 0 and not solve.exhausted:
            solve.idle()

    def report(self, result: Result, seconds: float, warnings: list[str]) -> Report:
        solve = self.loop.solve
        offers = meetings.offers(self.ops, solve.carry) if solve.stepper.shape.is_island else None
        return Report(
            solve.stepper.shape, solve.clock, solve.nfev, solve.meeting, solve.ended, solve.ended or solve.exhausted,
            self.loop.batches.have_all_failed, solve.noisy, solve.dropped, totals(solve.noise.summary()), seconds,
            warnings, offers, result,
        )  # fmt: skip

    def saved(self) -> Saved:
        header, arrays = snapshot(self.loop.solve)
        copies = {name: a.copy() if isinstance(a, np.ndarray) else self.ops.to_host(a) for name, a in arrays.items()}
        return Saved(header, copies)


@lru_cache(maxsize=8)  # calls that may share a worker
def _recordings(token: str) -> tuple[threading.Lock, Recordings]:
    return threading.Lock(), {}


class Stand:
    """A shard after a round. Only `saved` and `report` travel, and they never change."""

    def __init__(self, saved: Saved | None, report: Report, shard: Shard | None) -> None:
        self.saved, self.report, self._live = saved, report, [shard]

    def take(self) -> Shard | None:
        """The live solve, for the first to ask."""
        return self._live.pop() if self._live else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Stand, (self.saved, self.report, None)

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self.saved.arrays.values()) if self.saved else 0


def placed(plan: Parcel[Plan]) -> Parcel[Plan]:
    """As a task's result, which Dask can send again."""
    return plan


def advance(plan: Parcel[Plan], stand: Stand | None, parcel: Parcel[Order]) -> Stand:
    order, shard = parcel.open(), stand.take() if stand else None
    with keeping_warnings() as warnings:
        shard = shard or Shard(plan.open()._replace(saved=stand.saved, is_from_file=False) if stand else plan.open())
        with shard.ops.scope():
            report = shard.report(*shard.loop.guarded(partial(shard.obey, order)), warnings)
            return Stand(None, report, None) if order.until == FOREVER else Stand(shard.saved(), report, shard)


def reported(stand: Stand, with_result: bool) -> Report:
    return stand.report if with_result else stand.report._replace(result=None)
