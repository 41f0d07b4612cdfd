"""What the progress bar says of a solve."""

from __future__ import annotations

from datetime import timedelta
from time import monotonic

import numpy as np

from .._report.progress import Bar
from .state import SolveState

REDRAW_SECONDS = 0.1


def clock_time(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 8e13))))


class SolveBar(Bar):
    def __init__(self, solve: SolveState, wanted: bool) -> None:
        super().__init__(wanted)
        self._solve, self._first, self._began, self._due = solve, solve.nfev, monotonic(), 0.0

    def update(self) -> None:
        if not self._line or (now := monotonic()) < self._due:
            return
        self._due, solve, options = now + REDRAW_SECONDS, self._solve, self._solve.options
        summary = solve.noise.summary()
        _, f, violation, _ = summary[np.lexsort((summary[:, 1], summary[:, 2]))[0]]
        elapsed = max(now - self._began, 1e-9)
        rate = (solve.nfev - self._first) / elapsed
        left = min(
            (solve.budget - solve.nfev) / rate,
            np.inf if options.max_time is None else options.max_time - elapsed,
        )
        left, bound = max(0, left), "≤" if options.tol or options.target is not None else ""
        best = f"best {options.sign * f:.8g}" if violation == 0 else f"violation {violation:.3g}"
        text = f"{int(summary[:, 0].sum()):,} evals  {rate * len(summary):,.0f}/s  {best}"
        self.show(elapsed / (elapsed + left), f"{text}  {bound}{clock_time(left)} left")
