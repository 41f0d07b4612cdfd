"""Bounds as a box for the algorithms to search, and the mapping from that box to the user's variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .namespaces import Array, Namespace
from .variables import Choice, Integer, Ordered, Real, Variable

LARGEST_TABLE = 1 << 16
KINDS = {kind.__name__: kind for kind in (Real, Integer, Choice, Ordered)}

# A sequence of pairs and variable kinds, a (D, 2) array or DataFrame, or SciPy's Bounds
Bounds: TypeAlias = Any


class Column(NamedTuple):
    """How one coordinate u of the search box becomes a value."""

    low: float
    high: float
    search_low: float
    search_high: float
    log: bool = False
    levels: int = 0  # if not 0, the value is number floor((u - origin) / unit) of that many
    origin: float = 0.0
    unit: float = 1.0
    step: float = 0.0
    listed: tuple[float, ...] = ()  # the levels' values, where arithmetic would round them
    exponent: float = 0.0  # if not 0, the coordinate belongs to an Ordered group
    position: int = 0  # within that group
    room: float = 0.0


def _columns(variable: Variable) -> list[Column]:
    if isinstance(variable, Choice):
        values = tuple(variable.values)
        return [Column(values[0], values[-1], 0, len(values), levels=len(values), listed=values)]
    low, high = variable.low, variable.high
    if isinstance(variable, Integer):
        return [Column(low, high, 0, high - low + 1, levels=int(high - low + 1), step=1)]
    if isinstance(variable, Ordered):
        n, gap = variable.n, variable.gap
        room = max(0.0, high - low - (n - 1) * gap)
        return [
            Column(
                low=min(high, low + k * gap),
                high=min(high, max(low + k * gap, high - (n - 1 - k) * gap)),
                search_low=0,
                search_high=1,
                exponent=1 / (n - k) if variable.uniform else 1,
                position=k,
                room=room,
            )
            for k in range(n)
        ]
    if variable.step is None:
        return [Column(low, high, *((math.log(low), math.log(high)) if variable.log else (low, high)), variable.log)]
    # Decimal arithmetic, so that three steps of 0.1 are 0.3.
    first, step = Fraction(repr(low)), Fraction(repr(variable.step))
    levels = math.floor((Fraction(repr(high)) - first) / step + Fraction(1, 10**9)) + 1
    listed = tuple(min(high, float(first + k * step)) for k in range(levels)) if levels <= LARGEST_TABLE else ()
    high = min(high, float(first + (levels - 1) * step))
    column = Column(low, high, 0, levels, levels=levels, step=variable.step, listed=listed)
    if variable.log:
        ends = {"search_low": math.log(low), "search_high": math.log(high + variable.step)}
        column = column._replace(log=True, origin=low, unit=variable.step, **ends)  # type: ignore[arg-type]
    return [column]


def _variables(bounds: Bounds) -> list[Variable]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=1)
    if isinstance(bounds, Variable):
        bounds = [bounds]
    if hasattr(bounds, "columns") and hasattr(bounds, "to_numpy"):  # a DataFrame, which iterates over its labels
        if len(bounds.columns) != 2:
            raise ValueError(
                f"a table of bounds needs a row a variable and two columns, low and high, not {list(bounds.columns)}"
            )
        bounds = bounds.to_numpy()
    if hasattr(bounds, "tolist"):
        bounds = bounds.tolist()
    if not isinstance(bounds, Iterable) or isinstance(bounds, str | Mapping | set):
        raise TypeError(f"bounds must be a list with one entry a variable, such as [(0, 1), (-5, 5)], not {bounds!r}")
    variables: list[Variable] = []
    index = 0
    for entry in bounds:
        try:
            if not isinstance(entry, Variable):
                pair = list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str | set | range) else []
                if len(pair) != 2:
                    raise ValueError(
                        f"{entry!r} is not a pair; write one (low, high) a variable, as in [(0, 1), (-5, 5)]"
                    )
                entry = Real(*pair)
            variables.append(entry._checked())
        except (TypeError, ValueError) as error:
            raise type(error)(f"bounds of variable {index} (x[{index}]): {error}") from None
        index += getattr(variables[-1], "n", 1)
    if not variables:
        raise ValueError("bounds is empty; give one (low, high) for each variable")
    return variables


@np.errstate(all="ignore")
def _inward(low: np.ndarray, high: np.ndarray, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """The widest interval of `dtype` within [low, high], or the nearest number if there is none."""
    near_low, near_high = low.astype(dtype), high.astype(dtype)
    lower = np.where(near_low < low, np.nextafter(near_low, np.inf), near_low)
    upper = np.where(near_high > high, np.nextafter(near_high, -np.inf), near_high)
    return np.where(lower > upper, near_low, lower), np.where(lower > upper, near_low, upper)


class Space:
    def __init__(self, bounds: Bounds) -> None:
        self.variables = _variables(bounds)
        self.columns = [column for variable in self.variables for column in _columns(variable)]
        self.dim = len(self.columns)
        self.lower, self.upper = self._field("low"), self._field("high")
        self.discrete = self._field("levels") > 0
        self.lattice = (self._field("levels") > 1) & (self._field("log") == 0)
        self.plain = not any(column.log or column.levels or column.exponent for column in self.columns)

    def _field(self, name: str) -> np.ndarray:
        return np.array([getattr(column, name) for column in self.columns], dtype=float)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than some of the attributes, which all follow from the variables."""
        Space.__init__(self, state["variables"])

    def count_points(self) -> float:
        """How many different points there are: inf, unless every variable is discrete or fixed."""
        counts = [column.levels or (1 if column.low == column.high else math.inf) for column in self.columns]
        return math.inf if math.inf in counts else math.prod(counts)

    def all_points(self, dtype: str) -> np.ndarray:
        """(points, D) in the search box, shuffled, so that any part is a fair sample."""

        def middles(column: Column) -> np.ndarray:
            if not column.levels:
                return np.array([column.search_low])
            values = column.origin + (np.arange(column.levels) + 0.5) * column.unit
            return np.log(values) if column.log else values

        points = np.array(list(product(*map(middles, self.columns))), dtype)
        return np.clip(points[np.random.default_rng(0).permutation(len(points))], *self.search_box(dtype))

    def describe(self) -> list[dict[str, Any]]:
        """As JSON data, which `from_description` reads."""
        return [{"kind": type(variable).__name__, **asdict(variable)} for variable in self.variables]

    @classmethod
    def from_description(cls, description: list[dict[str, Any]]) -> Space:
        return cls([KINDS[entry["kind"]](**{k: v for k, v in entry.items() if k != "kind"}) for entry in description])

    def search_box(self, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds for the algorithms, each (D,)."""
        info = np.finfo(dtype)
        exact = 2 ** (info.nmant + 1)
        for index, column in enumerate(self.columns):
            size = max(abs(column.low), abs(column.high))
            too_fine = column.step and not column.listed and max(column.levels, size / column.step) > exact
            if too_fine or max(size, column.search_high - column.search_low) > float(info.max):
                remedy = "use dtype='float64'" if dtype == "float32" else "narrow it, or make it a plain Real"
                raise ValueError(f"bounds of variable {index} (x[{index}]): {dtype} cannot hold its values; {remedy}")
        return _inward(self._field("search_low"), self._field("search_high"), dtype)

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
        is_choice = np.array([bool(column.listed and not column.step) for column in self.columns])
        lower, upper = (
            place(np.where(is_choice, bound.astype(dtype), inner))
            for bound, inner in zip((self.lower, self.upper), _inward(self.lower, self.upper, dtype), strict=True)
        )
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
            return xp.minimum(xp.maximum(x, lower), upper)

        return decode

    @np.errstate(all="ignore")
    def starting_points(self, x0: Any, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """`x0` checked, as search points and as values, each (k, D)."""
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
        for index, column in enumerate(self.columns):
            value = x[:, index]
            slack = 1e-9 * (column.room if column.exponent else column.step)
            inside = (value >= column.low - slack) & (value <= column.high + slack)
            _refuse(~inside, value, index, f"outside its bounds ({column.low}, {column.high})")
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
                    index,
                    "not one of that variable's allowed values",
                )
                x[:, index], value = allowed, column.origin + (level + 0.5) * column.unit
            elif column.exponent:
                before = left if column.position else np.ones(len(x))
                left = np.clip(1 - (value - column.low) / (column.room or 1), 1e-300, 1)
                _refuse(left > before + 1e-9, value, index, "not at least the gap above the variable before it")
                value = 1 - np.minimum(left / before, 1) ** (1 / column.exponent)
            u[:, index] = np.log(value) if column.log else value
        inner = _inward(self.lower, self.upper, dtype)
        x = np.where(self.discrete, x.astype(dtype), np.clip(x.astype(dtype), *inner))
        return np.clip(u.astype(dtype), *self.search_box(dtype)), x


def _refuse(bad: np.ndarray, value: np.ndarray, index: int, why: str) -> None:
    if bad.any():
        raise ValueError(f"x0 has {value[bad][0]} for variable {index} (x[{index}]), which is {why}")
