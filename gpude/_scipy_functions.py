"""Calls an objective and constraints the way SciPy's differential evolution does."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import array_api_compat
import numpy as np

from gpude_backends.base import Backend
from gpude_problems.outputs import on_host, point_values
from gpude_problems.support import whole_number

EQ_TOL = 1e-8


def _with_args(func: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    return func(x, *args)


@contextmanager
def mapper(workers: Any, func: Any) -> Iterator[Callable[..., Any]]:
    if callable(workers) or workers == 1:
        yield workers if callable(workers) else map
        return
    count = None if workers == -1 else whole_number("workers (or -1 for all cores)", workers, 1)
    try:
        pickle.dumps(func)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"func cannot be pickled for worker processes ({error}); define it with def at the top level of a module"
        ) from error
    with ProcessPoolExecutor(count) as pool:
        yield lambda call, points: pool.map(call, points, chunksize=max(1, len(points) // (4 * pool._max_workers)))  # type: ignore[attr-defined]


class Functions:
    """Everything here is on the host with one point a row; only a vectorised call sees the backend's arrays."""

    def __init__(self, func: Any, args: Any, constraints: Any, vectorized: bool, spread: Any, ops: Backend) -> None:
        self.func = partial(_with_args, func, () if args is None else tuple(args))
        self.constraints = list(constraints) if isinstance(constraints, list | tuple | set) else [constraints]
        for constraint in self.constraints:
            if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
                raise ValueError(
                    f"a constraint must be a NonlinearConstraint, LinearConstraint or Bounds, not {constraint!r}"
                )
        self.vectorized, self.spread, self.ops = vectorized, spread, ops
        self.nfev = 0

    def _columnwise(self, call: Any, x: np.ndarray, label: str) -> np.ndarray:
        def download(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [download(entry) for entry in value]
            return value.get() if array_api_compat.is_cupy_array(value) else value

        with self.ops.scope():
            value = on_host(download(call(self.ops.to_device(x.T))), label)
        if value.shape[-1:] != (len(x),) and len(x) > 1 and value.shape != (len(x), 1):
            raise ValueError(
                f"{label} returned shape {value.shape} for x of shape {x.T.shape}; the last axis must be {len(x)}"
            )
        return value.reshape(-1, len(x)).T

    def objective(self, x: np.ndarray) -> np.ndarray:
        if not len(x):
            return np.empty(0)
        self.nfev += 1 if self.vectorized else len(x)
        if not self.vectorized:
            return np.array([point_values(value, "func", True)[0] for value in self.spread(self.func, x.copy())])
        values = self._columnwise(self.func, x, "func")
        if values.shape[1] != 1:
            raise ValueError(f"func returned {values.shape[1]} values a point; expected shape ({len(x)},)")
        return values[:, 0]

    def _bounded(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each constraint's values (n, m) and limits (m,)."""
        for constraint in self.constraints:
            if hasattr(constraint, "A"):
                values = np.asarray(constraint.A @ x.T).T
            elif not hasattr(constraint, "fun"):
                values = x
            elif self.vectorized:
                values = self._columnwise(constraint.fun, x, "a constraint")
            else:
                values = np.array([point_values(constraint.fun(point), "a constraint", False) for point in x.copy()])
            yield (
                values,
                *(
                    np.broadcast_to(np.asarray(limit, float), values.shape[1:])
                    for limit in (constraint.lb, constraint.ub)
                ),
            )  # type: ignore[misc]

    def limits(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """gpude's ineq (n, p) and eq (n, q)."""
        ineq, eq = [x[:, :0]], [x[:, :0]]
        for values, low, high in self._bounded(x):
            below, above, equal = (
                np.isfinite(low) & (low != high),
                np.isfinite(high) & (low != high),
                low == high,
            )
            ineq += [low[below] - values[:, below], values[:, above] - high[above]]
            eq.append(values[:, equal] - low[equal])
        return np.hstack(ineq), np.hstack(eq)

    def excesses(self, point: np.ndarray) -> list[np.ndarray]:
        """How far each component of each constraint lies outside its limits, at one point."""
        with np.errstate(invalid="ignore"):
            return [np.maximum(0, np.maximum(low - v[0], v[0] - high)) for v, low, high in self._bounded(point[None])]


def feasible(ineq: np.ndarray, eq: np.ndarray) -> np.ndarray:
    return (ineq <= 0).all(axis=1) & (np.abs(eq) <= EQ_TOL).all(axis=1)
