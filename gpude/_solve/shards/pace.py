"""How far the shards go in one round. It is sized by the clock, and changes no result."""

from __future__ import annotations

from statistics import median

from ..pace import MOST_GROWTH
from .worker import Report

# A round is to last so many times what it costs beside its steps, within these seconds.
ROUND_FACTOR, SHORTEST_ROUND, LONGEST_ROUND = 20, 0.5, 60.0


class RoundPace:
    def __init__(self) -> None:
        self._steps, self._step_seconds, self._step_rows = 1, 0.0, 1.0
        self._overheads: list[float] = []

    def next_round(self, reports: list[Report], time_left: float) -> dict[str, int]:
        """As fields of an `Order`. The evaluations are bounded too, since a method's batches may suddenly grow."""
        seconds = min(max(SHORTEST_ROUND, ROUND_FACTOR * median(self._overheads or [0.0])), LONGEST_ROUND, time_left)
        if self._step_seconds:
            self._steps = max(1, int(min(seconds / self._step_seconds, MOST_GROWTH * self._steps)))
        last = min((report for report in reports if not report.is_done), key=lambda report: report.clock)
        return {"until": last.clock + self._steps, "until_nfev": last.nfev + int(2 * self._steps * self._step_rows)}

    def learn(self, before: list[Report], after: list[Report], seconds: float, threads: int) -> None:
        each, pairs = [report.seconds for report in after], list(zip(before, after, strict=True))
        busy = max(*each, sum(each) / (threads or len(each)), 1e-9)
        steps = max(1, *(new.clock - old.clock for old, new in pairs))
        self._step_seconds, self._step_rows = busy / steps, max(1, *(new.nfev - old.nfev for old, new in pairs)) / steps
        self._overheads = [*self._overheads[-4:], seconds - busy]  # the median of five overlooks a worker's death
