"""Progress bars, on standard error and only in a terminal."""

from __future__ import annotations

import sys
from typing import Any, Self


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
