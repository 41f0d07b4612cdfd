"""Bounds as a box for the algorithms to search, and the mapping from that box to the user's variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from itertools import accumulate, combinations, permutations, product
from typing import Any, get_args

import numpy as np

from .arrangements import Arrangement
from .bounds import Bounds, label, read_bounds
from .columns import Column, columns_of
from .names import Names
from .namespaces import Array, Namespace
from .variables import Permutation, Subset, Variable

KINDS = {kind.__name__: kind for kind in get_args(Variable)}


@np.errstate(all="ignore")
def _inward(low: np.ndarray, high: np.ndarray, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """The widest interval of `dtype` within [low, high], or the nearest number if there is none."""
    near_low, near_high = low.astype(dtype), high.astype(dtype)
    lower = np.where(near_low < low, np.nextafter(near_low, np.inf), near_low)
    upper = np.where(near_high > high, np.nextafter(near_high, -np.inf), near_high)
    return np.where(lower > upper, near_low, lower), np.where(lower > upper, near_low, upper)


class Space:
    def __init__(self, bounds: Bounds) -> None:
        self.variables, names = read_bounds(bounds)
        self.names = None if names is None else Names(names, self.variables)
        self.columns = [column for variable in self.variables for column in columns_of(variable)]
        self.dim = len(self.columns)
        self.lower, self.upper = self._field("low"), self._field("high")
        starts = [0, *accumulate(variable._width for variable in self.variables)]
        self.arrangements = tuple(
            Arrangement(isinstance(variable, Permutation), start, start + variable._width, variable.n)
            for variable, start in zip(self.variables, starts, strict=False)
            if isinstance(variable, Permutation | Subset)
        )
        # Masks (D,). A discrete coordinate counts by its whole part, which a permutation's keys do not.
        self.discrete, self.unordered = self._field("levels") > 0, self._field("unordered") > 0
        self.ordered, self.arranged = self._field("exponent") > 0, np.zeros(self.dim, bool)
        for group in self.arrangements:
            self.arranged[group.start : group.stop] = True
        self.lattice = (self._field("levels") > 1) & (self._field("log") == 0) & ~self.unordered
        self.plain = not any(
            column.log or column.levels or column.exponent or column.unordered for column in self.columns
        )

    def _label(self, index: int) -> str:
        fields = self.names.fields if self.names else []
        return label(
            index, next((f.name for f in fields if index in np.atleast_1d(np.arange(self.dim)[f.place])), None)
        )

    def _field(self, name: str) -> np.ndarray:
        return np.array([getattr(column, name) for column in self.columns], dtype=float)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than some of the attributes, which all follow from the variables."""
        names, variables = state.get("names"), state["variables"]
        Space.__init__(self, {field.name: field.variable for field in names.fields} if names else variables)

    def count_points(self) -> float:
        """How many different points there are: inf, unless every variable is discrete or fixed."""
        free = np.flatnonzero(~self.arranged)
        counts = [c.levels or (1 if c.low == c.high else math.inf) for c in (self.columns[index] for index in free)]
        counts += [
            math.factorial(g.n) if g.is_permutation else math.comb(g.n, g.stop - g.start) for g in self.arrangements
        ]
        return math.inf if math.inf in counts else math.prod(counts)

    def all_points(self, dtype: str) -> np.ndarray:
        """(points, D) in the search box, shuffled, so that any part is a fair sample."""

        def middles(column: Column) -> np.ndarray:
            if not column.levels:
                return np.array([column.search_low])
            values = column.origin + (np.arange(column.levels) + 0.5) * column.unit
            return np.log(values) if column.log else values

        def every(group: Arrangement) -> np.ndarray:
            values = (permutations if group.is_permutation else combinations)(range(group.n), group.stop - group.start)
            return group.coordinates(np, np.array(list(values), float))

        parts = {int(index): middles(self.columns[index])[:, None] for index in np.flatnonzero(~self.arranged)}
        parts |= {group.start: every(group) for group in self.arrangements}
        points = np.array([np.concatenate(row) for row in product(*(parts[start] for start in sorted(parts)))], dtype)
        return np.clip(points[np.random.default_rng(0).permutation(len(points))], *self.search_box(dtype))

    def describe(self) -> list[dict[str, Any]]:
        """As JSON data, which `from_description` reads."""
        described = [{"kind": type(variable).__name__, **asdict(variable)} for variable in self.variables]
        for entry, field in zip(described, self.names.fields if self.names else (), strict=False):
            entry["name"] = field.name
        return described

    @classmethod
    def from_description(cls, description: list[dict[str, Any]]) -> Space:
        variables = [KINDS[e["kind"]](**{k: v for k, v in e.items() if k not in ("kind", "name")}) for e in description]
        names = [entry["name"] for entry in description if "name" in entry]
        return cls(dict(zip(names, variables, strict=True)) if names else variables)

    def search_box(self, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds for the algorithms, each (D,)."""
        info = np.finfo(dtype)
        exact = 2 ** (info.nmant + 1)
        for index, column in enumerate(self.columns):
            size = max(abs(column.low), abs(column.high))
            too_fine = column.step and not column.listed and max(column.levels, size / column.step) > exact
            if too_fine or max(size, column.search_high - column.search_low) > float(info.max):
                remedy = "use dtype='float64'" if dtype == "float32" else "narrow it, or make it a plain Real"
                raise ValueError(f"bounds of {self._label(index)}: {dtype} cannot hold its values; {remedy}")
        return _inward(self._field("search_low"), self._field("search_high"), dtype)

    @np.errstate(all="ignore")
    def value_box(self, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value that the functions may get for each variable, each (D,)."""
        is_choice = np.array([bool(column.listed and not column.step) for column in self.columns])
        lower, upper = _inward(self.lower, self.upper, dtype)
        return np.where(is_choice, self.lower.astype(dtype), lower), np.where(
            is_choice, self.upper.astype(dtype), upper
        )

    @np.errstate(all="ignore")
    def decoder(self, xp: Namespace, place: Callable[[np.ndarray], Array], dtype: str) -> Callable[[Array], Array]:
        """A function from search points (..., D) to values. `place` moves its tables to the device."""
        if self.plain:
            return lambda u: u

        def table(name: str) -> Array:
            return place(self._field(name).astype(dtype))

        def mask(name: str) -> Array | None:
            chosen = np.array([bool(getattr(column, name)) for column in self.columns])
            return place(chosen) if chosen.any() else None

        log, discrete, listed, ordered = mask("log"), mask("levels"), mask("listed"), mask("exponent")
        low, origin, unit, step, exponent, room = map(table, ("low", "origin", "unit", "step", "exponent", "room"))
        last = place((self._field("levels") - 1).astype(dtype))
        values = place(np.array([value for column in self.columns for value in column.listed] or [0], dtype))
        starts = place(np.cumsum([0] + [len(column.listed) for column in self.columns[:-1]], dtype=np.int64))
        group = place(np.arange(self.dim) - self._field("position").astype(np.int64))
        lower, upper = map(place, self.value_box(dtype))
        closest = 1 - float(np.finfo(dtype).epsneg)

        def decode(u: Array) -> Array:
            x = u if log is None else xp.where(log, xp.exp(xp.where(log, u, 0.0)), u)
            if discrete is not None:
                level = xp.minimum(xp.floor(xp.abs(x - origin) / unit), last)
                x = xp.where(discrete, low + level * step, x)
                if listed is not None:
                    entry = xp.astype(xp.where(listed, level, 0.0), xp.int64) + xp.where(listed, starts, 0)
                    x = xp.where(listed, xp.reshape(xp.take(values, xp.reshape(entry, (-1,))), x.shape), x)
            if ordered is not None:
                # The share of the room left after variable i is the product of (1 - u_j)^exponent_j over j <= i.
                logs = exponent * xp.log1p(-closest * xp.where(ordered, u, 0.0))
                total = xp.cumulative_sum(logs, axis=-1)
                x = xp.where(ordered, low - room * xp.expm1(total - xp.take(total - logs, group, axis=-1)), x)
            for each in self.arrangements:
                before = [x[..., : each.start]] if each.start else []
                after = [x[..., each.stop :]] if each.stop < self.dim else []
                x = xp.concat([*before, each.values(xp, u[..., each.start : each.stop]), *after], axis=-1)
            return xp.minimum(xp.maximum(x, lower), upper)

        return decode

    @np.errstate(all="ignore")
    def starting_points(self, x0: Any, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """`x0` checked, as search points and as values, each (k, D)."""
        if self.names:
            x0 = self.names.points(x0, "x0")
        elif isinstance(x0, Mapping):
            raise TypeError("x0 can be a mapping only if bounds is one; give a list of numbers")
        try:
            x = np.array(x0.tolist() if hasattr(x0, "tolist") else x0, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise ValueError(f"x0 must be {self.dim} numbers, or rows of {self.dim} numbers, not {x0!r}") from None
        if self.dim == 1 and x.shape[0] == 1:
            x = x.T
        if x.ndim != 2 or x.shape[1] != self.dim or not len(x):
            raise ValueError(f"x0 has the wrong length: shape {np.shape(x0)}, but bounds has {self.dim} variables")
        u = np.empty_like(x)
        left = np.ones(len(x))  # share of an Ordered group's room above the previous variable
        for group in self.arrangements:
            own = x[:, group.start : group.stop]
            kind = "a permutation of" if group.is_permutation else "distinct whole numbers from"
            _refuse(~group.holds(own), own, partial(self._label, group.start), f"not {kind} 0 to {group.n - 1}")
            if not group.is_permutation:
                own.sort(axis=1)
            u[:, group.start : group.stop] = group.coordinates(np, own)
        for index in np.flatnonzero(~self.arranged).tolist():
            column, value, name = self.columns[index], x[:, index], partial(self._label, index)
            slack = 1e-9 * (column.room if column.exponent else column.step)
            inside = (value >= column.low - slack) & (value <= column.high + slack)
            _refuse(~inside, value, name, f"outside its bounds ({column.low}, {column.high})")
            if column.levels:
                if column.listed:
                    level = np.abs(value[:, None] - column.listed).argmin(axis=1)
                    allowed = np.array(column.listed)[level]
                else:
                    level = np.round((value - column.low) / column.step)
                    allowed = column.low + level * column.step
                off = np.abs(value - allowed) > slack + 1e-12 * np.abs(allowed)
                _refuse(
                    off & (value != allowed.astype(dtype)),
                    value,
                    name,
                    "not one of that variable's allowed values",
                )
                x[:, index], value = allowed, column.origin + (level + 0.5) * column.unit
            elif column.exponent:
                before = left if column.position else np.ones(len(x))
                left = np.clip(1 - (value - column.low) / (column.room or 1), 1e-300, 1)
                _refuse(left > before + 1e-9, value, name, "not at least the gap above the variable before it")
                value = 1 - np.minimum(left / before, 1) ** (1 / column.exponent)
            u[:, index] = np.log(value) if column.log else value
        inner = _inward(self.lower, self.upper, dtype)
        x = np.where(self.discrete, x.astype(dtype), np.clip(x.astype(dtype), *inner))
        return np.clip(u.astype(dtype), *self.search_box(dtype)), x


def _refuse(bad: np.ndarray, value: np.ndarray, name: Callable[[], str], why: str) -> None:
    if bad.any():
        raise ValueError(f"x0 has {value[bad][0]} for {name()}, which is {why}")
