"""Calls a problem's functions on a batch of points, each with its own copy of the input."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..namespaces import Array, beside, copy_of, namespace, to_numpy
from .advice import advice
from .arithmetic import is_arithmetic
from .data import Instances
from .extras import Extras, extras_by_point, split_extras
from .functions import EQ, INEQ, OBJECTIVE, ROLES, Function, Functions
from .gates import behind_gates
from .outputs import constraint_blocks, objective_block, point_values


class Failed(Exception):
    """A function raised `error`, and the solve is to skip its point. gpude's own refusals are never skipped."""

    def __init__(self, error: Exception, role: int | None = None) -> None:
        super().__init__(error)
        self.error, self.role = error, role


def _length(value: Any) -> int:
    return value.shape[0] if hasattr(value, "shape") else len(list(value))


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


@dataclass
class Layout:
    """What calls have shown of the functions' results."""

    counts: tuple[int, int] | None = None  # inequalities, equalities
    owners: tuple[int, ...] = ()  # for each output of vectorised functions, the position of its function
    by_point: dict[str, bool] = field(default_factory=dict)  # whether a table of constraints has one point a row
    widths: dict[str, tuple[int, ...]] = field(default_factory=dict)  # behind gates: each one's outputs, by role


class Reader:
    """Remembers the `layout` that the first calls showed, and holds later calls to it.

    If it `forgives_arithmetic`, a point at which Python's arithmetic raises gets NaN, as it would in a recording.
    """

    def __init__(self, functions: Functions, forgives_arithmetic: bool = False) -> None:
        self.functions, self.layout, self.forgives_arithmetic = functions, Layout(), forgives_arithmetic
        self.has_gates = bool(functions.gates)
        self._extras: list[Extras] | None = None  # of the points so far, while they are wanted

    @property
    def counts(self) -> tuple[int, int] | None:
        return self.layout.counts

    def learn(self, layout: Layout) -> None:
        """From a copy of this reader in a worker."""
        if layout.counts is None:  # all its points failed
            return
        self._agree(layout.counts)
        self.layout.owners = layout.owners
        self.layout.by_point.update(layout.by_point)
        self.layout.widths.update(layout.widths)

    def noting(self, extras: list[Extras] | None) -> Reader:
        """A twin with the same layout, which adds each point's extra outputs to `extras`."""
        twin = copy(self)
        twin._extras = extras
        return twin

    def without_objective(self) -> Reader:
        """A twin with the same layout, for the constraints at a point where the objective has failed."""
        twin = self.noting(None)
        twin.functions = self.functions.without_objective(np.nan)
        return twin

    def _agree(self, counts: tuple[int, int]) -> None:
        if self.counts not in (None, counts):
            raise ValueError(
                f"the numbers of (inequalities, equalities) changed from {self.counts} to {counts}; "
                "return the same constraints for every point"
            )
        self.layout.counts = counts

    def blocks(self, x: Array, data: Instances | None = None) -> Iterator[Array]:
        """Blocks of shape (k, n): f, then the inequalities, then the equalities. Copy each before the next."""
        (n, dim), each, layout = x.shape, self.functions.each, self.layout
        if self.has_gates:
            # A one-point constraint may reuse what the objective has just computed, so they take turns.
            each_call = [slice(0, n)] if self.functions.vectorized else [slice(row, row + 1) for row in range(n)]
            table = np.concatenate([self._gated(*self._rows(x, data, rows)) for rows in each_call], axis=1)
            yield beside(x, table)
        elif not self.functions.vectorized:
            yield self._pointwise(x, data)
        elif layout.counts and layout.owners and len(each) == 1 and each[0].role == OBJECTIVE:
            # After its first call a lone objective has nothing to order or count, and small generations feel the cost.
            yield objective_block(self._call(each[0], x, data), x, each[0].label)
        elif self.counts is None and n == dim > 1 and not self.functions.builtin:
            # On a square batch, a one-point function would return the right shape with the wrong numbers.
            xp = namespace(x)
            halves = [self._rows(x, data, rows) for rows in (slice(n - 1), slice(n - 1, n))]
            tables = [xp.concat([xp.astype(b, x.dtype) for b in self._vectorized(*half)]) for half in halves]
            yield xp.concat(tables, axis=1)
        else:
            yield from self._vectorized(x, data)

    def outputs(self, x: Array, data: Instances | None) -> Array:
        """For the symbols of a recording: (outputs, n) at a batch, or (outputs,) at one point."""
        xp = namespace(x)
        if self.functions.vectorized:
            return xp.concat([xp.astype(block, x.dtype) for block in self.blocks(x, data)], axis=0)

        def flat(value: Any) -> list[Array]:
            if isinstance(value, list | tuple | Iterator):
                return [array for entry in value for array in flat(entry)]
            return [xp.astype(xp.asarray(value), xp.float64).reshape(-1, 1)]

        blocks: tuple[list[Array], ...] = ([], [], [])
        for function in self.functions.each:
            for role, _, part in _outputs(function, self._call(function, x, data)):
                if function.limits is None:
                    blocks[role].extend(flat(part))
                    continue
                for side, own in zip((INEQ, EQ), function.limits.split(xp.concat(flat(part))), strict=True):
                    blocks[side].extend(own)
        return xp.concat([block for own in blocks for block in own])[:, 0]

    @staticmethod
    def _rows(x: Array, data: Instances | None, rows: slice) -> tuple[Array, Any]:
        return x[rows, :], data and data[rows]

    def _call(self, function: Function, x: Array, data: Instances | None) -> Any:
        if self.functions.builtin:
            with np.errstate(all="ignore"):
                return function.call(x)
        if function.is_ours:
            return function.call(x)
        names, own = self.functions.names, copy_of(x)
        inputs = [own if names is None else names.columns(own) if x.ndim == 2 else names.values(own)]
        if function.limits is None:
            inputs += self.functions.args if data is None else (data.copied(), *self.functions.args)
        try:
            value = function.call(*inputs)
        except Exception as error:
            if x.ndim == 1 or (self.functions.skips and isinstance(x, np.ndarray) and len(x) == 1):
                error.add_note(f"{function.label} raised this at {self.functions.describe(x.ravel())}")
            is_unexplained = self.counts is None and not hasattr(error, "_has_gpude_advice")
            if is_unexplained and (words := advice(error, function.label, x, names is not None)):
                error.add_note(words)
            if self.functions.skips:
                raise Failed(error, function.role) from None
            raise
        if function.role in (OBJECTIVE, None):
            value, extras = split_extras(value, function.role is None)
            if self._extras is not None:
                self._extras += extras_by_point(extras, x.shape[0] if x.ndim == 2 else None)
        return value

    def _gated(self, x: Array, data: Instances | None) -> np.ndarray:
        """(outputs, n)"""
        extras: list[Extras] = []
        alone = self.noting(None if self._extras is None else extras)._alone
        passed, tables = behind_gates(self.functions, alone, self.layout.widths, x, data)
        if self._extras is not None:
            by_row = dict(zip(passed.tolist(), extras, strict=True))
            self._extras += [by_row.get(row, {}) for row in range(x.shape[0])]
        n_ineq, n_eq = (sum(len(own[role]) for own in tables) for role in (INEQ, EQ))
        self._agree((n_ineq, n_eq))
        self.layout.owners = tuple(at for role in ROLES for at, own in enumerate(tables) for _ in own[role])
        return np.concatenate([own[role] for role in ROLES for own in tables])

    def _alone(self, function: Function, x: Array, data: Instances | None) -> list[np.ndarray]:
        """One function's outputs (k, n) of each role, on the host. A one-point function gets one row."""
        if not self.functions.vectorized:
            parts: tuple[list[float], ...] = ([], [], [])
            self._add_point(parts, function, x[0], data and data[0])
            return [np.array(part, float)[:, None] for part in parts]
        found = [(role, to_numpy(block)) for role, block in self._blocks_of(function, x, data)]
        none = np.empty((0, x.shape[0]))
        return [np.concatenate([none, *(block for own, block in found if own == role)]) for role in ROLES]

    def _vectorized(self, x: Array, data: Instances | None) -> Iterator[Array]:
        known, counts, owners = self.counts, [0, 0, 0], []
        for position, role, block in self._in_order(x, data):
            counts[role] += block.shape[0]
            owners += [position] * block.shape[0]
            if role == OBJECTIVE or not known or counts[role] <= known[role - 1]:  # else `_agree` raises below
                yield block
        self._agree((counts[INEQ], counts[EQ]))
        self.layout.owners = tuple(owners)

    def _in_order(self, x: Array, data: Instances | None) -> Iterator[tuple[int, int, Array]]:
        """(the function's position, role, block). Equalities wait while a later function may give inequalities."""
        each = self.functions.each
        held: list[tuple[int, int, Array]] = []
        for position, function in enumerate(each):
            wait = position + 1 < len(each) and each[position + 1].role != EQ
            for role, block in self._blocks_of(function, x, data):
                if role == EQ and (wait or held):
                    held.append((position, role, copy_of(block)))
                else:
                    yield position, role, block
        yield from held

    def _blocks_of(self, function: Function, x: Array, data: Instances | None) -> Iterator[tuple[int, Array]]:
        for role, label, part in _outputs(function, self._call(function, x, data)):
            if role == OBJECTIVE:
                yield role, objective_block(part, x, label)
                continue
            blocks = [part.T] if function.is_ours else self._constraints(function, label, part, x, data)
            if function.limits is None:
                yield from ((role, block) for block in blocks)
            elif blocks:
                xp = namespace(x)
                ineq, eq = function.limits.split(xp.concat([xp.astype(block, x.dtype) for block in blocks], axis=0))
                yield from [*((INEQ, block) for block in ineq), *((EQ, block) for block in eq)]

    def _constraints(self, function: Function, label: str, value: Any, x: Array, data: Instances | None) -> list[Array]:
        if self.functions.builtin:
            return constraint_blocks(value, x, label, lambda: False)
        value = list(value) if isinstance(value, Iterator) else value
        blocks = constraint_blocks(value, x, label, partial(self._probe, function, label, x, data))
        if label not in self.layout.by_point and 1 < x.shape[0] != sum(block.shape[0] for block in blocks) > 1:
            self.layout.by_point[label] = _length(value) == x.shape[0]
        return blocks

    def _probe(self, function: Function, label: str, x: Array, data: Instances | None) -> bool:
        """Whether a square result has one point a row: one more call, on a point already seen, shows it."""
        if label not in self.layout.by_point:
            outputs = _outputs(function, self.noting(None)._call(function, *self._rows(x, data, slice(1))))
            self.layout.by_point[label] = _length(next(part for _, name, part in outputs if name == label)) == 1
        return self.layout.by_point[label]

    def _pointwise(self, x: np.ndarray, data: Instances | None) -> np.ndarray:
        """(outputs, n), by a call for each point."""
        table: list[list[float] | None] = []
        for row, point in enumerate(x):
            try:
                table.append(self._point(point, data and data[row]))
            except Exception as error:
                has_never_worked = self.counts is None and len(table) == len(x) - 1
                if not self.forgives_arithmetic or not is_arithmetic(error) or has_never_worked:
                    raise
                table.append(None)
        undefined = [np.nan] * (1 + sum(self.counts or ()))
        return np.array([values or undefined for values in table], dtype=float).T

    def _point(self, point: np.ndarray, instance: Instances | None) -> list[float]:
        parts: tuple[list[float], ...] = ([], [], [])
        for function in self.functions.each:
            self._add_point(parts, function, point, instance)
        self._agree((len(parts[INEQ]), len(parts[EQ])))
        return parts[OBJECTIVE] + parts[INEQ] + parts[EQ]

    def _add_point(
        self, parts: tuple[list[float], ...], function: Function, point: np.ndarray, instance: Instances | None
    ) -> None:
        """Adds what `function` gives at one point to the `parts` of each role."""
        for role, label, part in _outputs(function, self._call(function, point, instance)):
            values = point_values(part, label, role == OBJECTIVE)
            if function.limits is None:
                parts[role].extend(values)
                continue
            sides = function.limits.split(np.array(values, float)[:, None])
            for side, blocks in zip((INEQ, EQ), sides, strict=True):
                parts[side].extend(number for block in blocks for number in block[:, 0].tolist())
