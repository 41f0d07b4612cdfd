"""From points to the cells of a table's variables, and back."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np

from gpude_problems.inputs import brief, host_array
from gpude_problems.space import Space

from ...._system.callers import warn_caller
from .cells import Cell, as_number
from .sheet import Column, Sheet, unnamed_columns, variable_column


def _cell(value: Any) -> float | str:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else str(value)


def _loosely(cell: float | str) -> float | str:
    """What is left of a category after a spreadsheet has had it."""
    if isinstance(cell, float):
        return cell
    number = as_number(cell)
    return normalize("NFKC", cell).strip().casefold() if number is None or number != number else number


def _group_columns(name: str, width: int) -> list[str]:
    return [variable_column(f"{name}[{k}]") for k in range(width)]


class Variables:
    """The columns of a space's variables. A category stands there as itself, and in a point as its index."""

    def __init__(self, space: Space) -> None:
        self.columns = [] if space.names else unnamed_columns(space.dim)
        self._categories: dict[int, list[float | str]] = {}  # by coordinate
        for name, place, _ in space.names.fields if space.names else ():
            is_group = isinstance(place, slice)
            self.columns += _group_columns(name, place.stop - place.start) if is_group else [variable_column(name)]  # type: ignore[union-attr]
        for field in space.names.fields if space.names else ():
            if field.categories and isinstance(field.place, int):
                cells = list(map(_cell, field.categories))
                are_distinct = len(set(cells)) == len(cells)  # None and "None" are not
                self._categories[field.place] = cells if are_distinct else list(map(repr, field.categories))

    @property
    def has_categories(self) -> bool:
        return bool(self._categories)

    def cells(self, point: np.ndarray) -> dict[str, Cell]:
        cells = point.tolist()
        for at, categories in self._categories.items():
            cells[at] = categories[int(cells[at])]
        return dict(zip(self.columns, cells, strict=True))

    def points(self, sheet: Sheet) -> np.ndarray:
        """(rows, D), with NaN for a category that is none of the space's."""
        x = np.empty((len(sheet), len(self.columns)))
        for at, place in enumerate(sheet.header.places_of(self.columns) if sheet.header else ()):
            column = sheet.columns[place]
            if at in self._categories:
                x[:, at] = self._indices(at, column)
            elif column.texts:
                row, text = next(iter(column.texts.items()))
                raise ValueError(
                    f"its row {row + 1} has {brief(text)} under {self.columns[at]!r}, which takes numbers; correct "
                    "that row, or delete it"
                )
            else:
                x[:, at] = column.numbers
        return x

    def _indices(self, at: int, column: Column) -> list[float]:
        exact = {cell: float(index) for index, cell in enumerate(self._categories[at])}
        loose = [_loosely(cell) for cell in exact]
        cells = column.array().tolist()
        for cell in set(cells) - exact.keys():
            exact[cell] = loose.index(_loosely(cell)) if loose.count(_loosely(cell)) == 1 else np.nan
        if others := sorted(str(cell) for cell, index in exact.items() if index != index):
            warn_caller(
                f"the table has {brief(others)} under {self.columns[at]!r}, where the choices are "
                f"{brief(self._categories[at])}; those rows are kept, but not used"
            )
        return [exact[cell] for cell in cells]


def given_by_name(x: Any, rows: int, is_one: bool) -> list[dict[str, Cell]] | None:
    """A user's points as cells: from a mapping of values or of columns, a list of mappings, or a labelled frame."""
    if hasattr(x, "to_dict") and all(isinstance(label, str) for label in x.keys()):  # noqa: SIM118
        x = {label: x[label] for label in x.keys()}  # noqa: SIM118
    if isinstance(x, Mapping) and not is_one:
        columns = {name: list(column) if np.ndim(column) else [column] * rows for name, column in x.items()}
        if any(len(column) != rows for column in columns.values()):
            raise ValueError(f"fun has {rows} values, so each variable of x needs as many")
        x = [{name: column[row] for name, column in columns.items()} for row in range(rows)]
    points = [x] if isinstance(x, Mapping) else x
    if not (isinstance(points, list | tuple) and points and all(isinstance(point, Mapping) for point in points)):
        return None
    found: list[dict[str, Cell]] = [{} for _ in points]
    for cells, point in zip(found, points, strict=True):
        for name, value in point.items():
            entries = host_array(value)
            columns = _group_columns(name, entries.size) if entries.ndim else [variable_column(str(name))]  # type: ignore[assignment]
            cells.update(zip(columns, map(_cell, entries.ravel().tolist()), strict=True))
    return found


def given_in_order(x: Any, rows: int, is_one: bool) -> np.ndarray:
    """A user's points as (rows, D): numbers, or cells if there is any text."""
    array = host_array(x)
    if array.dtype.kind not in "iuf":
        array = np.vectorize(_cell, [object])(np.array(x, object))
    if array.ndim < 2:
        array = array.reshape((1, -1) if is_one or rows == 1 else (-1, 1))
    if array.ndim != 2 or len(array) != rows or not array.size:
        raise ValueError(f"x has shape {np.shape(x)}, but fun has {rows} value(s); give one point a row")
    return array if array.dtype == object else array.astype(float)
