"""The containers that `data` may be."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..namespaces import Array, Data


def map_data(fn: Callable[[Array], Array], data: Data) -> Any:
    """`fn` on `data`, which is None, an array or a tuple of arrays."""
    return None if data is None else tuple(map(fn, data)) if isinstance(data, tuple) else fn(data)
