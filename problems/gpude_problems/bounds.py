"""Reads `bounds` in the forms that users write."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .variables import Choice, Real, Variable

# A sequence of pairs and variable kinds, a mapping from names to them, a (D, 2) array or DataFrame, or SciPy's Bounds
Bounds: TypeAlias = Any


def read_bounds(bounds: Bounds) -> tuple[list[Variable], list[str] | None]:
    """The variables, checked, and their names if they have any."""
    names = list(bounds) if isinstance(bounds, Mapping) else None
    if names is not None:
        bounds = list(bounds.values())
        for name in names:
            if not isinstance(name, str):
                raise TypeError(f"the names in bounds must be text, not {name!r}")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=1)
    if isinstance(bounds, Variable):
        bounds = [bounds]
    if hasattr(bounds, "columns") and hasattr(bounds, "to_numpy"):  # a DataFrame, which iterates over its labels
        if len(bounds.columns) != 2:
            raise ValueError(
                f"a table of bounds needs a row a variable and two columns, low and high, not {list(bounds.columns)}"
            )
        bounds = bounds.to_numpy()
    if hasattr(bounds, "tolist"):
        bounds = bounds.tolist()
    if not isinstance(bounds, Iterable) or isinstance(bounds, str | set):
        raise TypeError(f"bounds must be a list with one entry a variable, such as [(0, 1), (-5, 5)], not {bounds!r}")
    variables: list[Variable] = []
    index = 0
    for position, entry in enumerate(bounds):
        try:
            variables.append(_variable(entry, names is not None))
        except (TypeError, ValueError) as error:
            raise type(error)(f"bounds of {label(index, names[position] if names else None)}: {error}") from None
        index += variables[-1]._width
    if not variables:
        raise ValueError("bounds is empty; give one (low, high) for each variable")
    return variables, names


def label(index: int, name: str | None) -> str:
    """How errors call a coordinate."""
    return f"variable {index} (x[{index}])" if name is None else f"variable {name!r}"


def _variable(entry: Any, is_named: bool) -> Variable:
    if not isinstance(entry, Variable):
        pair = list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str | set | range) else []
        if is_named and any(isinstance(end, str) for end in pair):
            raise TypeError(f"{entry!r} is not a pair of numbers; for categories, write gpude.Choice({pair!r})")
        if len(pair) != 2:
            raise ValueError(f"{entry!r} is not a pair; write one (low, high) a variable, as in [(0, 1), (-5, 5)]")
        entry = Real(*pair)
    if isinstance(entry, Choice) and entry._is_unordered and not is_named:
        raise TypeError("a Choice of text, truth values or None needs named bounds, as in {'kind': Choice(...)}")
    return entry._checked()
