"""Numbers and text as the cells of a CSV file, so that each is read back as what it was."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TypeAlias
from unicodedata import normalize

Cell: TypeAlias = float | str | None  # None is an empty one

GUARD = "'"  # before text that a spreadsheet would run, or that would pass for a number or a date
FORMULA_STARTS = ("=", "+", "-", "@")
NUMERIC_LOOK = re.compile(r"[-+\d.,\s%/:'eE$€£]*\d[-+\d.,\s%/:'eE$€£]*")
IN_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 each have two readings
# What people and spreadsheets write for a value that could not be had.
NO_VALUE = {"na", "n/a", "#n/a", "#num!", "#name?", "#value!", "#div/0!", "none", "null", "-", "failed", "error"}
SUMMARIES = {"total", "totals", "sum", "average", "mean"}  # how a row begins that is no point


def as_number(text: str) -> float | None:
    """With a decimal point or a decimal comma."""
    if "_" not in text:  # which Python allows among digits
        with suppress(ValueError):
            return float(normalize("NFKC", text).replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    return None


def read_cell(text: str) -> Cell:
    if text.lstrip().startswith(GUARD):
        return text.lstrip()[1:]
    number = as_number(text)
    return (text.strip() or None) if number is None else number


def cell_text(cell: Cell, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if cell is None:
        return ""
    is_plain = read_cell(cell) == cell and not cell.startswith((*FORMULA_STARTS, "#"))
    is_plain &= cell.casefold() not in SUMMARIES
    return cell if is_plain and not NUMERIC_LOOK.fullmatch(cell) else GUARD + cell


class Marks:
    """Which decimal marks a file uses, and where one might instead part thousands."""

    def __init__(self) -> None:
        self.certain: set[str] = set()
        self.doubtful: dict[str, tuple[int, str]] = {}  # the first line and cell of each mark

    def note(self, text: str, line: int) -> None:
        """`text` is a number."""
        for mark in ".,":
            if mark in text and IN_THOUSANDS.fullmatch(text.strip()):
                self.doubtful.setdefault(mark, (line, text))
            elif mark in text:
                self.certain.add(mark)

    def decimal(self, separator: str) -> str:
        """Raises if a number has two readings."""
        used = self.certain | self.doubtful.keys()
        for mark, (line, text) in self.doubtful.items():
            if len(used) > 1 or (mark == separator and mark not in self.certain):
                raise ValueError(
                    f"line {line} has {text!r}, whose {mark!r} may be a decimal mark or may part thousands; save the "
                    "numbers with one kind of decimal mark, and nothing between thousands"
                )
        return "," if used == {","} or (not used and separator == ";") else "."
