"""Hands the work done so far to the caller, on the exception that ended it."""

from contextlib import suppress
from typing import Any

from .._report.text import best_so_far, printable


def attach(error: BaseException, result: Any) -> None:
    """Sets ``error.result``, unless the exception has one of its own. One from an inner solve is replaced."""
    present = getattr(error, "result", None)
    if present is None or getattr(error, "_has_gpude_result", False):
        with suppress(AttributeError):  # it may be frozen
            error.result, error._has_gpude_result = result, True  # type: ignore[attr-defined]


def attach_with_note(error: BaseException, result: Any, checkpoint: Any, table: Any = None) -> None:
    """An interrupt also tells where the work so far is."""
    attach(error, result)
    lines = []
    if result is not None:
        lines += [best_so_far(result), "It is this exception's .result: in a notebook, sys.last_value.result."]
    if checkpoint is not None and result is not None:
        lines.append(f"The same call goes on from the checkpoint {printable(checkpoint)}.")
    if table is not None:
        lines.append(f"Every finished evaluation is in {printable(table)}.")
    if isinstance(error, KeyboardInterrupt) and lines:
        error.add_note("\n".join(lines))


def attached(error: BaseException) -> Any:
    return getattr(error, "result", None) if getattr(error, "_has_gpude_result", False) else None
