"""Calls a problem's functions on a batch of points, each with its own copy of the input."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .outputs import POINTWISE_HINT, constraint_blocks, objective_block, point_values
from .support import Array, namespace

OBJECTIVE, INEQ, EQ = range(3)


class Function(NamedTuple):
    call: Callable[..., Any]
    label: str
    role: int | None  # None for a joint model


class Functions(NamedTuple):
    """A problem's functions in the order of their outputs, and how to call them."""

    each: tuple[Function, ...]
    args: tuple[Any, ...]
    vectorized: bool
    builtin: bool = False  # pure, and never writes to its input


def map_data(fn: Callable[[Array], Array], data: Any) -> Any:
    """`fn` on `data`, which is None, an array or a tuple of arrays."""
    return None if data is None else tuple(map(fn, data)) if isinstance(data, tuple) else fn(data)


def refuses_host_array(error: Exception) -> bool:
    """Whether CuPy met a NumPy array, or NumPy a CuPy one."""
    return "Unsupported type <class 'numpy.ndarray'>" in str(error) or "Implicit conversion to a NumPy" in str(error)


def _copy(array: Array) -> Array:
    return array.copy() if isinstance(array, np.ndarray | np.generic) else namespace(array).asarray(array, copy=True)


def _outputs(function: Function, value: Any) -> list[tuple[int, str, Any]]:
    """(role, label, value) of each thing that one call returned."""
    if function.role is not None:
        return [(function.role, function.label, value)]
    if not isinstance(value, tuple | list) or len(value) != 3:
        raise TypeError(
            f"a joint model must return (f, ineq, eq), with None for what it lacks, not {type(value).__name__}"
        )
    labels = ("the model's f", "the model's ineq", "the model's eq")
    return [(role, labels[role], part) for role, part in enumerate(value) if role == OBJECTIVE or part is not None]


class Reader:
    """Remembers what the first calls showed: how many constraints there are, and how results are laid out."""

    def __init__(self, functions: Functions) -> None:
        self.functions = functions
        self.counts: tuple[int, int] | None = None  # inequalities, equalities
        self._by_point: dict[str, bool] = {}

    def agree(self, counts: tuple[int, int]) -> None:
        if self.counts not in (None, counts):
            raise ValueError(
                f"the numbers of (inequalities, equalities) changed from {self.counts} to {counts}; "
                "return the same constraints for every point"
            )
        self.counts = counts

    def blocks(self, x: Array, data: Any = None) -> Iterator[Array]:
        """Blocks of shape (k, n): f, then the inequalities, then the equalities. Copy each before the next."""
        n, dim = x.shape
        if not self.functions.vectorized:
            yield self._pointwise(x, data)
        elif self.counts is None and n == dim > 1 and not self.functions.builtin:
            # On a square batch, a one-point function would return the right shape with the wrong numbers.
            xp = namespace(x)
            halves = [self._rows(x, data, rows) for rows in (slice(n - 1), slice(n - 1, n))]
            tables = [xp.concat([xp.astype(b, x.dtype) for b in self._vectorized(*half)]) for half in halves]
            yield xp.concat(tables, axis=1)
        else:
            yield from self._vectorized(x, data)

    def unchecked(self, x: Any) -> Iterator[Any]:
        """Every array that the functions return for `x`, in order, as it is. `x` is not copied."""
        for function in self.functions.each:
            for _, _, part in _outputs(function, function.call(x, *self.functions.args)):
                yield from part if isinstance(part, list | tuple) else [part]

    @staticmethod
    def _rows(x: Array, data: Any, rows: slice) -> tuple[Array, Any]:
        return x[rows, :], map_data(lambda array: array[rows, ...], data)

    def _call(self, function: Function, x: Array, data: Any) -> Any:
        if self.functions.builtin:
            with np.errstate(all="ignore"):
                return function.call(x)
        inputs = (_copy(x),) if data is None else (_copy(x), map_data(_copy, data))
        return function.call(*inputs, *self.functions.args)

    def _vectorized(self, x: Array, data: Any) -> Iterator[Array]:
        counts = [0, 0, 0]
        for function in self.functions.each:
            try:
                value = self._call(function, x, data)
            except (TypeError, ValueError, IndexError) as error:
                if self.counts is None and refuses_host_array(error):
                    error.add_note(
                        f"{function.label} mixes a NumPy array with x, which is on the GPU. Pass that array in args, "
                        "or convert it once with cupy.asarray, outside the function."
                    )
                elif self.counts is None:
                    error.add_note(
                        f"gpude called {function.label} with x of shape {tuple(x.shape)}, one point a row. "
                        + POINTWISE_HINT
                    )
                raise
            for role, label, part in _outputs(function, value):
                if role == OBJECTIVE:
                    yield objective_block(part, x, label)
                    continue
                for block in constraint_blocks(part, x, label, partial(self._probe, function, label, x, data)):
                    counts[role] += block.shape[0]
                    if self.counts and counts[role] > self.counts[role - 1]:
                        continue  # `agree` raises below
                    yield block
        self.agree((counts[INEQ], counts[EQ]))

    def _probe(self, function: Function, label: str, x: Array, data: Any) -> bool:
        """Whether a square result has one point a row: one more call, on a point already seen, shows it."""
        if self.functions.builtin:
            return False
        if label not in self._by_point:
            outputs = _outputs(function, self._call(function, *self._rows(x, data, slice(1))))
            value = next(part for _, name, part in outputs if name == label)
            self._by_point[label] = (value.shape[0] if hasattr(value, "shape") else len(list(value))) == 1
        return self._by_point[label]

    def _pointwise(self, x: np.ndarray, data: Any) -> np.ndarray:
        table = []
        for row, point in enumerate(x):
            instance = map_data(lambda array: array[row], data)  # noqa: B023
            parts: tuple[list[float], ...] = ([], [], [])
            for function in self.functions.each:
                for role, label, part in _outputs(function, self._call(function, point, instance)):
                    parts[role].extend(point_values(part, label, role == OBJECTIVE))
            self.agree((len(parts[INEQ]), len(parts[EQ])))
            table.append(parts[OBJECTIVE] + parts[INEQ] + parts[EQ])
        return np.array(table, dtype=float).T
