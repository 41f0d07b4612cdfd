"""The containers that `data` may be: tuples, named tuples and mappings, within each other too."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..namespaces import Array, Data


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
