"""Reads `bounds` in the forms that users write."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, compress
from typing import Any, TypeAlias

import numpy as np

from .inputs import brief, host_array, real_number
from .table import VariableTable
from .trees import FLATTEN_ARRAYS, refuse_nested, refuse_torch_parameters
from .variables import Choice, Real, Variable

# A sequence of pairs and variable kinds, a mapping from names to them, a (D, 2) array or DataFrame, a (runs, D, 2)
# array, or SciPy's Bounds
Bounds: TypeAlias = Any
# Pairs of these types become an array at once. Any other is read by itself, so that text and truth values are refused.
NUMBERS = {int, float, np.float64, np.float32, np.int64, np.int32}
SHAPES = "give (D, 2) for all runs alike, or (runs, D, 2) for each run's own, as np.stack([low, high], axis=-1) does"


def read_bounds(bounds: Bounds) -> VariableTable:
    if isinstance(bounds, VariableTable):
        return bounds
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    refuse_torch_parameters(bounds, "bounds")
    if isinstance(bounds, Mapping):
        refuse_nested(bounds, "bounds", "(low, high)")
        for name in bounds:
            if not isinstance(name, str):
                raise TypeError(f"the names in bounds must be text, not {name!r}")
        table = _from_entries(list(bounds.values()), list(bounds))
    elif isinstance(unnamed := _array_or_entries(bounds), np.ndarray):
        table = VariableTable(unnamed.astype(float), [], {}, None)
    else:
        table = _from_entries(unnamed, None)
    if not table.ends.size:
        raise ValueError("bounds is empty; give one (low, high) for each variable")
    _check_ends(table)
    return table


def label(index: int, name: str | None) -> str:
    """How errors call a coordinate."""
    return f"variable {index} (x[{index}])" if name is None else f"variable {name!r}"


def _array_or_entries(bounds: Bounds) -> np.ndarray | list[Any]:
    """Numbers of shape (D, 2) or (runs, D, 2), if that is what `bounds` is."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=-1)
    if isinstance(bounds, Variable):
        return [bounds]
    if hasattr(bounds, "columns") and hasattr(bounds, "to_numpy"):  # a DataFrame, which iterates over its labels
        if len(bounds.columns) != 2:
            raise ValueError(
                f"a table of bounds needs a row a variable and two columns, low and high, not {list(bounds.columns)}"
            )
        bounds = bounds.to_numpy()
    if isinstance(bounds, list | tuple) and _holds_tables(bounds):
        bounds = np.array(bounds)
    if hasattr(bounds, "shape"):
        array = host_array(bounds)
        if array.ndim > 3 or (array.ndim > 1 and array.shape[-1] != 2):
            raise ValueError(f"bounds has shape {array.shape}, whose last axis is not a pair; {SHAPES}")
        if array.ndim > 1 and array.dtype.kind in "iuf":
            return array
        if array.ndim == 3:
            raise TypeError(f"bounds of shape {array.shape} must be numbers, not of type {array.dtype}")
        bounds = array.tolist()
    if not isinstance(bounds, Iterable) or isinstance(bounds, str | set):
        raise TypeError(
            f"bounds must be a list with one entry a variable, such as [(0, 1), (-5, 5)], not {brief(bounds)}"
        )
    return list(bounds)


def _shape(value: Any) -> tuple[int, ...] | None:
    """None if it is ragged."""
    with suppress(ValueError, TypeError, RuntimeError):
        return tuple(value.shape if hasattr(value, "shape") else np.shape(value))
    return None


def _holds_tables(entries: list[Any] | tuple[Any, ...]) -> bool:
    """Whether these are the (D, 2) bounds of one run each, and not the (low, high) of one variable each."""
    first = entries[0] if entries else None
    if len(shape := _shape(first) or ()) != 2 or (isinstance(first, tuple) and hasattr(first[0], "shape")):
        return False
    if len(entries) == 2 and _shape(entries[1]) == shape and (shape[0] != 2 or hasattr(first, "shape")):
        runs = "; if they are two runs' bounds, pass np.array(bounds)" if shape[1] == 2 else ""
        raise ValueError(f"bounds looks like (low, high), each of shape {shape}; {SHAPES}{runs}")
    if shape[1] != 2 or _shape(entries) is None:
        return False
    if shape[0] == 2:
        raise ValueError(
            f"bounds could be {len(entries):,} runs of 2 variables, or {len(entries):,} variables of 2 runs; "
            "pass np.array(bounds) for the first, or gpude.Real(lows, highs) for each variable"
        )
    return True


@contextmanager
def _blaming(position: int, others: dict[int, Variable], names: list[str] | None, where: str = "") -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        index = position + sum(variable._width - 1 for at, variable in others.items() if at < position)
        raise type(error)(f"bounds of {label(index, names[position] if names else None)}{where}: {error}") from None


def _from_entries(entries: list[Any], names: list[str] | None) -> VariableTable:
    is_pair, ends = _plain_pairs(entries)
    logarithmic: list[int] = []
    others: dict[int, Variable] = {}
    runs = None
    for position in np.flatnonzero(~is_pair).tolist():
        with _blaming(position, others, names):
            variable = _variable(entries[position], names is not None)
            if not isinstance(variable, Real) or variable.step is not None:
                others[position] = variable
                continue
            for side, end in enumerate((variable.low, variable.high)):
                if np.ndim(end) and runs is None:
                    runs = np.size(end)
                    ends = np.tile(ends, (runs, 1, 1))
                elif np.ndim(end) and np.size(end) != runs:
                    raise ValueError(
                        f"it has {np.size(end):,} entries where an earlier bound has {runs:,}; give each low and high "
                        f"as a number, or as an array of shape ({runs},) with an entry a run"
                    )
                ends[..., position, side] = end
            logarithmic += [position] * bool(variable.log)
    return VariableTable(ends, logarithmic, others, names)


def _plain_pairs(entries: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Which entries are two numbers, and (entries, 2) with those filled in."""
    flags = [
        ((type(entry) in (tuple, list) and len(entry) == 2) or (type(entry) is np.ndarray and entry.shape == (2,)))
        and type(entry[0]) in NUMBERS
        and type(entry[1]) in NUMBERS
        for entry in entries
    ]
    is_pair, ends = np.array(flags, bool), np.zeros((len(entries), 2))
    try:
        ends[is_pair] = np.fromiter(chain.from_iterable(compress(entries, flags)), float).reshape(-1, 2)
    except OverflowError:  # a whole number beyond any float
        is_pair[:] = False
    return is_pair, ends


def _variable(entry: Any, is_named: bool) -> Variable:
    """Checked, unless it is a Real with an array of ends, which `_check_ends` sees to."""
    if not isinstance(entry, Variable):
        entry = Real(*_pair(entry, is_named))
    if isinstance(entry, Choice) and entry._is_unordered and not is_named:
        raise TypeError("a Choice of text, truth values or None needs named bounds, as in {'kind': Choice(...)}")
    given = {name: getattr(entry, name) for name in ("low", "high") if hasattr(entry, name)}
    if not any(map(_has_entries, given.values())):
        return entry._checked()
    entry = replace(entry, **{name: _end(name, end) for name, end in given.items()})  # type: ignore[arg-type]
    if not any(np.ndim(getattr(entry, name)) for name in given):
        return entry._checked()
    if not isinstance(entry, Real) or entry.step is not None:
        raise TypeError(
            "only a pair, or a Real without a step, can differ by run; give this variable the widest range, and limit "
            "each run by a constraint that reads data"
        )
    return entry


def _pair(entry: Any, is_named: bool) -> list[Any]:
    if isinstance(entry, Mapping):
        raise TypeError(f"it is a mapping, not a pair; {FLATTEN_ARRAYS}")
    if (shape := tuple(getattr(entry, "shape", (2,)))) not in ((2,), ()):
        other = "gpude.Choice(values) for one of its values" if len(shape) == 1 else FLATTEN_ARRAYS
        raise ValueError(
            f"an array of shape {shape} is not a pair; write (low, high), where each is a number or has an entry a "
            f"run; or, {other}"
        )
    pair = list(entry) if shape and isinstance(entry, Iterable) and not isinstance(entry, str | set | range) else []
    if is_named and any(isinstance(end, str) for end in pair):
        raise TypeError(f"{brief(entry)} is not a pair of numbers; for categories, write gpude.Choice({brief(pair)})")
    if len(pair) != 2:
        raise ValueError(f"{brief(entry)} is not a pair; {_cure(entry, pair, is_named)}")
    return pair


def _cure(entry: Any, items: list[Any], is_named: bool) -> str:
    """For an `entry` of bounds that is no pair, by what it seems meant to be."""
    if items and all(_shape(item) == (2,) for item in items):
        if is_named:
            return "a name stands for one variable, so write {f'w{i}': pair for i, pair in enumerate(pairs)}"
        return "put its pairs into bounds themselves, as [*pairs, (0, 1)] does"
    if isinstance(entry, range) and entry.step == 1 and entry:
        return f"for whole numbers, write gpude.Integer({entry[0]}, {entry[-1]})"
    if isinstance(entry, set | range) or (items and not any(map(_has_entries, items))):
        values = brief(entry) if len(brief(entry)) < 40 else "values"
        return f"for one of these values, write gpude.Choice({values}), and for a range, (low, high)"
    if is_named:
        return "write (low, high), or to hold the variable at one value, gpude.Choice([value])"
    return "write one (low, high) a variable, as in [(0, 1), (-5, 5)]"


def _has_entries(end: Any) -> bool:
    return isinstance(end, list | tuple) or getattr(end, "ndim", 0) > 0


def _end(name: str, given: Any) -> Any:
    """A number, or an array with an entry a run. An array of one entry counts as a number."""
    if not _has_entries(given):
        return real_number(name, given)
    array = host_array(given) if _shape(given) else None
    if array is None or array.dtype.kind not in "iuf" or not array.size:
        raise TypeError(f"{name} must be a number, or an array of them with an entry a run, not {brief(given)}")
    if array.size > 1 and array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}; give a number or shape (runs,); or, {FLATTEN_ARRAYS}")
    return array.item() if array.size == 1 else array


@np.errstate(all="ignore")
def _check_ends(table: VariableTable) -> None:
    """Finds the first faulty Real among all at once, and lets it say what is wrong."""
    low, high = table.ends[..., 0], table.ends[..., 1]
    faulty = ~np.isfinite(high - low) | (low > high)
    faulty[..., table.logarithmic] |= low[..., table.logarithmic] <= 0
    if faulty.any():
        *run, position = at = tuple(map(int, np.unravel_index(faulty.argmax(), faulty.shape)))
        with _blaming(position, table.others, table.names, f" in run {run[0]}" if run else ""):
            Real(float(low[at]), float(high[at]), log=position in table.logarithmic)._checked()
