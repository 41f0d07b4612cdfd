"""Checks what a user's function returned, and lays it out as blocks of shape (outputs, points)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import array_api_compat
import numpy as np

from ..namespaces import Array, namespace, to_numpy

POINTWISE_HINT = "If it takes one point at a time, pass vectorized=False."
ONE_OBJECTIVE = "gpude has one objective: add yours up with weights, or limit all but one by constraints (see data=)."
SHORT_COLUMN = 2048  # values, up to which one more copy costs less than handing each column on as a block of its own


def _not_real(label: str, what: str) -> TypeError:
    if what == "bool":
        remedy = "return the amount instead, such as a - b for a <= b"
        return TypeError(f"{label} returned truth values (bool), not real numbers; {remedy}")
    if what == "None":
        return TypeError(f"{label} returned None, not real numbers; is a return statement missing?")
    return TypeError(f"{label} returned {what}, not real numbers")


def _holds_bool(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_bool, value))
    return isinstance(value, bool) or (isinstance(value, np.ndarray | np.generic) and value.dtype == bool)


def on_host(value: Any, label: str) -> np.ndarray:
    """`value` as a NumPy array of real numbers."""
    if _holds_bool(value):
        raise _not_real(label, "bool")
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        array = to_numpy(value)
    except ValueError:
        raise ValueError(f"{label} returned entries of different shapes; each needs one value a point") from None
    if array.dtype == object:
        odd = [entry for entry in array.flat if not hasattr(entry, "__float__") or _holds_bool(entry)]
        if odd:
            raise _not_real(label, "None" if odd[0] is None else type(odd[0]).__name__)
        return array.astype(float)
    if array.dtype.kind not in "fiu":
        raise _not_real(label, "text" if array.dtype.kind in "US" else array.dtype.name)
    return array


def _like(x: Array, value: Any, label: str) -> Array:
    """`value` as an array of real numbers in `x`'s library."""
    if isinstance(x, np.ndarray):
        return value if type(value) is np.ndarray and value.dtype.kind == "f" else on_host(value, label)
    xp = namespace(x)
    if isinstance(value, list | tuple) and value and all(map(array_api_compat.is_array_api_obj, value)):
        if len({entry.shape for entry in value}) > 1:
            raise ValueError(f"{label} returned entries of different shapes; each needs one value a point")
        return xp.stack([_like(x, entry, label) for entry in value])
    if not array_api_compat.is_array_api_obj(value) or namespace(value) is not xp:
        return xp.asarray(on_host(value, label))
    if not xp.isdtype(value.dtype, ("real floating", "integral")):
        raise _not_real(label, "bool" if xp.isdtype(value.dtype, "bool") else str(value.dtype))
    return value.detach().to(x.device) if array_api_compat.is_torch_array(value) else value  # type: ignore[attr-defined]


def _wrong_shape(label: str, shape: tuple[int, ...], x: Array, expected: str) -> ValueError:
    return ValueError(
        f"{label} returned shape {tuple(shape)} for x of shape {tuple(x.shape)}, one point a row; "
        f"expected {expected}. {POINTWISE_HINT}"
    )


def objective_block(value: Any, x: Array, label: str) -> Array:
    array, n = _like(x, value, label), x.shape[0]
    if array.shape == (n,):
        return array[None, :]
    if array.shape in ((n, 1), (1, n)) or (n == 1 and array.ndim == 0):
        return namespace(x).reshape(array, (1, n))
    error = _wrong_shape(label, array.shape, x, f"shape ({n},)")
    raise ValueError(f"{error} {ONE_OBJECTIVE}") if array.ndim == 2 and n in array.shape else error


def _are_columns(entries: Sequence[Any], x: Array) -> bool:
    """Whether each is a plain NumPy array of one value a point, in x's own type."""
    if type(x) is not np.ndarray:
        return False
    shape, dtype = x.shape[:1], x.dtype
    return all(type(entry) is np.ndarray and entry.shape == shape and entry.dtype == dtype for entry in entries)


def constraint_blocks(value: Any, x: Array, label: str, by_point: Callable[[], bool]) -> list[Array]:
    """`by_point()` says whether a square result has one point a row, or one constraint."""
    n = x.shape[0]
    if isinstance(value, Iterator):
        value = list(value)
    if n <= SHORT_COLUMN and isinstance(value, list | tuple) and 0 < len(value) != n and _are_columns(value, x):
        return [np.array(value)]
    if isinstance(value, list | tuple) and all(getattr(entry, "shape", ())[:1] == (n,) for entry in value):
        square = len(value) == n > 1 and all(entry.ndim == 1 for entry in value)
        if not (square and by_point()):
            arrays = [_like(x, entry, label) for entry in value]
            if all(array.ndim <= 2 for array in arrays):
                return [array[None, :] if array.ndim == 1 else array.T for array in arrays]
    array = _like(x, value, label)
    if array.shape == (n,) or (n == 1 and array.ndim <= 1):
        return [namespace(x).reshape(array, (-1, n))]
    if array.ndim == 2 and n in array.shape:
        return [array.T if array.shape[0] == n and (array.shape[1] != n or n == 1 or by_point()) else array]
    raise _wrong_shape(label, array.shape, x, f"shape ({n},) or ({n}, m), or a list of arrays of shape ({n},)")


def point_values(value: Any, label: str, single: bool) -> list[float]:
    """What a one-point function returned, as a flat list."""
    if isinstance(value, float):
        return [value]
    if isinstance(value, list | tuple | Iterator):
        values = [number for entry in value for number in point_values(entry, label, False)]
    else:
        values = on_host(value, label).ravel().tolist()
    if single and len(values) != 1:
        raise ValueError(
            f"{label} returned shape ({len(values)},) for one point; with vectorized=False it must return one number. "
            + ONE_OBJECTIVE
        )
    return values
