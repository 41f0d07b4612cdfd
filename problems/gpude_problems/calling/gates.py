"""A constraint with SciPy's `keep_feasible` is a *gate*: nothing else is called at a point that violates it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..namespaces import Array, take_rows
from .data import Instances
from .functions import INEQ, OBJECTIVE, Function, Functions

Tables = list[np.ndarray]  # one function's outputs (k, n) of each role


class RuledOut(Exception):
    """No point passed the gates, and the functions behind them have yet to show how many outputs they have."""


def behind_gates(
    functions: Functions,
    call: Callable[[Function, Array, Instances | None], Tables],
    widths: dict[str, tuple[int, ...]],
    x: Array,
    data: Instances | None,
) -> tuple[np.ndarray, list[Tables]]:
    """The rows that passed, and each function's outputs, with NaN where it was not called. Gates take turns too.

    `widths` remembers how many outputs of each role a function has.
    """
    n, found = x.shape[0], {}
    passed = np.arange(n)
    for function in sorted(functions.each, key=lambda function: not function.is_gate):
        some = call(function, take_rows(x, passed), data and data.taken(passed)) if len(passed) else []
        if some or function.role == OBJECTIVE:
            widths[function.label] = tuple(map(len, some)) or (1, 0, 0)
        if function.label not in widths:
            raise RuledOut
        found[function.label] = [np.full((width, n), np.nan) for width in widths[function.label]]
        for table, own in zip(found[function.label], some, strict=False):
            table[:, passed] = own
        if some and function.limits is not None and function.is_gate:
            passed = passed[np.all((some[INEQ] <= 0) | ~function.limits.kept[:, None], axis=0)]
    return passed, [found[function.label] for function in functions.each]
