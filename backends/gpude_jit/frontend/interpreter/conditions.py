"""Sets of points, as ordered binary decision diagrams (Bryant 1986) over flags of the graph.

Equal conditions are one object. So the arms of a branch add up to what entered it, and an arm that its conditions rule
out is never run. The newest flag is at the top, so that narrowing a condition costs one step.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import count

import numpy as np

from ...graph import Op, View
from ...graph.primitives import BOOL, apply, cast, where
from ...graph.views import known

_ranks = count(1)


class Conditions:
    """Those of one graph, by their flags. A diagram may grow exponentially, so `step` hears of each piece of work."""

    def __init__(self, step: Callable[[], None]) -> None:
        self.by_flag: dict[View, Condition] = {}
        self.step = step

    def of(self, flag: View) -> Condition:
        if (truth := known(flag)) is not None:
            return ALWAYS if truth else NEVER
        if flag not in self.by_flag:
            if flag.node.op is Op.MAP and flag.node.detail == "logical_not" and not flag.node.shape:
                self.by_flag[flag] = ~self.of(cast(flag.node.args[0], BOOL))
            else:
                self.by_flag[flag] = _Flag(flag, self).choosing(ALWAYS, NEVER)
                self.by_flag[flag]._view = flag
        return self.by_flag[flag]


class _Flag:
    def __init__(self, view: View, conditions: Conditions) -> None:
        self.view, self.rank, self.conditions = view, next(_ranks), conditions
        self._made: dict[tuple[Condition, Condition], Condition] = {}

    def choosing(self, high: Condition, low: Condition) -> Condition:
        self.conditions.step()
        if high is not low and (high, low) not in self._made:
            self._made[high, low] = Condition(self, high, low)
        return self._made.get((high, low), high)


class Condition:
    """`high` where its flag holds, and else `low`."""

    __slots__ = ("_given", "_not", "_view", "_with", "flag", "high", "low", "rank")

    def __init__(self, flag: _Flag, high: Condition, low: Condition) -> None:
        self.flag, self.high, self.low, self.rank = flag, high, low, flag.rank if flag else 0
        self._with: dict[Condition, Condition] = {}
        self._given: dict[Condition, Condition] = {}
        self._not: Condition | None = None
        self._view: View | None = None

    def __and__(self, other: Condition) -> Condition:
        return _both(self, other)

    def __or__(self, other: Condition) -> Condition:
        return _opposite(_both(_opposite(self), _opposite(other)))

    def __invert__(self) -> Condition:
        return _opposite(self)

    def meets(self, other: Condition) -> bool:
        return _both(self, other) is not NEVER

    def implies(self, other: Condition) -> bool:
        return self is other or _both(self, _opposite(other)) is NEVER

    def given(self, care: Condition) -> Condition:
        """A simpler one that agrees with it within `care` (Coudert and Madre 1990)."""
        while self.rank and care.rank > self.rank:
            care = care.high | care.low
        if not (self.rank and care.rank):
            return self
        if care not in self._given:
            high, low = care.under(self.flag)
            if low is NEVER or high is NEVER:
                self._given[care] = self.high.given(high) if low is NEVER else self.low.given(low)
            else:
                self._given[care] = self.flag.choosing(self.high.given(high), self.low.given(low))
        return self._given[care]

    def under(self, flag: _Flag) -> tuple[Condition, Condition]:
        return (self.high, self.low) if self.flag is flag else (self, self)

    @property
    def view(self) -> View:
        if self._view is None:
            self._view = self._computed()
            self.flag.conditions.by_flag[self._view] = self
        return self._view

    def _computed(self) -> View:
        flag, high, low = self.flag.view, self.high, self.low
        if self._not is not None and self._not._view is not None:
            return apply(np.logical_not, self._not._view)
        if high.rank and low.rank:
            return where(flag, high.view, low.view)
        if low is ALWAYS or high is NEVER:
            flag, high, low = apply(np.logical_not, flag), low, high
        if low is NEVER:
            return flag if high is ALWAYS else apply(np.logical_and, flag, high.view)
        return apply(np.logical_or, flag, low.view)


ALWAYS, NEVER = (Condition(None, None, None) for _ in range(2))  # type: ignore[arg-type]
ALWAYS._not, ALWAYS._view, NEVER._not, NEVER._view = NEVER, cast(True, BOOL), ALWAYS, cast(False, BOOL)


def _opposite(condition: Condition) -> Condition:
    if condition._not is None:
        condition._not = condition.flag.choosing(_opposite(condition.high), _opposite(condition.low))
        condition._not._not = condition
    return condition._not


def _both(first: Condition, second: Condition) -> Condition:
    if first.rank < second.rank:
        first, second = second, first
    if not second.rank or first is second:
        return NEVER if second is NEVER else first
    if second not in first._with:
        high, low = second.under(first.flag)
        first._with[second] = first.flag.choosing(_both(first.high, high), _both(first.low, low))
    return first._with[second]
