"""Holds Ctrl-C back while a step is rewriting the state in place."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Shield:
    """Within ``with shield:`` a Ctrl-C waits until the block ends. A second one does not."""

    def __init__(self) -> None:
        self.up = self.pending = False

    def __enter__(self) -> None:
        self.up = True

    def __exit__(self, *_: object) -> None:
        self.up = False
        if self.pending:
            self.pending = False
            raise KeyboardInterrupt

    def _handle(self, *_: object) -> None:
        if not self.up or self.pending:
            self.pending = False
            raise KeyboardInterrupt
        self.pending = True


@contextmanager
def shielding() -> Iterator[Shield]:
    """A program's own handler for Ctrl-C is left alone."""
    shield = Shield()
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, shield._handle)
    try:
        yield shield
    finally:
        if ours and signal.getsignal(signal.SIGINT) == shield._handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)
