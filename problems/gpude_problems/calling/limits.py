"""SciPy's constraint objects and dicts, read by their attributes so that SciPy need not be installed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from ..namespaces import Array, Table


class Limits:
    """``lower <= values <= upper``, as inequalities, or as equalities where the two are equal."""

    kept = np.zeros(0, bool)  # the inequalities with `keep_feasible`, or one entry for all. Older pickles lack it.

    def __init__(self, lower: Any, upper: Any, label: str, keep_feasible: Any = False) -> None:
        try:
            given = np.array(lower, float), np.array(upper, float), np.array(keep_feasible, bool)
            self.lower, self.upper, keep = (a.ravel() for a in np.broadcast_arrays(*given))
        except (TypeError, ValueError):
            raise ValueError(
                f"{label} needs numbers for lb and ub, as many of each, not {lower!r} and {upper!r}"
            ) from None
        if not np.all((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)):
            raise ValueError(f"nothing can meet {label}: its lb is {lower!r} and its ub {upper!r}")
        equal = self.lower == self.upper
        below, above = np.isfinite(self.lower) & ~equal, np.isfinite(self.upper) & ~equal
        kept = np.concatenate([keep[below], keep[above]])
        self.label, self.kept = label, kept[:1] if kept.all() else kept
        self._below, self._above = list(_stretches(below, self.lower)), list(_stretches(above, self.upper))
        self._equal = list(_stretches(equal, self.lower))

    def unkept(self) -> Limits:
        return Limits(self.lower, self.upper, self.label)

    def split(self, values: Array) -> tuple[list[Array], list[Array]]:
        """Blocks of inequalities and of equalities, from `values` (m, n)."""
        if len(self.lower) not in (1, values.shape[0]):
            raise ValueError(f"{self.label} gives {values.shape[0]} values a point, but has {len(self.lower)} limits")
        below = [limit.like(values) - values[rows, :] for rows, limit in self._below]
        above, equal = (
            [values[rows, :] - limit.like(values) for rows, limit in side] for side in (self._above, self._equal)
        )
        return below + above, equal


def _stretches(chosen: np.ndarray, limits: np.ndarray) -> Iterator[tuple[slice, Table]]:
    """Each run of neighbouring `chosen` rows, with their limits. A single limit serves all rows."""
    start = 0
    for is_chosen, run in groupby(chosen):
        rows = slice(start, start := start + len(list(run)))
        if is_chosen:
            yield slice(None) if len(limits) == 1 else rows, Table(limits[rows, None])


class _Product:
    def __init__(self, matrix: Any, dim: int, label: str) -> None:
        matrix = np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix))
        if matrix.ndim != 2 or matrix.shape[1] != dim:
            raise ValueError(f"the matrix of {label} has shape {matrix.shape}, but bounds has {dim} variables")
        self.transposed = Table(matrix.T)

    def __call__(self, x: Array) -> Array:
        return x @ self.transposed.like(x)


def with_args(function: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    return function(x, *args)


def read_constraint(given: Any, dim: int, label: str) -> tuple[Callable[..., Any], Limits, bool]:
    """Its function of x alone, its limits, and whether that function is our own, for arrays of either rank."""
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(given.get("fun")):
            raise ValueError(f"{label} needs a 'type', which is 'ineq' or 'eq', and a function as 'fun'")
        function = partial(with_args, given["fun"], tuple(given.get("args", ())))
        return function, Limits(0, 0 if kind == "eq" else np.inf, label), False
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        remedy = "pass a function as ineq= (<= 0) or eq=" if callable(given) else "or a list of them"
        raise TypeError(f"{label} must be SciPy's LinearConstraint, NonlinearConstraint or dict; {remedy}")
    limits = Limits(given.lb, given.ub, label, getattr(given, "keep_feasible", False))
    if hasattr(given, "fun"):
        return given.fun, limits, False
    return _Product(getattr(given, "A", np.eye(dim)), dim, label), limits, True
