"""Hands the work done so far to the caller, on the exception that ended it."""

from contextlib import suppress
from typing import Any


def attach(error: BaseException, result: Any) -> None:
    """Sets ``error.result``, unless the exception has one of its own. One from an inner solve is replaced."""
    present = getattr(error, "result", None)
    if present is None or getattr(error, "_has_gpude_result", False):
        with suppress(AttributeError):  # it may be frozen
            error.result, error._has_gpude_result = result, True  # type: ignore[attr-defined]


def attached(error: BaseException) -> Any:
    return getattr(error, "result", None) if getattr(error, "_has_gpude_result", False) else None
