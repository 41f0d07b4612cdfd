"""`Evaluations`: a table of points and their values, in memory or in a CSV file."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from os import PathLike
from typing import Any

import numpy as np

from gpude_problems.inputs import brief, host_array

from ...._system.callers import warn_caller
from ...._system.files import as_path, writable_path
from ...._system.interrupts import shielding
from .cells import Cell
from .file import File
from .points import Variables, given_by_name, given_in_order
from .sheet import Header, Row, Sheet, unnamed_columns

_lock = threading.RLock()  # solves in several threads may share a table. One of its own could not be pickled.


class Evaluations:
    """A table of points and their values. Pass it to `minimize` as ``evaluations=``.

    Parameters
    ----------
    path : A CSV file, which is read if it exists, and grows as each point ends. Without one, the table is in memory.

    Attributes
    ----------
    x : (n, D). If there are categories, it is an array of objects that holds them as text.
    fun, ineq, eq : (n,), (n, p) and (n, q), with NaN where a point failed.
    extras : The objective's extra outputs, and any columns of your own, as (n,) arrays by name.
    """

    def __init__(self, path: str | PathLike[str] | None = None) -> None:
        self._file = None if path is None else File(as_path(path, "the table of evaluations"))
        self._in_memory = Sheet()  # unless there is a file
        self._unsaved: list[Row] = []  # which the file could not take
        self._variables: Variables | None = None  # of the last solve
        self._is_nameless = False  # `add` has made up the names of the variables
        self._has_been_kept = False  # a row of the present solve, whose kind therefore suits the file
        if self._file and not self._file.path.is_file():
            writable_path(self._file.path, "the table of evaluations")
        self._sheet()

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            with _lock:
                yield
        except ValueError as error:
            where = f"the table {self._file.path}" if self._file else "the table of evaluations"
            raise ValueError(f"{where} was left as it is, because {error}") from None

    def _sheet(self) -> Sheet:
        with self._blamed():
            sheet = self._file.sheet() if self._file else self._in_memory
            if self._unsaved:
                sheet = deepcopy(sheet)
                sheet.append(sheet.header_for(self._unsaved), self._unsaved)
            return sheet

    def __len__(self) -> int:
        return len(self._sheet())

    def __repr__(self) -> str:
        return f"<Evaluations of {len(self):,} points{f' in {str(self._file.path)!r}' if self._file else ''}>"

    def _columns(self, header: Header) -> list[str]:
        """Of the variables, in the order of `x`."""
        return self._variables.columns if self._variables else list(header.variables)

    @property
    def x(self) -> np.ndarray:
        header = (sheet := self._sheet()).header
        with self._blamed():
            return sheet.table(header.places_of(self._columns(header)) if header else [])

    @property
    def fun(self) -> np.ndarray:
        sheet = self._sheet()
        return sheet.columns[sheet.header.fun].array() if sheet.header else np.empty(0)

    @property
    def ineq(self) -> np.ndarray:
        return (sheet := self._sheet()).table(sheet.header.ineq if sheet.header else [])

    @property
    def eq(self) -> np.ndarray:
        return (sheet := self._sheet()).table(sheet.header.eq if sheet.header else [])

    @property
    def extras(self) -> dict[str, np.ndarray]:
        sheet = self._sheet()
        return {name: sheet.columns[at].array() for name, at in sheet.header.extras.items()} if sheet.header else {}

    def add(self, x: Any, fun: Any, ineq: Any = None, eq: Any = None) -> None:
        """Adds earlier work: one point, or n of them with `fun` (n,) and `ineq` and `eq` (n,) or (n, m).

        `x` is (D,) or (n, D); for named variables also a mapping of values or of columns, or a list of mappings.
        """
        values = _numbers("fun", fun)
        count, is_one = values.size, values.ndim == 0
        if not count:
            return
        was_empty = self._sheet().header is None and self._variables is None
        named = given_by_name(x, count, is_one)
        points = named or self._in_order(given_in_order(x, count, is_one))
        if len(points) != count or any(point.keys() != points[0].keys() for point in points):
            raise ValueError(f"fun has {count} value(s), so x needs as many points, all with the same variables")
        if any(isinstance(cell, float) and not np.isfinite(cell) for point in points for cell in point.values()):
            raise ValueError("x has a number that is not finite; leave out that point")
        constraints = (_constraints(name, given, count) for name, given in (("ineq", ineq), ("eq", eq)))
        rows = zip(points, values.ravel().tolist(), *constraints, strict=True)
        self._append(
            [Row(point, f, g, h, {}) if g or h or f == f else Row(point, f, None, None, {}) for point, f, g, h in rows]
        )
        self._is_nameless |= was_empty and not named

    def _in_order(self, x: np.ndarray) -> list[dict[str, Cell]]:
        header = self._sheet().header
        columns = self._columns(header) if header else self._variables.columns if self._variables else None
        if columns and len(columns) != x.shape[1]:
            raise ValueError(f"x has {x.shape[1]} variables, but the table has {len(columns)}")
        if self._variables and x.dtype != object:
            return [self._variables.cells(point) for point in x]
        return [dict(zip(columns or unnamed_columns(x.shape[1]), point, strict=True)) for point in x.tolist()]

    def _append(self, rows: list[Row]) -> None:
        with self._blamed(), shielding() as shield, shield:
            if self._file:
                self._file.append(self._unsaved + rows)
                self._unsaved = []
            else:
                self._in_memory.append(self._in_memory.header_for(rows), rows)

    def _keep(self, rows: list[Row]) -> None:
        """A solve's. It is worth more than the file, so they wait while another program holds or has spoilt that."""
        try:
            self._append(rows)
        except (OSError, ValueError) as error:
            if not self._file or not (isinstance(error, OSError) or self._has_been_kept):
                raise
            if not self._unsaved:
                warn_caller(f"could not add to {self._file.path} ({error}); the rows wait in memory until it works")
            self._unsaved += rows
        self._has_been_kept = True

    def _open_for(self, variables: Variables) -> tuple[np.ndarray, np.ndarray]:
        """The points (n, D) and values (n, outputs) for a solve of these `variables`."""
        if self._file:
            writable_path(self._file.path, "the table of evaluations")
        header = self._sheet().header
        if self._is_nameless and header and len(header.variables) == len(variables.columns):
            self._rename(Header([*variables.columns, *header.names[header.fun :]]))
        sheet = self._sheet()
        with self._blamed():
            x = variables.points(sheet)
        self._variables, self._is_nameless, self._has_been_kept = variables, False, False
        return x, sheet.table(sheet.header.values) if sheet.header else np.empty((0, 1))

    def _rename(self, header: Header) -> None:
        if self._file is None:
            self._in_memory.header = header
        elif header.names != self._sheet().header.names:  # type: ignore[union-attr]
            self._file.rename(header)

    def _refuse_other_counts(self, counts: tuple[int, int]) -> None:
        header = self._sheet().header
        assert header is not None
        with self._blamed():
            header.refuse_other_counts(counts)


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        return host_array(given).astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, not {brief(given)}") from None


def _constraints(name: str, given: Any, count: int) -> list[list[float]]:
    values = np.empty((count, 0)) if given is None else _numbers(name, given)
    if values.ndim > 2 or (count > 1 and values.shape[:1] != (count,)):
        raise ValueError(f"{name} has shape {values.shape}; for {count} points give ({count},) or ({count}, m)")
    return values.reshape(count, -1).tolist() if values.size else [[]] * count
