"""Checks of users' input, with messages that name the remedy."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np

from .namespaces import to_numpy


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """A message for a misspelt name, with the nearest known ones."""
    names = {entry.lower(): entry for entry in known}
    near = " or ".join(repr(names[entry]) for entry in get_close_matches(str(name).lower(), names, 3, 0.6))
    return f"unknown {what} {name!r}; " + (
        f"did you mean {near}?" if near else f"choose from {', '.join(names.values())}"
    )


def brief(value: Any) -> str:
    """`value` for a message, however large it is."""
    if (shape := getattr(value, "shape", None)) and math.prod(shape) > 1:
        return f"an array of shape {tuple(shape)}"
    shortener = reprlib.Repr()
    shortener.maxlevel, shortener.maxstring, shortener.maxother = 2, 60, 60  # about a line
    return shortener.repr(value)


def host_array(value: Any) -> np.ndarray:
    """An array of any library, or nested lists, in NumPy. A masked entry becomes None."""
    return to_numpy(value.tolist() if np.ma.is_masked(value) else value)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float in [low, high]. Text and truth values are refused."""
    try:
        if isinstance(value, str | bytes | bool | np.bool_ | complex):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, not {brief(value)}") from None
    except OverflowError:
        number = math.inf if value > 0 else -math.inf
    if not low <= number <= high:
        span = (
            "a number" if low == -math.inf else f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        )
        raise ValueError(f"{name} must be {span}, not {value!r}")
    return number


def whole_number(name: str, value: Any, low: float = -math.inf) -> int:
    """`value` as an int of at least `low`. A float such as 1e5 is fine."""
    if isinstance(value, bool) or not (isinstance(value, Integral) or real_number(name, value).is_integer()):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < low:
        raise ValueError(f"{name} must be at least {low:g}, not {value!r}")
    return int(value)


def truth_value(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)
