"""Reads a CSV file of evaluations, as gpude wrote it or as a person or a spreadsheet has saved it."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from gpude_problems.inputs import brief

from .cells import GUARD, NO_VALUE, NUMERIC_LOOK, SUMMARIES, Marks, read_cell
from .sheet import FUN, Column, Header, Sheet

SEPARATORS = ",;\t|"
MARKED_ENCODINGS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how the files of .xlsx and .ods begin, and those of .xls
HALF_A_LETTER = "\N{REPLACEMENT CHARACTER}"  # of UTF-16
MOST_TITLE_LINES = 100
CHUNK_CELLS = 100_000  # are held as text at a time
LONGEST_CELL = 2**31 - 1  # the csv module's own limit would refuse a simulator's log


class Style(NamedTuple):
    """How a file is written. New rows keep to it."""

    mark: bytes = b""  # of the byte order
    encoding: str = "utf-8"
    separator: str = ","
    decimal: str = "."
    newline: str = "\n"


class Contents(NamedTuple):
    sheet: Sheet
    style: Style
    head: str  # up to the end of the header
    titles: int  # lines above the header
    torn: str  # the end of the file, if it was cut off within a row


def _encoding(raw: bytes) -> tuple[bytes, str]:
    for mark, encoding in MARKED_ENCODINGS.items():
        if raw.startswith(mark):
            return mark, encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)  # which allows half a letter at the end
    except UnicodeDecodeError:
        return b"", "cp1252"
    return b"", "utf-8"


def lines_of(raw: bytes, style: Style) -> io.TextIOWrapper:
    stream = io.BytesIO(raw)
    stream.seek(len(style.mark))
    return io.TextIOWrapper(stream, style.encoding, "replace" if "16" in style.encoding else "surrogateescape", "")


class Records:
    """The rows of some `lines`, each as its cells."""

    def __init__(self, lines: Iterator[str], separator: str, lines_before: int) -> None:
        self._lines, self._separator = lines, separator
        self.line = lines_before  # the number of the last that was read
        self.text = ""  # of the last row
        self.is_open = False  # the file ended within its quotes

    def _noted(self) -> Iterator[str]:
        for line in self._lines:
            self.line, self.text = self.line + 1, self.text + line
            yield line
        self.is_open = True

    def __iter__(self) -> Iterator[list[str]]:
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
        self.text = ""
        for cells in csv.reader(self._noted(), delimiter=self._separator, skipinitialspace=True):
            yield cells
            self.text = ""


def _names(cells: list[str]) -> list[str]:
    return [cell.strip().removeprefix(GUARD) for cell in cells]


def _find_header(raw: bytes, style: Style) -> tuple[int, str]:
    """How many lines stand above it, and its separator."""
    for above, line in enumerate(islice(lines_of(raw, style), MOST_TITLE_LINES)):
        for separator in SEPARATORS:
            names = _names(next(iter(Records(iter([line]), separator, 0)), []))
            if FUN in map(str.casefold, names) and sum(map(bool, names)) > 1:
                return above, separator
    raise ValueError(
        "it has no header. One row must name the variables and then 'fun', with commas, semicolons or tabs between them"
    )


def read_contents(raw: bytes) -> Contents:
    """Raises a ValueError that names the cause, if anything is in doubt."""
    if raw.startswith(WORKBOOKS):
        raise ValueError("it is a spreadsheet's workbook; save it as CSV")
    style = Style(*_encoding(raw))
    if not any(line.strip() for line in lines_of(raw, style)):
        return Contents(Sheet(), Style(), "", 0, "")
    titles, separator = _find_header(raw, style)
    lines = lines_of(raw, style)
    above, records = "".join(islice(lines, titles)), Records(lines, separator, titles)
    rows = iter(records)
    header, text = Header(_names(next(rows))), records.text
    if records.is_open:
        raise ValueError(f"line {titles + 1} opens a quote that is never closed; close it")
    # Looking at each cell by itself is several times slower, and only a comma within a number calls for it.
    comma = rb'"\s*[-+]?[\d.]*,\d' if separator == "," else rb"\d,\d"
    body = _Body(header, separator, "16" in style.encoding or re.search(comma, raw) is not None)
    torn = body.read(records, rows, is_ours=text.rstrip().endswith('"'))
    newline = text[len(text.rstrip("\r\n")) :] or style.newline
    style = style._replace(separator=separator, decimal=body.decimal(), newline=newline)
    return Contents(body.sheet, style, above + text, titles, torn)


class _Body:
    """Fills a sheet from the rows below the header."""

    def __init__(self, header: Header, separator: str, has_commas: bool) -> None:
        self.sheet, self._header, self._separator = Sheet(header), header, separator
        self._marks = Marks() if has_commas else None

    def decimal(self) -> str:
        return self._marks.decimal(self._separator) if self._marks else "."

    def read(self, records: Records, rows: Iterator[list[str]], is_ours: bool) -> str:
        """Gives the text of a torn last row.

        We quote the last cell of each row. So one that was cut off has too few cells, an open quote or nothing in
        its last cell, while a whole one that only lacks its line break has none of these.
        """
        header, chunk, numbers = self._header, list[list[str]](), list[int]()
        width, needed = len(header.names), 1 + max(header.values)
        short: tuple[int, str] | None = None  # a row that is torn if it proves to be the last
        for cells in rows:
            text = records.text
            is_comment = text.startswith("#") and not "".join(cells[1:]).strip()
            if not records.is_open and (is_comment or not "".join(cells).strip()):
                short = short and (short[0], short[1] + text)
                continue
            if short:
                raise ValueError(f"line {short[0]} has too few cells ({brief(short[1])}); complete it or delete it")
            later = text.splitlines()[1:] if records.is_open else []
            if later and (not is_ours or any(line.count(self._separator) >= needed - 1 for line in later)):
                first = records.line + 1 - len(text.splitlines())
                raise ValueError(f"line {first} opens a quote that is never closed; close it")
            is_cut = (
                is_ours
                and text[-1] not in "\r\n"
                and (len(cells) < width or text[-1] in (self._separator, HALF_A_LETTER))
            )
            if records.is_open or is_cut or len(cells) < needed:
                short = records.line, text
                continue
            if any(map(str.strip, cells[width:])):
                raise ValueError(
                    f"line {records.line} has {len(cells)} cells, but the header has {width}. Name every column, and "
                    f"put quotes around a cell that holds a {self._separator!r}"
                )
            if cells[header.fun].strip().casefold() != FUN:  # a header again, as in joined files
                chunk.append(cells if len(cells) == width else (cells + [""] * width)[:width])
                numbers.append(records.line)
            if len(chunk) * width >= CHUNK_CELLS:
                self._add(chunk, numbers)
        self._add(chunk, numbers)
        self.sheet.has_values = not np.isnan(self.sheet.columns[header.fun].numbers).all()
        return short[1] if short else ""

    def _add(self, chunk: list[list[str]], lines: list[int]) -> None:
        """Empties both."""
        for at, texts in enumerate(zip(*chunk, strict=True)):
            column = self.sheet.columns[at]
            with suppress(ValueError):
                if not self._marks and "_" not in "".join(texts):
                    column.numbers.extend(list(map(float, texts)))
                    continue
            self._add_each(column, at, texts, lines)
        chunk.clear()
        lines.clear()

    def _add_each(self, column: Column, at: int, texts: tuple[str, ...], lines: list[int]) -> None:
        header = self._header
        is_value, is_variable = at in header.values, at in header.variables.values()
        for text, line in zip(texts, lines, strict=True):
            cell, fault = read_cell(text), None
            if isinstance(cell, float):
                if self._marks:
                    self._marks.note(text, line)
            elif cell is None:
                fault = "a variable needs a value. Fill it in, or delete the row" if is_variable else None
            elif is_variable and text.strip().casefold() in SUMMARIES:
                fault = f"delete a row that is no point, or write {GUARD}{cell} if that is a category"
            elif is_value and cell.casefold() in NO_VALUE:
                cell = None
            elif is_value or (is_variable and NUMERIC_LOOK.fullmatch(text) and not text.lstrip().startswith(GUARD)):
                fault = "that is no plain number. Leave out units, and anything between thousands"
            if fault:
                raise ValueError(f"line {line} has {brief(text)} under {header.names[at]!r}; {fault}")
            column.append(cell)
