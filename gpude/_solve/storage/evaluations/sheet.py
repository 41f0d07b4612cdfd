"""A table of evaluations in memory: its columns, and what each one's name says that it holds."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable, Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from ...._report.text import listed
from .cells import Cell

FUN = "fun"
CONSTRAINT = re.compile(r"(ineq|eq)\[(\d+)\]", re.IGNORECASE)
UNNAMED_VARIABLE = re.compile(r"x\[(\d+)\]", re.IGNORECASE)
WRAPPED_EXTRA = re.compile(r"extras\[(.*)\]", re.IGNORECASE | re.DOTALL)
NAMELESS = re.compile(r"\s*|unnamed: \d+", re.IGNORECASE)  # such as the index that pandas adds


class Row(NamedTuple):
    variables: dict[str, Cell]  # by column name
    fun: float
    ineq: Sequence[float] | None  # None if the point failed before they were known
    eq: Sequence[float] | None
    extras: dict[str, float | str]


def _is_reserved(name: str) -> bool:
    patterns = CONSTRAINT, WRAPPED_EXTRA, NAMELESS
    return name.casefold() == FUN or name != name.strip() or any(pattern.fullmatch(name) for pattern in patterns)


def variable_column(name: str) -> str:
    return f"x[{name}]" if _is_reserved(name) else name


def unnamed_columns(dim: int) -> list[str]:
    return [f"x[{index}]" for index in range(dim)]


def _matched(names: Iterable[str], columns: dict[str, int]) -> dict[str, int]:
    """The column of each name that has one. Letter case decides only between names that differ in nothing else."""
    names = list(names)
    found = {name: columns[name] for name in names if name in columns}
    if len(found) < len(names):
        left = {name.casefold(): at for name, at in columns.items() if name not in found}
        found |= {name: left.pop(name.casefold()) for name in names if name not in found and name.casefold() in left}
    return found


class Header:
    """The variables stand left of `fun`. Whatever else is no constraint is an extra. Each maps a name to its place."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.fun = [name.casefold() for name in names].index(FUN)
        self.variables: dict[str, int] = {}
        self.extras: dict[str, int] = {}
        constraints: dict[str, dict[int, int]] = {"ineq": {}, "eq": {}}
        for at, name in enumerate(names):
            if NAMELESS.fullmatch(name):
                continue
            if name in names[:at]:
                raise ValueError(f"two columns are named {name!r}; rename or delete one")
            if match := CONSTRAINT.fullmatch(name):
                if at < self.fun:
                    raise ValueError(f"{name} stands left of 'fun'; only the variables go there")
                constraints[match[1].lower()][int(match[2])] = at
            elif at < self.fun:
                self.variables[name] = at
            elif at > self.fun:
                self.extras[match[1] if (match := WRAPPED_EXTRA.fullmatch(name)) else name] = at
        for side, columns in constraints.items():
            if missing := set(range(len(columns))) - columns.keys():
                raise ValueError(f"the column {side}[{min(missing)}] is missing; they count from 0, without a gap")
        self.ineq, self.eq = ([columns[k] for k in sorted(columns)] for columns in constraints.values())
        if not self.variables:
            raise ValueError("no column stands left of 'fun'; move the variables there")
        if all(map(UNNAMED_VARIABLE.fullmatch, self.variables)):
            self.variables = dict(sorted(self.variables.items(), key=lambda item: int(item[0][2:-1])))

    @property
    def values(self) -> list[int]:
        return [self.fun, *self.ineq, *self.eq]

    def places_of(self, variables: Iterable[str]) -> list[int]:
        """Raises unless these are the table's variables, in any order."""
        wanted = list(variables)
        found = _matched(wanted, self.variables)
        if not len(found) == len(wanted) == len(self.variables):
            raise ValueError(
                f"it is for other variables: the columns left of 'fun' are {listed(list(self.variables))}, and not "
                f"{listed(wanted)}. Choose another file, or correct its header"
            )
        return [found[name] for name in wanted]

    def refuse_other_counts(self, counts: tuple[int, int]) -> None:
        if counts != (len(self.ineq), len(self.eq)):
            raise ValueError(
                f"it has columns for {len(self.ineq)} inequalities and {len(self.eq)} equalities, but the new points "
                f"have {counts[0]} and {counts[1]}. Choose another file, or give every row all of its constraints"
            )

    def widened_for(self, row: Row, has_values: bool) -> Header:
        """With any columns that `row` needs. Those of constraints can join only while no point `has_values`."""
        names = []
        if row.ineq is not None and row.eq is not None:
            if has_values or self.ineq or self.eq:
                self.refuse_other_counts((len(row.ineq), len(row.eq)))
            else:
                names += [f"ineq[{k}]" for k in range(len(row.ineq))] + [f"eq[{k}]" for k in range(len(row.eq))]
        known = _matched(row.extras, self.extras)
        for name in (name for name in row.extras if name not in known):
            names.append(f"extras[{name}]" if _is_reserved(name) or name in self.variables else name)
        return Header(self.names + names) if names else self

    def cells(self, row: Row) -> list[Cell]:
        cells: list[Cell] = [None] * len(self.names)
        for at, cell in zip(self.places_of(row.variables), row.variables.values(), strict=True):
            cells[at] = cell
        for at, value in zip(self.values, [row.fun, *(row.ineq or ()), *(row.eq or ())], strict=False):
            cells[at] = value
        for name, at in _matched(row.extras, self.extras).items():
            cells[at] = row.extras[name]
        return cells


class Column:
    """Numbers, with NaN for an empty cell, and beside them the cells that hold text."""

    def __init__(self, rows: int = 0) -> None:
        self.numbers = array("d", [nan]) * rows
        self.texts: dict[int, str] = {}

    def append(self, cell: Cell) -> None:
        if isinstance(cell, str):
            self.texts[len(self.numbers)] = cell
        self.numbers.append(cell if isinstance(cell, float) else nan)

    def array(self) -> np.ndarray:
        """Of objects if it has any text."""
        values = np.array(self.numbers).astype(object if self.texts else float)
        for row, text in self.texts.items():
            values[row] = text
        return values


class Sheet:
    def __init__(self, header: Header | None = None) -> None:
        self.header = header
        self.columns = [Column() for _ in header.names] if header else []
        self.has_values = False  # some point did not fail

    def __len__(self) -> int:
        return len(self.columns[0].numbers) if self.columns else 0

    def header_for(self, rows: list[Row]) -> Header:
        """The present one, if it serves. Raises if they are not this table's kind."""
        header, has_values = self.header or Header([*rows[0].variables, FUN]), self.has_values
        header.places_of(rows[0].variables)
        for row in rows:
            header, has_values = header.widened_for(row, has_values), has_values or row.fun == row.fun
        return header

    def append(self, header: Header, rows: list[Row]) -> None:
        self.columns += [Column(len(self)) for _ in header.names[len(self.columns) :]]
        self.header = header
        for row in rows:
            for column, cell in zip(self.columns, header.cells(row), strict=True):
                column.append(cell)
            self.has_values |= row.fun == row.fun

    def table(self, places: list[int]) -> np.ndarray:
        """(rows, places)"""
        arrays = [self.columns[at].array() for at in places]
        return np.stack(arrays, axis=1) if arrays else np.empty((len(self), 0))
