"""For functions that run on any array library."""

from typing import Any, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any  # of any library
Namespace: TypeAlias = Any  # an Array API module
Data: TypeAlias = Any  # None, an array, or a (named) tuple or a mapping of such; one leading entry an instance

_NUMPY_TYPES = np.ndarray, np.generic
# From 2.1 NumPy has all that the models use, and its compatibility wrapper takes 0.1 s to import.
_namespaces: dict[type, Any] = {np.ndarray: np} if hasattr(np, "cumulative_prod") else {}


def namespace(x: Array) -> Namespace:
    xp = _namespaces.get(type(x))
    if xp is None:
        xp = _namespaces[type(x)] = array_api_compat.array_namespace(x)
    return xp


def copy_of(array: Array) -> Array:
    is_like_numpy = isinstance(array, _NUMPY_TYPES) or getattr(array, "device", None) == "cpu"  # a symbol is
    return array.copy() if is_like_numpy else namespace(array).asarray(array, copy=True)


def beside(array: Array, values: np.ndarray) -> Array:
    """`values` in the library, and on the device, of `array`."""
    return namespace(array).asarray(values, device=array_api_compat.device(array))


def take_rows(array: Array, rows: np.ndarray) -> Array:
    return array[rows] if isinstance(array, np.ndarray) else namespace(array).take(array, beside(array, rows), axis=0)


def to_numpy(value: Any) -> np.ndarray:
    """As `np.asarray`, also for arrays on a device or with gradients. Types that NumPy lacks become float32."""
    if array_api_compat.is_cupy_array(value):
        return value.get()
    if array_api_compat.is_torch_array(value):
        tensor: Array = value
        return (tensor.float() if tensor.is_floating_point() and tensor.itemsize < 4 else tensor).numpy(force=True)
    try:
        array = np.asarray(value)
    except (TypeError, RuntimeError):  # lists of arrays that lie on a device, or need gradients
        if not isinstance(value, list | tuple):
            raise
        return np.asarray([to_numpy(entry) for entry in value])
    return array.astype(np.float32) if array.dtype.type.__module__ == "ml_dtypes" else array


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
