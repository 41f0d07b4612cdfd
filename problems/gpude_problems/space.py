"""Bounds as a box for the algorithms to search, and the mapping from that box to the user's variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

from .arrangements import Arrangement
from .bounds import Bounds, label, read_bounds
from .columns import Column, columns_of
from .names import Names
from .namespaces import Array, Namespace
from .table import VariableTable, described, from_described
from .variables import Permutation, Subset

DTYPES = ("float64", "float32")


@np.errstate(all="ignore")
def _inward(low: np.ndarray, high: np.ndarray, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """The widest interval of `dtype` within [low, high], or the nearest number if there is none."""
    if low.dtype == dtype:
        return low, high
    near_low, near_high = low.astype(dtype), high.astype(dtype)
    lower = np.where(near_low < low, np.nextafter(near_low, np.inf), near_low)
    upper = np.where(near_high > high, np.nextafter(near_high, -np.inf), near_high)
    return np.where(lower > upper, near_low, lower), np.where(lower > upper, near_low, upper)


class Space:
    """Bounds are (D,), or (runs, D) if they differ by run. Masks are (D,): a variable's kind is the same in all."""

    def __init__(self, bounds: Bounds) -> None:
        self.variables = table = read_bounds(bounds)
        self.runs = table.runs
        self.names = None if table.names is None else Names(table.names, table)
        widths = np.ones(table.ends.shape[-2], np.int64)
        widths[list(table.others)] = [variable._width for variable in table.others.values()]
        self.dim, starts = int(widths.sum()), np.cumsum(widths) - widths
        others = {int(starts[position]): variable for position, variable in table.others.items()}
        # By coordinate. A Real without a step has none.
        self.columns = {
            index: column
            for start, variable in others.items()
            for index, column in enumerate(columns_of(variable), start)
        }
        self.lower = self._filled(np.repeat(table.ends[..., 0], widths, axis=-1), "low")
        self.upper = self._filled(np.repeat(table.ends[..., 1], widths, axis=-1), "high")
        self.arrangements = tuple(
            Arrangement(isinstance(variable, Permutation), start, start + variable._width, variable.n)
            for start, variable in others.items()
            if isinstance(variable, Permutation | Subset)
        )
        # A discrete coordinate counts by its whole part, which a permutation's keys do not.
        self.discrete, self.unordered = self.field("levels") > 0, self.field("unordered") > 0
        self.ordered, self.arranged = self.field("exponent") > 0, np.zeros(self.dim, bool)
        for group in self.arrangements:
            self.arranged[group.start : group.stop] = True
        self.logarithmic = self.field("log") > 0
        self.logarithmic[starts[table.logarithmic]] = True
        self.lattice = (self.field("levels") > 1) & ~self.logarithmic & ~self.unordered
        self._free = dict(table.free or {})

    @property
    def plain(self) -> bool:
        """Whether search points are the values themselves. All runs list one grid, so its fixed values are not."""
        is_listed = self.runs is not None and not self.free("float64").any()
        return not (self.columns or self.variables.logarithmic or is_listed)

    def label(self, index: int) -> str:
        for field in self.names.fields if self.names else ():
            if index < (field.place.stop if isinstance(field.place, slice) else field.place + 1):
                return label(index, field.name)
        return label(index, None)

    def field(self, name: str) -> np.ndarray:
        """(D,) of a field of `Column`, with its default where there is none."""
        return self._filled(np.full(self.dim, float(Column._field_defaults.get(name, 0))), name)

    def _filled(self, array: np.ndarray, name: str) -> np.ndarray:
        array[..., list(self.columns)] = [getattr(column, name) for column in self.columns.values()]
        return array

    def __getstate__(self) -> dict[str, Any]:
        return {"facts": self.variables.facts(), "ends": self.variables.ends, "free": self.variables.free}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "facts" in state:
            Space.__init__(self, replace(VariableTable.from_facts(state["facts"], state["ends"]), free=state["free"]))
        else:  # an earlier release's, with an object for each variable
            names, variables = state.get("names"), state["variables"]
            Space.__init__(self, {field.name: field.variable for field in names.fields} if names else variables)

    def free(self, dtype: str) -> np.ndarray:
        """The mask of the coordinates whose search interval has any width, in any run."""
        if dtype not in self._free:
            lower, upper = _inward(*self._search_ends(), dtype)
            self._free[dtype] = np.asarray(np.atleast_2d(lower < upper).any(axis=0))
        return self._free[dtype]

    def of_runs(self, span: slice) -> Space:
        """For some of the runs, which are then searched as they would be among all."""
        if self.runs is None:
            return self
        free = {dtype: self.free(dtype) for dtype in DTYPES}
        return Space(replace(self.variables, ends=self.variables.ends[span], free=free))

    def count_points(self) -> float:
        """How many different points a run has: inf, unless every variable is discrete or fixed."""
        is_real = np.ones(self.dim, bool)
        is_real[list(self.columns)] = False
        if np.any(is_real & self.free("float64")):
            return math.inf
        single = [column for index, column in self.columns.items() if not self.arranged[index]]
        counts = [column.levels or (1 if column.low == column.high else math.inf) for column in single]
        counts += [
            math.factorial(g.n) if g.is_permutation else math.comb(g.n, g.stop - g.start) for g in self.arrangements
        ]
        return math.inf if math.inf in counts else math.prod(counts)

    def all_points(self, dtype: str) -> np.ndarray:
        """(points, D) in the search box, shuffled, so that any part is a fair sample.

        A variable that each run fixes at its own value has the first run's, which decoding replaces.
        """

        def middles(column: Column) -> np.ndarray:
            values = column.origin + (np.arange(column.levels) + 0.5) * column.unit
            return np.log(values) if column.log else values

        def every(group: Arrangement) -> np.ndarray:
            values = (permutations if group.is_permutation else combinations)(range(group.n), group.stop - group.start)
            return group.coordinates(np, np.array(list(values), float))

        parts = {i: middles(c)[:, None] for i, c in self.columns.items() if c.levels and not self.arranged[i]}
        parts |= {group.start: every(group) for group in self.arrangements}
        rows = [np.concatenate([(), *row]) for row in product(*(parts[start] for start in sorted(parts)))]
        lower, upper = (np.atleast_2d(bound)[0] for bound in self.search_box(dtype))
        points = np.tile(lower, (len(rows), 1))
        points[:, self.discrete | self.arranged] = rows
        return np.clip(points[np.random.default_rng(0).permutation(len(points))], lower, upper)

    def describe(self) -> list[dict[str, Any]]:
        """As JSON data, with an entry a variable, which `from_description` reads. Not for bounds that differ by run."""
        assert self.runs is None
        entries = [described(variable) for variable in self.variables]
        for entry, name in zip(entries, self.variables.names or (), strict=False):
            entry["name"] = name
        return entries

    @classmethod
    def from_description(cls, description: list[dict[str, Any]]) -> Space:
        variables = [from_described(entry) for entry in description]
        names = [entry["name"] for entry in description if "name" in entry]
        return cls(dict(zip(names, variables, strict=True)) if names else variables)

    def _search_ends(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.lower.copy(), self.upper.copy()
        for bound in (lower, upper):
            bound[..., self.logarithmic] = np.log(bound[..., self.logarithmic])
        return self._filled(lower, "search_low"), self._filled(upper, "search_high")

    @np.errstate(all="ignore")
    def search_box(self, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds for the algorithms."""
        info, (lower, upper), step = np.finfo(dtype), self._search_ends(), self.field("step")
        size = np.maximum(np.abs(self.lower), np.abs(self.upper))
        too_fine = (
            (step > 0) & ~self._listed() & (np.maximum(self.field("levels"), size / step) > 2 ** (info.nmant + 1))
        )
        if (faulty := too_fine | (np.maximum(size, upper - lower) > float(info.max))).any():
            name = self.label(int(np.atleast_2d(faulty).any(axis=0).argmax()))
            remedy = "use dtype='float64'" if dtype == "float32" else "narrow it, or make it a plain Real"
            raise ValueError(f"bounds of {name}: {dtype} cannot hold its values; {remedy}")
        return _inward(lower, upper, dtype)

    def _listed(self) -> np.ndarray:
        listed = np.zeros(self.dim, bool)
        listed[[index for index, column in self.columns.items() if column.listed]] = True
        return listed

    @np.errstate(all="ignore")
    def value_box(self, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value that the functions may get for each variable."""
        is_choice = self._listed() & (self.field("step") == 0)
        lower, upper = _inward(self.lower, self.upper, dtype)
        return np.where(is_choice, self.lower.astype(dtype), lower), np.where(
            is_choice, self.upper.astype(dtype), upper
        )

    @np.errstate(all="ignore")
    def decoder(self, xp: Namespace, place: Callable[[np.ndarray], Array], dtype: str) -> Callable[..., Array]:
        """A function from search points (..., D) to values. `place` moves its tables to the device.

        If the bounds differ by run, it also takes the `value_box` of the points' runs, in a shape to go with them.
        """
        if self.plain:
            return lambda u, limits=None: u

        def table(name: str) -> Array:
            return place(self.field(name).astype(dtype))

        masks = self.logarithmic, self.discrete, self._listed(), self.ordered
        log, discrete, listed, ordered = (place(mask) if mask.any() else None for mask in masks)
        low, origin, unit, step, exponent, room = map(table, ("low", "origin", "unit", "step", "exponent", "room"))
        last = place((self.field("levels") - 1).astype(dtype))
        values = place(np.array([value for column in self.columns.values() for value in column.listed] or [0], dtype))
        lengths = np.zeros(self.dim, np.int64)
        lengths[list(self.columns)] = [len(column.listed) for column in self.columns.values()]
        starts = place(np.cumsum(lengths) - lengths)
        group = place(np.arange(self.dim) - self.field("position").astype(np.int64))
        shared = None if self.runs else tuple(map(place, self.value_box(dtype)))
        closest = 1 - float(np.finfo(dtype).epsneg)

        def decode(u: Array, limits: Any = None) -> Array:
            lower, upper = shared or limits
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
