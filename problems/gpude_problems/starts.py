"""Reads `x0`, checks it against the bounds, and finds the points of the search box that give it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .columns import Column
from .inputs import brief, host_array
from .space import Space
from .trees import FLATTEN_ARRAYS, refuse_nested, refuse_torch_parameters


class Starts(NamedTuple):
    """Each is (runs or 1, k, D)."""

    points: Any  # in the search box
    values: Any  # as the functions see them


def read_starts(space: Space, x0: Any) -> np.ndarray:
    """`x0` as numbers: (k, D) if all runs share it, or else (runs, k, D)."""
    x0, dim = list(x0) if isinstance(x0, Iterator) else x0, space.dim
    refuse_torch_parameters(x0, "x0")
    if space.names:
        if isinstance(x0, Mapping):
            refuse_nested(x0, "x0", "value")
        x0 = space.names.points(x0, "x0")
    elif isinstance(x0, Mapping):
        raise TypeError(f"x0 can be a mapping only if bounds is one; give a list of numbers, or, {FLATTEN_ARRAYS}")
    shapes = f"({dim},) for one point, (k, {dim}) for several, or (runs, k, {dim}) for each run's own"
    try:
        x = np.array(host_array(x0), dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"x0 must be numbers, not {brief(x0)}; its shape may be {shapes}") from None
    given, x = x.shape, np.atleast_2d(x)
    if dim == 1 and x.ndim == 2 and len(x) == 1:
        x = x.T
    if x.ndim > 3 or x.shape[-1] != dim or not x.size:
        raise ValueError(f"x0 has the wrong length: shape {given}, but bounds has {dim} variables; give {shapes}")
    return x


def starting_points(space: Space, given: np.ndarray, dtype: str) -> Starts:
    """From what `read_starts` gave. If both it and the bounds differ by run, they must agree on how many there are."""
    x = _for_each_run(space, given)
    return _placed(space, x, dtype, _Refusal(space, x, is_shared=given.ndim == 2))


def usable_points(space: Space, given: np.ndarray, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """Points (k, D) with their discrete values as the functions get them, and which could be any run's `x0`."""
    sieve = _Sieve(np.ones(len(given), bool))
    values = _placed(space, _for_each_run(space, given), dtype, sieve).values[0]
    return np.where(space.discrete, values, given), sieve.passed


def joined_starts(first: Starts | None, second: Starts, most: int) -> Starts:
    """The `most` first points of both."""
    parts = [second] if first is None else [first, second]
    runs = max(len(part.points) for part in parts)
    columns = ([np.broadcast_to(a, (runs, *a.shape[1:])) for a in arrays] for arrays in zip(*parts, strict=True))
    return Starts(*(np.concatenate(arrays, axis=1)[:, :most] for arrays in columns))


def _for_each_run(space: Space, given: np.ndarray) -> np.ndarray:
    runs = space.runs or (len(given) if given.ndim == 3 else 1)
    return np.broadcast_to(given, (runs, *given.shape[-2:])).copy()


@np.errstate(all="ignore")
def _placed(space: Space, x: np.ndarray, dtype: str, refuse: _Refusal | _Sieve) -> Starts:
    """`x` is overwritten."""
    inner = [bound[..., None, :] for bound in space.value_box(dtype)]
    slack = 1e-9 * np.where(space.ordered, space.field("room"), space.field("step"))
    inside = (x >= space.lower[..., None, :] - slack) & (x <= space.upper[..., None, :] + slack)
    rounded = (x >= inner[0]) & (x <= inner[1])  # a checkpoint holds a fixed value as the nearest of its type
    refuse.outside(~(inside | rounded | space.arranged))

    u = x.copy()
    for group in space.arrangements:
        own = x[..., group.start : group.stop]
        kind = "a permutation of" if group.is_permutation else "distinct whole numbers from"
        refuse(~group.holds(own), slice(group.start, group.stop), f"not {kind} 0 to {group.n - 1}")
        if not group.is_permutation:
            own.sort(axis=-1)
        u[..., group.start : group.stop] = group.coordinates(np, own)
    left = np.ones(x.shape[:2])  # share of an Ordered group's room above the previous variable
    for index, column in space.columns.items():
        value = x[..., index]
        if column.levels and not space.arranged[index]:
            level, allowed = _nearest_level(column, value)
            off = np.abs(value - allowed) > slack[index] + 1e-12 * np.abs(allowed)
            refuse(off & (value != allowed.astype(dtype)), index, "not one of that variable's allowed values")
            x[..., index], u[..., index] = allowed, column.origin + (level + 0.5) * column.unit
        elif column.exponent:
            before = left if column.position else np.ones(x.shape[:2])
            left = np.clip(1 - (value - column.low) / (column.room or 1), 1e-300, 1)
            refuse(left > before + 1e-9, index, "not at least the gap above the variable before it")
            u[..., index] = 1 - np.minimum(left / before, 1) ** (1 / column.exponent)
    u[..., space.logarithmic] = np.log(u[..., space.logarithmic])
    box = [bound[..., None, :] for bound in space.search_box(dtype)]
    x = x.astype(dtype)
    return Starts(np.clip(u.astype(dtype), box[0], box[1]), np.where(space.discrete, x, np.clip(x, inner[0], inner[1])))


def _nearest_level(column: Column, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its number, and its value."""
    if column.listed:
        listed = np.array(column.listed)
        level = np.searchsorted(listed[:-1] / 2 + listed[1:] / 2, value)
        return level, listed[level]
    level = np.round((value - column.low) / column.step)
    return level, column.low + level * column.step


class _Sieve(NamedTuple):
    """In the place of a `_Refusal`, it only notes the faulty points."""

    passed: np.ndarray  # (k,)

    def __call__(self, faulty: np.ndarray, place: int | slice, why: str) -> None:
        self.passed[faulty.any(axis=0)] = False

    def outside(self, faulty: np.ndarray) -> None:
        self.passed[faulty.any(axis=(0, 2))] = False


class _Refusal(NamedTuple):
    """Raises for the first faulty entry of `x`, (runs or 1, k, D), if there is one."""

    space: Space
    x: np.ndarray
    is_shared: bool  # as it was given

    def __call__(self, faulty: np.ndarray, place: int | slice, why: str) -> None:
        if faulty.any():
            run, row = np.unravel_index(faulty.argmax(), faulty.shape)
            name = self.space.label(place.start if isinstance(place, slice) else place)
            where = "" if self.is_shared and self.space.runs is None else f" in run {run}"
            raise ValueError(f"x0 has {brief(self.x[run, row, place].tolist())} for {name}{where}, which is {why}")

    def outside(self, faulty: np.ndarray) -> None:
        if faulty.any():
            run, _, index = map(int, np.unravel_index(faulty.argmax(), faulty.shape))
            space, at = self.space, (run, index) if self.space.runs else index
            why = f"outside its bounds ({space.lower[at]}, {space.upper[at]})"
            if self.is_shared and space.runs:
                why += f"; all runs share an x0 of shape (k, D), so give each its own as ({space.runs}, k, {space.dim})"
            self(faulty[..., index], index, why)
