"""Each kind of variable as coordinates of the search box."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from .variables import Choice, Integer, Ordered, Permutation, Subset, Variable

LARGEST_TABLE = 1 << 16  # levels whose exact values are listed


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
    unordered: bool = False  # a category, or part of a permutation or subset


def columns_of(variable: Variable) -> list[Column]:
    """Of any kind but a Real without a step, which needs none."""
    if isinstance(variable, Permutation):
        return [Column(0, variable.n - 1, 0, 1, step=1, unordered=True)] * variable.n
    if isinstance(variable, Subset):
        n, k = variable.n, variable.k
        return [Column(j, n - k + j, 0, n - j, levels=n - j, step=1, unordered=True) for j in range(k)]
    if isinstance(variable, Choice) and variable._is_unordered:
        count = len(tuple(variable.values))
        return [Column(0, count - 1, 0, count, levels=count, step=1, unordered=True)]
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
    assert variable.step is not None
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
