"""The compiled module, and the threads that it may use."""

from __future__ import annotations

import os
from functools import cache
from importlib import import_module
from typing import Any

from ..limits import host_processors


@cache
def host_extension() -> Any:
    """The compiled module, or None where it was not built."""
    try:
        return import_module("gpude_backends._host")
    except ImportError:
        return None


def thread_count() -> int:
    text = os.environ.get("GPUDE_THREADS", "").strip()
    if not text:
        return min(16, host_processors())
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise ValueError(f"GPUDE_THREADS is {text!r}; set it to a whole number from 1 to 1024, or unset it")
    return int(text)
