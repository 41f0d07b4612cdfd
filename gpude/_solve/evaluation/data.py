"""`data=`: an instance for each run, which reaches the functions as the user gave it, or else they are told."""

from __future__ import annotations

import hashlib
import mmap
from collections import UserDict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from textwrap import shorten
from typing import Any

import numpy as np

from gpude_backends.base import Backend
from gpude_backends.records import Array, Data
from gpude_problems.calling.data import arrays_of, map_data
from gpude_problems.namespaces import to_numpy

from ..._system.callers import warn_caller

FORMS = "data must be an array, or a tuple, named tuple or mapping of arrays, with one leading entry a run"
PADDING = (
    "pad them to one length, and mask the padding with np.ma, or pass weights that are 0 there, as in "
    "data={'y': padded, 'weight': weights}"
)
PIECE_NUMBERS = 1 << 15  # of the data that are converted at once: 256 kB, which stays in the cache


def host_data(data: Data) -> Any:
    """`data` checked, as NumPy arrays of its own types, with any masks."""
    data = _downloaded(data, "data")
    lengths = {array.shape[:1] for array in arrays_of(data)}
    if data is not None and (len(lengths) != 1 or lengths & {(), (0,)}):
        shapes = shorten(str(map_data(np.shape, data)), 200)
        raise ValueError(
            f"{FORMS}, but its shapes are {shapes}. Pass what all runs share in args. If these are the runs' records, "
            "pad them to one length, and stack them"
        )
    return data


def _downloaded(given: Any, name: str, is_inner: bool = False) -> Any:
    """A list is one array. So is a plain tuple within a container, as from ``tuple(zip(*records))``."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        return _like_mapping(given, {key: _downloaded(given[key], f"{name}[{key!r}]", True) for key in given})
    if isinstance(given, tuple) and (hasattr(given, "_fields") or not is_inner):
        parts = [_downloaded(part, f"{name}[{at}]", True) for at, part in enumerate(given)]
        return tuple.__new__(type(given) if hasattr(given, "_fields") else tuple, parts)
    try:
        if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
            return np.ma.stack(given)
        return given if np.ma.isMaskedArray(given) else to_numpy(given)
    except ValueError:
        raise ValueError(
            f"the entries of {name} have different shapes. If they are the runs' records, {PADDING}. If they are "
            "several arrays with an entry for each run, pass a tuple or a mapping of them, not a list"
        ) from None


def _like_mapping(given: Any, entries: dict[Any, Any]) -> Any:
    """A plain dict if `given`'s own class cannot be made from one, as that of an open file cannot."""
    if isinstance(given, dict | UserDict):
        with suppress(Exception):
            if list(own := type(given)(entries)) == list(entries):
                return own
    return entries


def _pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a few instances each, without any mask."""
    plain, count = np.asarray(array), max(1, PIECE_NUMBERS * len(array) // max(1, array.size))
    return (plain[start : start + count] for start in range(0, len(plain), count))


def digest(data: Data) -> str | None:
    """Identifies `data` by its contents and keys. Those that checkpoints hold cover no mask, and no tuple's names."""
    if data is None:
        return None
    total = hashlib.sha256()
    for content in _contents(data):
        total.update(content)
    return total.hexdigest()


def _contents(data: Data) -> Iterator[bytes]:
    if isinstance(data, Mapping):
        for key in sorted(data, key=repr):
            yield f"{key!r}:".encode()
            yield from _contents(data[key])
    elif isinstance(data, tuple):
        for part in data:
            yield from _contents(part)
    elif data is not None:
        yield f"{data.dtype.str}{data.shape}".encode()
        if data.dtype == object:
            yield repr(np.asarray(data).tolist()).encode()
        else:
            yield from (piece.tobytes() for piece in _pieces(data))


def computable(array: np.ndarray) -> np.ndarray:
    """With the same values, in the machine's byte order, and not in float16, which is only for storing."""
    return array.astype(np.float32 if array.dtype.char == "e" else array.dtype.newbyteorder("="), copy=False)


def count_instances(data: Data) -> int:
    return len(arrays_of(data)[0])


def is_masked(data: Data) -> bool:
    return any(map(np.ma.is_masked, arrays_of(data)))


def is_numeric(data: Data) -> bool:
    return all(array.dtype.kind in "biufc" for array in arrays_of(data))


def is_on_disk(data: Data) -> bool:
    """Whether most of it is files mapped into memory, which the system reads in and drops as it needs."""

    def is_mapped(array: Any) -> bool:
        return isinstance(array, mmap.mmap) or (isinstance(array, np.ndarray) and is_mapped(array.base))

    return sum(array.nbytes * (1 if is_mapped(array) else -1) for array in arrays_of(data)) > 0


def instance_bytes(data: Data) -> int:
    return sum(array.nbytes for array in arrays_of(data)) // count_instances(data)


@np.errstate(all="ignore")
def on_device(ops: Backend, data: Data) -> tuple[Array, ...]:
    """Its arrays alone, since a compiled step holds only tuples."""
    return tuple(ops.to_device(np.asarray(array, ops.data_type(array.dtype))) for array in arrays_of(data))


@np.errstate(all="ignore")
def report_losses(ops: Backend, data: Data) -> None:
    """For functions that get `on_device(ops, data)`: raises or warns if that is not what the user gave."""
    if is_masked(data):
        raise TypeError(
            f"data has a mask, which arrays of the {ops.name} backend cannot keep; pass "
            "(data.filled(0), ~np.ma.getmaskarray(data)) and weight the terms by the second, or use backend='numpy'"
        )
    if not is_numeric(data):
        raise TypeError(
            f"data holds text, dates or other objects, which arrays of the {ops.name} backend cannot; pass numbers "
            "(for a DataFrame, a mapping of its numeric columns), or use backend='numpy'"
        )
    for array in arrays_of(data):
        dtype = ops.data_type(array.dtype)
        if dtype == array.dtype or all(np.array_equal(p.astype(dtype), p, equal_nan=True) for p in _pieces(array)):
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
