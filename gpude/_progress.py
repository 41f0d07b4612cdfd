"""Progress bars, on standard error and only in a terminal."""

from __future__ import annotations

import sys
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING, Any, Self

import numpy as np

if TYPE_CHECKING:
    from ._session import Session

REDRAW_SECONDS = 0.1


class Bar:
    """One line: a bar and some text. It vanishes when the work ends."""

    def __init__(self, wanted: bool) -> None:
        self._progress: Any = None
        if wanted and sys.stderr is not None and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            columns = BarColumn(12), TextColumn("{task.description}", markup=False)
            self._progress = Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
            )
            self._task = self._progress.add_task("starting", total=1)

    def __enter__(self) -> Self:
        if self._progress:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._progress:
            self._progress.stop()

    def show(self, share: float, text: str) -> None:
        if self._progress:
            self._progress.update(self._task, completed=share, description=text, refresh=True)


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
