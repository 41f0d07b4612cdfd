"""Calls an objective and constraints the way SciPy's differential evolution does."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import array_api_compat
import numpy as np

from gpude_backends.base import Backend
from gpude_problems.calling.arithmetic import is_arithmetic
from gpude_problems.calling.limits import with_args
from gpude_problems.calling.outputs import on_host
from gpude_problems.inputs import whole_number

from .._solve.evaluation.workers.generators import CopyWatch, Draw, noting_draws

EQ_TOL = 1e-8


class Refusal(RuntimeError, ValueError, TypeError):
    """Bad input or output, catchable as the type that SciPy raises for it and as the one that gpude does."""


@contextmanager
def refusing(preface: str = "") -> Iterator[None]:
    """For gpude's own checks alone: an exception of the user's function passes unchanged."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise Refusal(f"{preface}{error}") from None


def _numbers(value: Any, label: str) -> np.ndarray:
    """As SciPy reads a result: truth values count as 0 and 1."""
    if isinstance(value, list | tuple):
        return on_host([_numbers(entry, label) for entry in value], label)
    value = value.get() if array_api_compat.is_cupy_array(value) else value
    is_truth = isinstance(value, bool) or str(getattr(value, "dtype", "")).endswith("bool")
    return np.asarray(value, float) if is_truth else on_host(value, label)


def _flat(value: Any, label: str) -> list[float]:
    if isinstance(value, float):
        return [value]
    if isinstance(value, list | tuple | Iterator):
        return [number for entry in value for number in _flat(entry, label)]
    return _numbers(value, label).ravel().tolist()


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
        yield partial(_in_chunks, pool, CopyWatch([func]))


def _in_chunks(pool: Any, copies: CopyWatch, call: Callable[..., Any], points: np.ndarray) -> list[Any]:
    size = max(1, len(points) // (4 * pool._max_workers))
    chunks = [points[start : start + size] for start in range(0, len(points), size)]
    answers = list(pool.map(partial(_call_each, call), chunks, [copies.wants_task() for _ in chunks]))
    for _, draws in answers:
        copies.compare(draws)
    copies.end_batch()
    return [value for values, _ in answers for value in values]


def _call_each(call: Callable[..., Any], points: np.ndarray, is_watched: bool) -> tuple[list[Any], list[Draw]]:
    return noting_draws([call], is_watched, lambda: [call(point) for point in points])


def _forgiving(call: Callable[[np.ndarray], Any], point: np.ndarray) -> Any:
    try:
        return call(point)
    except Exception as error:
        if not is_arithmetic(error):
            raise
        return np.nan


class Functions:
    """Everything here is on the host with one point a row; only a vectorised call sees the backend's arrays."""

    def __init__(self, func: Any, args: Any, constraints: Any, vectorized: bool, spread: Any, ops: Backend) -> None:
        self.func = partial(with_args, func, () if args is None else tuple(args))
        several = hasattr(constraints, "__len__") and not isinstance(constraints, dict)
        self.constraints = list(constraints) if several else [constraints]
        for constraint in self.constraints:
            if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
                raise ValueError(
                    f"a constraint must be a NonlinearConstraint, LinearConstraint or Bounds, not {constraint!r}"
                )
        self.vectorized, self.spread, self.ops = vectorized, spread, ops
        self.nfev = 0
        self.forgives_arithmetic = False  # once they have been recorded, an error of arithmetic counts as NaN
        self._widths: dict[int, int] = {}  # values a point, by the id of the constraint
        self.first: tuple[np.ndarray, list[np.ndarray]] | None = None  # points, and each constraint's values there

    def _columnwise(self, call: Any, x: np.ndarray, label: str, preface: str) -> np.ndarray:
        with self.ops.scope():
            value = self.ops.as_outside(call)(self.ops.to_device(x.T))
            with refusing(preface):
                value = _numbers(value, label)
        if value.shape[-1:] != (len(x),) and len(x) > 1 and value.shape != (len(x), 1):
            raise Refusal(
                f"{preface}{label} returned shape {value.shape} for x of shape {x.T.shape}; "
                f"the last axis must be {len(x)}"
            )
        return value.reshape(-1, len(x)).T

    def objective(self, x: np.ndarray) -> np.ndarray:
        """The errors begin with the words by which programs know SciPy's."""
        if not len(x):
            return np.empty(0)
        self.nfev += 1 if self.vectorized else len(x)
        if self.vectorized:
            preface = "The vectorized function must return an array of shape (S,): "
            values = self._columnwise(self.func, x, "func", preface)
        else:
            func = partial(_forgiving, self.func) if self.forgives_arithmetic else self.func
            preface, answers = "func(x, *args) must return a scalar value: ", self.spread(func, x.copy())
            answers = list(answers) if isinstance(answers, Iterable) else []
            if len(answers) != len(x):
                raise Refusal(f"The map-like callable must give one value a point: {len(answers)} came for {len(x)}")
            with refusing(preface):
                values = np.array([_flat(answer, "func") for answer in answers])
        if values.shape[1] != 1:
            raise Refusal(f"{preface}func returned {values.shape[1]} values a point")
        return values[:, 0]

    def _table(self, constraint: Any, rows: list[list[float]]) -> np.ndarray:
        """A point whose error was forgiven has one NaN, which stands for all of the constraint's values."""
        if not self.forgives_arithmetic:
            return np.array(rows)
        width = self._widths[id(constraint)] = max(self._widths.get(id(constraint), 1), *map(len, rows))
        return np.array([np.broadcast_to(row, width) for row in rows])

    def _bounded(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each constraint's values (n, m) and limits (m,)."""
        for constraint in self.constraints:
            if hasattr(constraint, "A"):
                values = np.asarray(constraint.A @ x.T).T
            elif not hasattr(constraint, "fun"):
                values = x
            elif self.vectorized:
                values = self._columnwise(constraint.fun, x, "a constraint", "")
            else:
                fun = partial(_forgiving, constraint.fun) if self.forgives_arithmetic else constraint.fun
                answers = [fun(point) for point in x.copy()]
                with refusing():
                    values = self._table(constraint, [_flat(answer, "a constraint") for answer in answers])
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
        bounded = list(self._bounded(x))
        self.first = self.first or (x, [values for values, _, _ in bounded])
        for values, low, high in bounded:
            below, above, equal = (
                np.isfinite(low) & (low != high),
                np.isfinite(high) & (low != high),
                low == high,
            )
            ineq += [low[below] - values[:, below], values[:, above] - high[above]]
            eq.append(values[:, equal] - low[equal])
        return np.hstack(ineq), np.hstack(eq)

    def linear_in_disguise(self) -> list[int]:
        """The positions of the NonlinearConstraints that a plane fits, to rounding, over the first population."""
        assert self.first is not None
        x, tables = self.first
        basis = np.c_[x - x.mean(axis=0), np.ones(len(x))]

        def is_plane(values: np.ndarray) -> bool:
            if len(x) < 2 * basis.shape[1] or not np.isfinite(values).all():
                return False
            misfit = basis @ np.linalg.lstsq(basis, values)[0] - values
            return bool(np.all(abs(misfit) < 1e-11 * np.ptp(values, axis=0)))

        pairs = enumerate(zip(self.constraints, tables, strict=True))
        return [
            k
            for k, (each, values) in pairs
            if hasattr(each, "fun") and not callable(getattr(each, "hess", None)) and is_plane(values)
        ]

    def excesses(self, point: np.ndarray) -> list[np.ndarray]:
        """How far each component of each constraint lies outside its limits, at one point."""
        with np.errstate(invalid="ignore"):
            return [np.maximum(0, np.maximum(low - v[0], v[0] - high)) for v, low, high in self._bounded(point[None])]


def feasible(ineq: np.ndarray, eq: np.ndarray) -> np.ndarray:
    return (ineq <= 0).all(axis=1) & (np.abs(eq) <= EQ_TOL).all(axis=1)
