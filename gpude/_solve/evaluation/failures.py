"""With on_error="skip": finds the points at which the functions raise, and gives the others their values."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from gpude_backends.records import Array
from gpude_problems.calling.reader import Failed


class Part(NamedTuple):
    """Some neighbouring rows of a batch: their values, or one row and why it failed."""

    rows: int
    values: Array | None  # (outputs, rows)
    error: Exception | None = None


def isolated(evaluate: Callable[[int, int], Array], start: int, stop: int, vectorized: bool) -> list[Part]:
    """A vectorised call that raises is made again on each half, until the failing rows stand alone."""
    if not vectorized and stop - start > 1:
        return [part for row in range(start, stop) for part in isolated(evaluate, row, row + 1, False)]
    try:
        return [Part(stop - start, evaluate(start, stop))]
    except Failed as failure:
        if stop - start == 1:
            return [Part(1, None, failure.error)]
    middle = (start + stop) // 2
    return isolated(evaluate, start, middle, True) + isolated(evaluate, middle, stop, True)
