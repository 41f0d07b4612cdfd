"""The kinds of variable that `bounds` may hold."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .inputs import real_number, whole_number


def _interval(low: float, high: float) -> tuple[float, float]:
    if low is None or high is None:
        raise ValueError(f"({low}, {high}) is not finite; differential evolution needs both bounds")
    low, high = real_number("low", low), real_number("high", high)
    if not math.isfinite(high - low):
        raise ValueError(f"({low}, {high}) is not finite in value or width; give the range worth searching")
    if low > high:
        raise ValueError(f"low {low} is above high {high}; write (low, high)")
    return low, high


@dataclass(frozen=True)
class Real:
    """A real variable from `low` to `high`, both included.

    With `step` it takes only ``low + k * step``. With `log` it is searched on a logarithmic scale.
    Without `step`, `low` and `high` may be arrays with an entry a run.
    """

    low: Any
    high: Any
    step: float | None = None
    log: bool = False

    _width = 1  # coordinates

    def _checked(self) -> Real:
        low, high = _interval(self.low, self.high)
        step = None if self.step is None else real_number("step", self.step)
        if step is not None and not 0 < step < math.inf:
            raise ValueError(f"step must be positive and finite, not {self.step!r}")
        if self.log and low <= 0:
            raise ValueError(f"log=True needs low above 0, not {low}")
        return Real(low, high, step, bool(self.log))


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. Within an array it is a float."""

    low: int
    high: int

    _width = 1

    def _checked(self) -> Integer:
        low, high = _interval(self.low, self.high)
        if math.ceil(low) > high:
            raise ValueError(f"no whole number lies from {low} to {high}; widen the range")
        return Integer(math.ceil(low), math.floor(high))


@dataclass(frozen=True)
class Choice:
    """One of `values`: numbers, which are ordered, or categories, which are not.

    A list with any text, truth value or None holds categories. They need named bounds, and `Result.x` has the index.
    """

    values: Iterable[Any]

    _width = 1

    def __post_init__(self) -> None:
        if isinstance(self.values, Iterable) and not isinstance(self.values, str):
            values = [value.item() if isinstance(value, np.generic) else value for value in self.values]
            # A set's order of text changes from one process to the next.
            object.__setattr__(
                self, "values", tuple(sorted(values, key=repr) if isinstance(self.values, set | frozenset) else values)
            )

    @property
    def _is_unordered(self) -> bool:
        return isinstance(self.values, tuple) and any(isinstance(value, str | bool | None) for value in self.values)

    @staticmethod
    def _key(value: Any) -> tuple[bool, Any]:
        """Tells True from 1."""
        return isinstance(value, bool), value

    def _checked(self) -> Choice:
        if self._is_unordered:
            for value in self.values:
                if not isinstance(value, str | int | float | None) or (
                    isinstance(value, float) and not math.isfinite(value)
                ):
                    raise TypeError(
                        f"a category is text, a number, a truth value or None, not {value!r}; name it instead"
                    )
            return Choice({self._key(value): value for value in self.values}.values())
        try:
            values = sorted({real_number("each choice", value) for value in self.values})
        except TypeError as error:
            raise TypeError(f"Choice takes a list of numbers, or of text, truth values and None ({error})") from None
        if not values or not all(map(math.isfinite, values)):
            raise ValueError("Choice needs at least one value, and only finite ones")
        return Choice(values)


@dataclass(frozen=True)
class Ordered:
    """`n` ascending variables from `low` to `high`, each at least `gap` above the one before.

    Random points are uniform over that region. ``uniform=False`` is the mapping of Zhao et al. (2011),
    which crowds them towards `high`.
    """

    n: int
    low: float
    high: float
    gap: float = 0
    uniform: bool = True

    @property
    def _width(self) -> int:
        return self.n

    def _checked(self) -> Ordered:
        n, gap, (low, high) = (
            whole_number("n", self.n, 1),
            real_number("gap", self.gap, 0),
            _interval(self.low, self.high),
        )
        if not (n - 1) * gap <= (high - low) * (1 + 1e-12):
            raise ValueError(f"{n} values with gaps of {gap} do not fit from {low} to {high}; lower n or gap")
        return replace(self, n=n, low=low, high=high, gap=gap, uniform=bool(self.uniform))


@dataclass(frozen=True)
class Permutation:
    """`n` variables that hold 0 to n - 1, each once."""

    n: int

    @property
    def _width(self) -> int:
        return self.n

    def _checked(self) -> Permutation:
        return Permutation(whole_number("n", self.n, 1))


@dataclass(frozen=True)
class Subset:
    """`k` variables that hold distinct numbers from 0 to n - 1, ascending."""

    n: int
    k: int

    @property
    def _width(self) -> int:
        return self.k

    def _checked(self) -> Subset:
        n, k = whole_number("n", self.n, 1), whole_number("k", self.k, 1)
        if k > n:
            raise ValueError(f"{k} cannot be chosen of {n}; write Subset(n, k), with the larger number first")
        return Subset(n, k)


Variable = Real | Integer | Choice | Ordered | Permutation | Subset
