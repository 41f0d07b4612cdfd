"""For functions that run on any array library."""

from typing import Any, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any  # of any library
Namespace: TypeAlias = Any  # an Array API module
Data: TypeAlias = "Array | tuple[Array, ...] | None"  # one leading entry a row

# From 2.1 NumPy has all that the models use, and its compatibility wrapper takes 0.1 s to import.
_namespaces: dict[type, Any] = {np.ndarray: np} if hasattr(np, "cumulative_prod") else {}


def namespace(x: Array) -> Namespace:
    xp = _namespaces.get(type(x))
    if xp is None:
        xp = _namespaces[type(x)] = array_api_compat.array_namespace(x)
    return xp


class Table:
    """Constant numbers, uploaded once to each GPU that asks for them."""

    def __init__(self, values: Any) -> None:
        self.values = np.asarray(values, dtype=float)
        self._uploaded: dict[Any, Array] = {}

    def like(self, x: Array) -> Array:
        if not array_api_compat.is_cupy_array(x):
            return namespace(x).asarray(self.values, dtype=x.dtype)
        key = type(x), x.device.id, x.dtype
        if key not in self._uploaded:
            self._uploaded[key] = namespace(x).asarray(self.values, dtype=x.dtype)
        return self._uploaded[key]
