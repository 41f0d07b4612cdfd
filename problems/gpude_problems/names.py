"""Named variables: points as the mappings that functions get and users write."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .inputs import unknown
from .namespaces import Array, namespace
from .variables import Choice, Integer, Ordered, Permutation, Subset, Variable


class Field(NamedTuple):
    name: str
    place: int | slice  # in a point
    variable: Variable

    @property
    def categories(self) -> tuple[Any, ...]:
        return tuple(self.variable.values) if isinstance(self.variable, Choice) and self.variable._is_unordered else ()


class Names:
    def __init__(self, names: list[str], variables: list[Variable]) -> None:
        self.fields, start = [], 0
        for name, variable in zip(names, variables, strict=True):
            stop = start + variable._width
            several = isinstance(variable, Ordered | Permutation | Subset)
            self.fields.append(Field(name, slice(start, stop) if several else start, variable))
            start = stop
        self.has_categories = any(field.categories for field in self.fields)

    def columns(self, x: Array) -> dict[str, Array]:
        """Of points (n, D). Permutations and subsets come as integers, fit for indexing."""
        found = {}
        for field in self.fields:
            column = x[:, field.place]
            if categories := field.categories:
                alike = len(set(map(type, categories))) == 1
                column = np.array(categories, dtype=None if alike else object)[column.astype(np.int64)]
            elif isinstance(field.variable, Permutation | Subset):
                column = namespace(x).astype(column, namespace(x).int64)
            found[field.name] = column
        return found

    def values(self, point: np.ndarray) -> dict[str, Any]:
        """Of one point (D,), as Python's own types, or as an array for a kind of several variables."""
        found: dict[str, Any] = {}
        for field in self.fields:
            value = point[field.place]
            if categories := field.categories:
                found[field.name] = categories[int(value)]
            elif isinstance(field.place, slice):
                found[field.name] = value.astype(value.dtype if isinstance(field.variable, Ordered) else np.int64)
            elif not isinstance(point, np.ndarray):  # a symbol of a recording
                found[field.name] = (value.astype(np.int64) if isinstance(field.variable, Integer) else value).item()
            else:
                found[field.name] = int(value) if isinstance(field.variable, Integer) else float(value)
        return found

    def points(self, given: Any, what: str) -> Any:
        """A mapping, or a list of them, as rows of numbers. Anything else is passed back as it is."""
        mappings = [given] if isinstance(given, Mapping) else given
        if not isinstance(mappings, list | tuple) or not all(isinstance(entry, Mapping) for entry in mappings):
            return given
        return [self._point(mapping, what) for mapping in mappings]

    def _point(self, mapping: Mapping[Any, Any], what: str) -> list[Any]:
        known = [field.name for field in self.fields]
        for name in mapping:
            if name not in known:
                raise ValueError(unknown(f"variable in {what}:", name, known))
        point = []
        for field in self.fields:
            if field.name not in mapping:
                raise ValueError(f"{what} lacks {field.name!r}; give a value for every variable")
            value = mapping[field.name]
            if categories := field.categories:
                value = value.item() if isinstance(value, np.generic) else value
                keys = list(map(Choice._key, categories))
                if Choice._key(value) not in keys:
                    raise ValueError(f"{what} has {value!r} for {field.name!r}; choose from {list(categories)}")
                value = keys.index(Choice._key(value))
            numbers = np.ravel(value).tolist()
            if len(numbers) != field.variable._width or any(isinstance(number, str | None) for number in numbers):
                raise ValueError(
                    f"{what} has {value!r} for {field.name!r}, which takes {field.variable._width} number(s)"
                )
            point += numbers
        return point
