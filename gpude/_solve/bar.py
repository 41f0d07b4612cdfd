"""What the progress bar says of a solve."""

from __future__ import annotations

from datetime import timedelta
from time import monotonic

import numpy as np

from .._report.progress import Bar
from .state import Session

REDRAW_SECONDS = 0.1


def clock_time(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 8e13))))


class SolveBar(Bar):
    def __init__(self, session: Session, wanted: bool) -> None:
        super().__init__(wanted)
        self._session, self._first, self._began, self._due = session, session.nfev, monotonic(), 0.0

    def update(self) -> None:
        if not self._progress or (now := monotonic()) < self._due:
            return
        self._due, session, options = now + REDRAW_SECONDS, self._session, self._session.options
        summary = session.ops.to_host(session.run.ledger.summary)
        _, f, violation, _ = summary[np.lexsort((summary[:, 1], summary[:, 2]))[0]]
        elapsed = max(now - self._began, 1e-9)
        rate = (session.nfev - self._first) / elapsed
        left = min(
            (session.budget - session.nfev) / rate,
            np.inf if options.max_time is None else options.max_time - elapsed,
        )
        left, bound = max(0, left), "≤" if options.tol or options.target is not None else ""
        best = f"best {f:.8g}" if violation == 0 else f"violation {violation:.3g}"
        text = f"{int(summary[:, 0].sum()):,} evals  {rate * len(summary):,.0f}/s  {best}"
        self.show(elapsed / (elapsed + left), f"{text}  {bound}{clock_time(left)} left")
