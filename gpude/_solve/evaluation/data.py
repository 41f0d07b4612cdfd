"""`data=`: an instance for each run, which reaches the functions as the user gave it, or else they are told."""

from __future__ import annotations

import hashlib
from typing import Any

import array_api_compat
import numpy as np

from gpude_backends.base import Backend
from gpude_backends.records import Array, Data
from gpude_backends.tree import leaves
from gpude_problems.calling.data import map_data

from ..._system.callers import warn_caller


def host_data(data: Data) -> Any:
    """`data` checked, as NumPy arrays of its own types, with any masks."""

    def download(array: Any) -> np.ndarray:
        try:
            if array_api_compat.is_cupy_array(array):
                return array.get()
            if isinstance(array, list) and any(map(np.ma.isMaskedArray, array)):
                return np.ma.stack(array)
            return array if np.ma.isMaskedArray(array) else np.asarray(array)
        except ValueError:
            raise ValueError(
                "data must be an array, or a tuple of arrays; pass several as (a, b), not as a list"
            ) from None

    data = map_data(download, data)
    if data is not None:
        lengths = {array.shape[:1] for array in leaves(data)}
        if len(lengths) != 1 or lengths & {(), (0,)}:
            raise ValueError(
                "data must be an array, or a tuple of arrays, with one leading entry a run, "
                f"but its shapes are {map_data(np.shape, data)}; pass what all runs share in args"
            )
    return data


def digest(arrays: Any) -> str | None:
    """Identifies an array, or a tuple of them, by its contents."""
    if arrays is None:
        return None
    total = hashlib.sha256()
    for array in map(np.asarray, arrays if isinstance(arrays, tuple) else (arrays,)):  # stored digests cover no mask
        total.update(f"{array.dtype.str}{array.shape}".encode())
        total.update(repr(array.tolist()).encode() if array.dtype == object else array.tobytes())
    return total.hexdigest()


def computable(array: np.ndarray) -> np.ndarray:
    """With the same values, in the machine's byte order, and not in float16, which is only for storing."""
    return array.astype(np.float32 if array.dtype.char == "e" else array.dtype.newbyteorder("="), copy=False)


def count_instances(data: Array | tuple[Array, ...]) -> int:
    return len(data[0] if isinstance(data, tuple) else data)


def is_masked(data: Data) -> bool:
    return any(map(np.ma.is_masked, leaves(data)))


def rows_of(ops: Backend, x: Array, data: Data, start: int, stop: int) -> tuple[Array, Any]:
    """Some of the points of all runs, one a row, with the instance of each."""
    xp, (_, rows, dim) = ops.xp, x.shape
    if data is not None:
        instance = xp.arange(start, stop) // rows
        data = map_data(lambda a: a[instance] if np.ma.isMaskedArray(a) else xp.take(a, instance, axis=0), data)
    return xp.reshape(x, (-1, dim))[start:stop, :], data


@np.errstate(all="ignore")
def on_device(ops: Backend, data: Data) -> Data:
    return map_data(lambda array: ops.to_device(np.asarray(array, ops.data_type(array.dtype))), data)


@np.errstate(all="ignore")
def report_losses(ops: Backend, data: Data) -> None:
    """For functions that get `on_device(ops, data)`: raises or warns if that is not what the user gave."""
    if is_masked(data):
        raise TypeError(
            f"data has a mask, which arrays of the {ops.name} backend cannot keep; pass "
            "(data.filled(0), ~np.ma.getmaskarray(data)) and weight the terms by the second, or use backend='numpy'"
        )
    for array in map(np.asarray, leaves(data)):
        dtype = ops.data_type(array.dtype)
        if dtype == array.dtype or np.array_equal(array.astype(dtype), array, equal_nan=True):
            continue
        if dtype.kind != "f":
            raise ValueError(
                f"data holds whole numbers beyond {dtype}, in which the {ops.name} backend computes in this solve; "
                "subtract an offset from them, or use dtype='float64'"
            )
        warn_caller(
            f"data was rounded from {array.dtype} to {dtype} for the {ops.name} backend, which keeps about "
            f"{np.finfo(dtype).precision} digits. If that is enough, pass data.astype('{dtype}'); if not, as with time "
            "stamps, subtract an offset first, or use dtype='float64'"
        )
