"""A problem's functions, and how each is to be called."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..names import Names
from ..namespaces import Array
from .limits import Limits

OBJECTIVE, INEQ, EQ = ROLES = range(3)


class Function(NamedTuple):
    call: Callable[..., Any]
    label: str
    role: int | None  # None for a joint model
    limits: Limits | None = None  # of one of SciPy's constraints, which gets neither data nor args
    is_ours: bool = False  # it gets the array itself, and gives one row a point

    @property
    def is_gate(self) -> bool:
        """Whether it has `keep_feasible`, so that nothing else is called where it is violated."""
        return self.limits is not None and bool(self.limits.kept.any())

    def ungated(self) -> Function:
        return self._replace(limits=self.limits and self.limits.unkept())


class Functions(NamedTuple):
    """A problem's functions in the order of their outputs, and how to call them."""

    each: tuple[Function, ...]
    args: tuple[Any, ...]
    vectorized: bool
    builtin: bool = False  # pure, and never writes to its input
    names: Names | None = None
    skips: bool = False  # on_error="skip"

    def wrapped(self, wrap: Callable[[Callable[..., Any]], Callable[..., Any]]) -> Functions:
        """With `wrap` applied to each function that the user wrote."""
        each = (own if self.builtin or own.is_ours else own._replace(call=wrap(own.call)) for own in self.each)
        return self._replace(each=tuple(each))

    @property
    def gates(self) -> tuple[Function, ...]:
        return tuple(function for function in self.each if function.is_gate)

    def ungated(self) -> Functions:
        return self._replace(each=tuple(own.ungated() for own in self.each))

    def without_objective(self, value: float) -> Functions:
        """With a constant in the place of the first function."""
        stand_in = Function(partial(_constant, value), "the objective", OBJECTIVE, is_ours=True)
        return self._replace(each=(stand_in, *self.each[1:]))

    def describe(self, point: np.ndarray) -> str:
        return f"x = {point.tolist()}" if self.names is None else f"x = {self.names.values(point)}"


def _constant(value: float, x: Array) -> Array:
    return np.full(x.shape[:-1], value)
