"""An Array API namespace, with what the standard lacks: transfers, constants, gathers and control flow."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar

import array_api_compat
import numpy as np

from .records import Array, Namespace

T = TypeVar("T")


class Arrays:
    on_host = True  # reading a value costs nothing, so the loop polls after every step

    def __init__(self, xp: Namespace, dtype: str = "float64") -> None:
        self.xp = xp
        self.dtype = getattr(xp, dtype)
        self.host_dtype = np.dtype(dtype)
        self._kept: dict[Hashable, Array] = {}

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.array(array, order="C"))

    def to_host(self, array: Array) -> np.ndarray:
        """A NumPy copy."""
        try:
            return np.from_dlpack(array).copy()
        except (BufferError, RuntimeError):
            return np.from_dlpack(array_api_compat.to_device(array, "cpu")).copy()

    def peek(self, array: Array) -> np.ndarray:
        """As `to_host`, but to be read at once and never written: it may be the array itself."""
        return self.to_host(array)

    def keep(self, name: Hashable, make: Callable[[], Array]) -> Array:
        """A constant array, made once."""
        array = self._kept.get(name)
        if array is None:
            array = self._kept[name] = make()
        return array

    def arange(self, n: int) -> Array:
        return self.keep(n, lambda: self.xp.arange(n, dtype=self.xp.int64))

    def constant(self, value: float, ndim: int) -> Array:
        """`value` with `ndim` axes of length 1."""
        return self.keep((value, ndim), lambda: self.xp.full((1,) * ndim, value, dtype=self.dtype))

    def take(self, array: Array, index: Array) -> Array:
        """``out[r, ...] = array[r, index[r, ...]]``, with any trailing axes of `array` kept."""
        xp = self.xp
        runs, n, *rest = array.shape
        if runs > 1:
            index = index + xp.reshape(self.arange(runs) * n, (runs,) + (1,) * (index.ndim - 1))
        rows = xp.take(xp.reshape(array, (runs * n, *rest)), xp.reshape(index, (-1,)), axis=0)
        return xp.reshape(rows, (*index.shape, *rest))

    def take_joined(self, first: Array, second: Array, index: Array) -> Array:
        """As `take`, from the rows of `first` followed by those of `second`."""
        return self.take(self.xp.concat([first, second], axis=1), index)

    def argsort(self, values: Array) -> Array:
        """Of (runs, n) reals, and stable."""
        return self.xp.argsort(values, axis=1, stable=True)

    def matmul(self, a: Array, b: Array) -> Array:
        """(runs, ..., n, m) from (runs, ..., n, k) and (runs, ..., k, m). CuPy's own cannot be part of a graph."""
        return a @ b

    def put_column(self, array: Array, position: Array | int, column: Array) -> Array:
        """`array`, which is donated, with ``array[:, position, :] = column``."""
        return self.xp.where(self.arange(array.shape[1])[:, None] == position, column[:, None, :], array)

    def when(self, needed: Array, compute: Callable[[], T], otherwise: T) -> T:
        """`compute()`, which a backend may skip for `otherwise` if nothing in `needed` is true.

        The caller sees to it that skipping changes no result.
        """
        return compute() if not self.on_host or self.xp.any(needed) else otherwise

    def loop(self, body: Callable[[T], T], carry: T, times: int, unfinished: Callable[[T], Array]) -> T:
        """`body` applied `times` times; a backend may stop once nothing is `unfinished`.

        `body` must leave finished entries as they are.
        """
        for _ in range(times):
            if self.on_host and not self.xp.any(unfinished(carry)):
                break
            carry = body(carry)
        return carry
