"""Keeps standard output for the answer alone."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from .._report.text import printable


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


@contextmanager
def working(as_json: bool) -> Iterator[None]:
    """Warnings are one line. With `as_json`, what the user's code and its subprocesses print goes to stderr."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"gpude: warning: {printable(message)}", file=sys.stderr)
        if not as_json:
            yield
            return
        sys.stdout.flush()
        kept = os.dup(1)
        os.dup2(2, 1)
        try:
            with redirect_stdout(sys.stderr):
                yield
        finally:
            sys.stdout.flush()
            os.dup2(kept, 1)
            os.close(kept)
