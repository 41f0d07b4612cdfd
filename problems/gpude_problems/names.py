"""Named variables: points as the mappings that functions get and users write."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .inputs import brief, host_array, unknown
from .namespaces import Array, namespace
from .variables import Choice, Integer, Ordered, Permutation, Subset, Variable


class Field(NamedTuple):
    name: str
    place: int | slice  # in a point
    variable: Variable

    @property
    def categories(self) -> tuple[Any, ...]:
        return tuple(self.variable.values) if isinstance(self.variable, Choice) and self.variable._is_unordered else ()

    def numbers(self, value: Any, what: str) -> np.ndarray:
        """A user's `value` for this variable: (width,), or (runs, width) if it has an entry a run."""
        width, is_group = self.variable._width, isinstance(self.place, slice)
        array = self._indices(value, what) if self.categories else host_array(value)
        if array.dtype.kind in "biuf" or not any(isinstance(entry, str | None) for entry in array.ravel().tolist()):
            if array.size == width:
                return array.astype(float).reshape(width)
            if array.size and array.ndim == 1 + is_group and array.size == len(array) * width:
                return array.astype(float).reshape(-1, width)
        each = f"(runs, {width})" if is_group else "(runs,)"
        raise ValueError(
            f"{what} has {brief(value)} for {self.name!r}, which takes {width} number(s), or shape {each} for each "
            "run's own"
        )

    def _indices(self, value: Any, what: str) -> np.ndarray:
        """Of a category, or of an array of them."""
        given = value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
        # Objects of several types cannot be sorted, so each is looked up.
        distinct, inverse = (given.ravel(), ...) if given.dtype == object else np.unique(given, return_inverse=True)
        keys, found = list(map(Choice._key, self.categories)), []
        for entry in distinct.tolist():
            entry = entry.item() if isinstance(entry, np.generic) else entry
            if Choice._key(entry) not in keys:
                raise ValueError(f"{what} has {brief(entry)} for {self.name!r}; choose from {list(self.categories)}")
            found.append(keys.index(Choice._key(entry)))
        return np.array(found)[inverse].reshape(given.shape)


class Names:
    def __init__(self, names: list[str], variables: Iterable[Variable]) -> None:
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
        """A mapping, or a list of k, as numbers (k, D); or (runs, k, D), if a value has an entry a run.

        Anything else is passed back as it is.
        """
        given = self._by_label(given)
        mappings = [given] if isinstance(given, Mapping) else given
        if not (isinstance(mappings, list | tuple) and mappings and all(isinstance(m, Mapping) for m in mappings)):
            return given
        parts = [part for mapping in mappings for part in self._parts(mapping, what)]
        if len(counts := sorted({len(part) for part in parts if part.ndim == 2})) > 1:
            raise ValueError(
                f"{what} has arrays of {counts[0]:,} and of {counts[-1]:,} entries; give each variable one value, "
                "or one for each run"
            )
        x = np.concatenate([np.broadcast_to(part, (*counts, part.shape[-1])) for part in parts], axis=-1)
        return x.reshape(*counts, len(mappings), -1)

    def _by_label(self, given: Any) -> Any:
        """A Series or a DataFrame whose labels name any of the variables, as mappings."""
        names = {field.name for field in self.fields}
        if hasattr(given, "columns") and hasattr(given, "to_dict"):
            return given.to_dict("records") if names & set(given.columns) else given
        return given.to_dict() if hasattr(given, "to_dict") and names & set(given.to_dict()) else given

    def _parts(self, mapping: Mapping[Any, Any], what: str) -> list[np.ndarray]:
        known = dict.fromkeys(field.name for field in self.fields)
        for name in mapping:
            if name not in known:
                raise ValueError(unknown(f"variable in {what}:", name, known))
        for name in known:
            if name not in mapping:
                raise ValueError(f"{what} lacks {name!r}; give a value for every variable")
        return [field.numbers(mapping[field.name], what) for field in self.fields]
