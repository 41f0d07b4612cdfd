"""Evaluation in *parts*: with on_error="skip" it finds the points that raise, and gives the others their values."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from gpude_backends.records import Array
from gpude_problems.calling.extras import Extras
from gpude_problems.calling.functions import OBJECTIVE
from gpude_problems.calling.gates import RuledOut
from gpude_problems.calling.reader import Failed, Reader


class WorkerDied(RuntimeError):
    """The functions ended their process."""


# No other point will help a function that only raises these, or trying would take too long.
HOPELESS = NameError, TypeError, AttributeError, ImportError, SyntaxError, TimeoutError, WorkerDied


class Part(NamedTuple):
    """Some neighbouring rows of a batch with their values, or one row and why it failed."""

    rows: int
    values: Array | None  # (outputs, rows), unless nothing is known
    error: Exception | None = None
    extras: list[Extras] | None = None


OnEnd: TypeAlias = Callable[[int, Part], None]  # takes a part's first row, and the part


def in_parts(
    reader: Reader, evaluate: Callable[[Reader, slice], Array], rows: slice, on_end: OnEnd, wants_extras: bool = False
) -> None:
    """A vectorised call that raises is made again on each half, until the failing rows stand alone."""
    start, count = rows.start, rows.stop - rows.start
    if count > 1 and not reader.functions.vectorized:
        smaller = [slice(row, row + 1) for row in range(start, rows.stop)]
    elif (part := _attempt(reader, evaluate, rows, wants_extras)) is None:
        smaller = [slice(start, start + count // 2), slice(start + count // 2, rows.stop)]
    else:
        return on_end(start, part)
    for fewer in smaller:
        in_parts(reader, evaluate, fewer, on_end, wants_extras)


def _attempt(
    reader: Reader, evaluate: Callable[[Reader, slice], Array], rows: slice, wants_extras: bool
) -> Part | None:
    """None if one of several rows failed. Where only the objective did, the constraints may show the way out."""
    count, extras = rows.stop - rows.start, list[Extras]() if wants_extras else None
    try:
        return Part(count, evaluate(reader.noting(extras), rows), None, extras)
    except RuledOut:
        return Part(count, None)
    except Failed as failure:
        error, role = failure.error, failure.role
    if count > 1:
        return None
    if role == OBJECTIVE and len(reader.functions.each) > 1:
        with suppress(Failed):
            return Part(1, evaluate(reader.without_objective(), rows), error)
    return Part(1, None, error)
