"""Extra outputs: what an objective reports beside its value, as in ``return mass, {"mesh": "coarse"}``."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from ..namespaces import to_numpy

Extras: TypeAlias = dict[str, float | str]  # of one point
EXACT_INTEGERS = 2**53  # in a float. A larger one, such as a job's number, is kept as text.


def split_extras(value: Any, is_joint: bool) -> tuple[Any, Mapping[Any, Any] | None]:
    """What was returned, without its extras, and those. A joint model's come fourth, or with its f."""
    if not isinstance(value, tuple | list):
        return value, None
    if len(value) == (4 if is_joint else 2) and isinstance(value[-1], Mapping):
        return value[:3] if is_joint else value[0], value[-1]
    if is_joint and len(value) == 3:
        f, extras = split_extras(value[0], False)
        return (f, *value[1:]), extras
    return value, None


def _entry(value: Any) -> float | str | None:
    if hasattr(value, "shape"):
        value = to_numpy(value).item() if np.prod(value.shape) == 1 else to_numpy(value).tolist()
    if isinstance(value, bool) or (isinstance(value, Integral) and abs(int(value)) > EXACT_INTEGERS):
        return str(value)
    return float(value) if isinstance(value, Real) else None if value is None else str(value)


def extras_by_point(given: Mapping[Any, Any] | None, rows: int | None) -> list[Extras]:
    """For a call on so many `rows`, or on one point. Whatever is not a number becomes text, and None is left out."""
    found: list[Extras] = [{} for _ in range(rows or 1)]
    for name, value in (given or {}).items():
        column = [value] * len(found)
        if rows is not None and (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0):
            column = list(value if isinstance(value, list | tuple) else to_numpy(value))
        if len(column) != len(found):
            raise ValueError(
                f"the extra output {name!r} has {len(column)} entries for {rows} points; give one a point, or one "
                "number or text for all"
            )
        for own, entry in zip(found, map(_entry, column), strict=True):
            if entry is not None:
                own[str(name)] = entry
    return found
