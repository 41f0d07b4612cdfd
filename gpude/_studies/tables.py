"""A study's results: their summary, and their forms as a table, CSV and JSON."""

from __future__ import annotations

import csv
import io
import json
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np

from .._report.text import table
from .._result import plain
from .._system.files import as_path, replaced, writable_path
from .statistics import compare

FORMAT, VERSION = "gpude study", 2
COLUMNS = (
    "problem",
    "method",
    "best",
    "median",
    "mean",
    "worst",
    "std",
    "feasible_rate",
    "success_rate",
    "evals_to_success",
)


class Cell(NamedTuple):
    problem: str
    method: str
    identity: dict[str, Any]
    seconds: float
    x: np.ndarray  # (runs, D)
    fun: np.ndarray  # (runs,)
    violation: np.ndarray
    nfev: np.ndarray
    evals_to_success: np.ndarray  # NaN where the run did not succeed
    nfail: np.ndarray | None = None  # None unless errors were skipped
    named: dict[str, Any] | None = None  # x by name, a list or array of runs each

    @property
    def sign(self) -> int:
        return -1 if self.identity.get("maximize") else 1

    def summary(self) -> dict[str, Any]:
        good = self.fun[self.violation == 0].astype(float)
        counts = self.evals_to_success[np.isfinite(self.evals_to_success)]
        figures: list[Any] = [None] * 5
        if len(good):
            figures = [
                self.sign * np.min(self.sign * good),
                np.median(good),
                good.mean(),
                self.sign * np.max(self.sign * good),
                good.std(ddof=1) if len(good) > 1 else None,
            ]
        success = None if self.identity["best_f"] is None else len(counts) / len(self.fun)
        figures += [len(good) / len(self.fun), success, counts.mean() if len(counts) else None]
        return plain(dict(zip(COLUMNS, [self.problem, self.method, *figures], strict=True)))


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{value}"
        if isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in tuple("\t\r"))
        else value
    )


class Study:
    """What `study` returns. Printing it gives the summary table."""

    def __init__(self, cells: list[Cell], settings: dict[str, Any]) -> None:
        self._cells, self._settings = cells, settings

    def summary(self) -> list[dict[str, Any]]:
        """One row a cell, with None for what is undefined.

        "best", "median", "mean", "worst" and "std" are over the feasible runs, and "evals_to_success" is the
        mean over the successful ones. The others are "problem", "method", "feasible_rate" and "success_rate".
        """
        return [cell.summary() for cell in self._cells]

    def compare(self) -> dict[str, Any]:
        """Rank tests between the methods. Needs SciPy.

        They are under "mann_whitney", "wilcoxon", "friedman" (on the median runs), "friedman_mean" and "friedman_best".
        """
        return plain(
            compare({(cell.problem, cell.method): (cell.sign * cell.fun, cell.violation) for cell in self._cells})
        )

    def to_dict(self) -> dict[str, Any]:
        """The settings, the summary and every run, fit for strict JSON."""
        cells = [plain({k: v for k, v in cell._asdict().items() if v is not None}) for cell in self._cells]
        return {
            "format": FORMAT,
            "version": VERSION,
            "settings": dict(self._settings),
            "summary": self.summary(),
            "cells": cells,
        }

    def to_json(self, path: str | PathLike[str]) -> None:
        """Writes `to_dict()`. `load` reads it, and `study(checkpoint=...)` goes on from it."""
        with replaced(writable_path(path, "the study file")) as file:
            file.write(json.dumps(self.to_dict(), allow_nan=False).encode())

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Writes the summary. A label that a spreadsheet would run as a formula gets a leading apostrophe."""
        text = io.StringIO()
        csv.writer(text).writerows([COLUMNS, *([_as_text(value) for value in row.values()] for row in self.summary())])
        with replaced(writable_path(path, "the CSV file")) as file:
            # Spreadsheets need the byte-order mark to read anything beyond ASCII.
            file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace"))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Reads a file of `to_json` or of `study(checkpoint=...)`."""
        file = as_path(path, "the study file")
        try:
            data = json.loads(file.read_bytes())
            if data["format"] != FORMAT:
                raise _Damage("it is JSON of another format")
            if data["version"] <= VERSION:
                names = ("runs", "seed", "max_evals", "pop_size", "tol", "dtype", "success_tol")
                settings = {name: data["settings"][name] for name in names}
                study = cls([_read_cell(entry, settings["runs"]) for entry in data["cells"]], settings)
                study.summary()
                return study
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise ValueError(
                f"{file} is damaged, or is not a gpude study: {_fault(error)}. "
                "It was left as it is; choose another path"
            ) from None
        raise ValueError(
            f"{file} has study format version {data['version']}, which needs a newer gpude. It was left as it is"
        )

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draws every run's result, a panel for each problem, and returns the matplotlib figure.

        With `path` it is also saved there.
        """
        from .._report.plots import comparison

        return comparison(self._cells, path)

    def __repr__(self) -> str:
        forms = ("", "", ".10g", ".10g", ".10g", ".10g", ".2g", ".0%", ".0%", ",.0f")
        rows = [
            ["-" if v is None else format(v, form) for v, form in zip(row.values(), forms, strict=True)]
            for row in self.summary()
        ]
        header = [*COLUMNS[:7], "feasible", "success", "evals to success"]
        if any(cell.nfail is not None for cell in self._cells):
            header.append("failed points")
            for row, cell in zip(rows, self._cells, strict=True):
                row.append("-" if cell.nfail is None else f"{cell.nfail.sum():,}")
        return table(header, rows, text_columns=2)


class _Damage(ValueError):
    """Its text completes a sentence."""


def _fault(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"its JSON breaks off or is faulty at line {error.lineno}, column {error.colno}"
    if isinstance(error, UnicodeError):
        return "it is not text"
    if isinstance(error, KeyError):
        return f"it lacks the entry {error}"
    return str(error) if isinstance(error, _Damage) else "one of its entries holds the wrong kind of value"


def _read_cell(entry: dict[str, Any], runs: int) -> Cell:
    x, fun, violation, nfev, to_success = (np.array(entry[name], dtype=float) for name in Cell._fields[4:9])
    if any(array.shape != (runs,) for array in (fun, violation, nfev, to_success)):
        raise _Damage("a cell lacks some of its runs")
    violation = np.where(np.isnan(violation), np.inf, violation)
    return Cell(
        entry["problem"],
        entry["method"],
        entry["identity"],
        entry["seconds"],
        x,
        fun,
        violation,
        nfev.astype(int),
        to_success,
        np.array(entry["nfail"], dtype=int) if "nfail" in entry else None,
        entry.get("named"),
    )
