"""`data` on its way to the functions: its containers, which may be nested, and the instance of each point."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..namespaces import Array, Data, copy_of, namespace, take_rows


def map_data(fn: Callable[[Array], Any], data: Data) -> Any:
    """The same containers, with `fn` applied to every array. None stays None."""
    if data is None:
        return None
    if isinstance(data, tuple):
        return tuple.__new__(type(data), [map_data(fn, part) for part in data])
    if isinstance(data, Mapping):
        kind: Any = type(data)
        return kind({key: map_data(fn, part) for key, part in data.items()})
    return fn(data)


def arrays_of(data: Data) -> list[Array]:
    arrays: list[Array] = []
    map_data(arrays.append, data)
    return arrays


def with_arrays(data: Data, arrays: Iterable[Array]) -> Any:
    """The containers of `data` around other `arrays`, which are in the order of `arrays_of`."""
    others = iter(arrays)
    return map_data(lambda _: next(others), data)


class Instances:
    """The instances of `data` that belong to some points. Only a call of a function copies them out.

    `index` has the instance of each point, or of the only one. It is None if `data` is already the points' own.
    """

    def __init__(self, data: Data, index: Array | None = None) -> None:
        self.data, self.index = data, index

    def __getitem__(self, rows: slice | int) -> Instances:
        if self.index is None:
            return Instances(map_data(lambda array: array[rows, ...], self.data))
        return Instances(self.data, self.index[rows])

    def taken(self, rows: np.ndarray) -> Instances:
        if self.index is None:
            return Instances(map_data(lambda array: take_rows(array, rows), self.data))
        return Instances(self.data, take_rows(self.index, rows))

    def copied(self) -> Data:
        return map_data(self._copy_from, self.data)

    def _copy_from(self, array: Array) -> Array:
        index = self.index
        if index is None:
            return copy_of(array)
        if not isinstance(array, np.ndarray):
            return namespace(array).take(array, index, axis=0)
        if index.ndim == 0:
            entry = array[index]  # of an array of objects, it may be anything
            return entry.copy() if isinstance(entry, np.ndarray | np.generic) else entry
        if type(array) is np.ndarray and array.flags.c_contiguous and array.flags.aligned:
            return array.take(index, axis=0)  # the quickest, but it would first copy the whole of any other array
        rows = array[index]
        return rows if rows.flags.c_contiguous else rows.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process is sent each instance that it needs, once."""
        if self.index is None:
            return Instances, (self.data,)
        needed, index = np.unique(self.index, return_inverse=True)
        return Instances, (Instances(self.data, needed).copied(), index)
