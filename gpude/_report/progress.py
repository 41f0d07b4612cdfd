"""Progress bars: on standard error in a terminal, and in a notebook's cell."""

from __future__ import annotations

import sys
from html import escape
from typing import Self

WIDTH = 12  # characters


class InTerminal:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(WIDTH), TextColumn("{task.description}", markup=False)
        self._progress = Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
        )
        self._task = self._progress.add_task("starting", total=1)
        self._progress.start()

    def show(self, share: float, text: str) -> None:
        self._progress.update(self._task, completed=share, description=text, refresh=True)

    def close(self) -> None:
        self._progress.stop()


class InNotebook:
    """One output that is updated in place. It needs no widgets."""

    def __init__(self) -> None:
        self._output = sys.modules["IPython"].display.DisplayHandle()
        self._output.display(self._forms(0, "starting"), raw=True)

    @staticmethod
    def _forms(share: float, text: str) -> dict[str, str]:
        return {
            "text/plain": f"[{'#' * round(WIDTH * share):<{WIDTH}}] {text}",
            "text/html": f'<pre><progress value="{share:.3f}"></progress> {escape(text)}</pre>',
        }

    def show(self, share: float, text: str) -> None:
        self._output.update(self._forms(share, text), raw=True)

    def close(self) -> None:
        self._output.update({"text/plain": "", "text/html": ""}, raw=True)


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Bar:
    """One line: a bar and some text. It vanishes when the work ends."""

    def __init__(self, wanted: bool) -> None:
        self._wanted = wanted
        self._line: InTerminal | InNotebook | None = None

    def __enter__(self) -> Self:
        if self._wanted and _is_in_notebook():
            self._line = InNotebook()
        elif self._wanted and sys.stderr is not None and sys.stderr.isatty():
            self._line = InTerminal()
        return self

    def __exit__(self, *_: object) -> None:
        if self._line:
            self._line.close()

    def show(self, share: float, text: str) -> None:
        if self._line:
            self._line.show(share, text)
