"""What the progress bar says of a solve."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta
from time import monotonic

import numpy as np

from .._report.progress import Bar
from .options import Options

REDRAW_SECONDS = 0.1


def clock_time(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 8e13))))


def totals(summary: np.ndarray) -> np.ndarray:
    """(4,), from a ledger's summary (runs, 4): the best run's, with the evaluations of all."""
    best = summary[np.lexsort((summary[:, 1], summary[:, 2]))[0]]
    return np.array([summary[:, 0].sum(), *best[1:]])


class SolveBar(Bar):
    """`nfev` is always a count for one run."""

    def __init__(self, options: Options, nfev: int, wanted: bool) -> None:
        super().__init__(wanted)
        self._options, self._first, self._began, self._due = options, nfev, monotonic(), 0.0

    def update(self, nfev: int, summary: Callable[[], np.ndarray]) -> None:
        if not self._line or (now := monotonic()) < self._due or nfev == self._first:
            return
        self._due, options = now + REDRAW_SECONDS, self._options
        evaluations, f, violation, _ = totals(summary())
        elapsed = max(now - self._began, 1e-9)
        rate = (nfev - self._first) / elapsed
        left = min(
            (options.budget - nfev) / rate,
            np.inf if options.max_time is None else options.max_time - elapsed,
        )
        left, bound = max(0, left), "≤" if options.tol or options.target is not None else ""
        best = f"best {options.sign * f:.8g}" if violation == 0 else f"violation {violation:.3g}"
        text = f"{int(evaluations):,} evals  {rate * len(options.run_numbers):,.0f}/s  {best}"
        self.show(elapsed / (elapsed + left), f"{text}  {bound}{clock_time(left)} left")
