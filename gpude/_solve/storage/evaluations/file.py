"""The CSV file of a table of evaluations. The format is described in docs/scaling.md.

Every write takes a lock and looks at the file afresh, so several solves can share it, and a person can edit it.
"""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from math import inf
from pathlib import Path
from time import monotonic
from typing import TypeAlias

from gpude_problems.inputs import brief

from ...._system.callers import warn_caller
from ...._system.files import replaced
from .cells import cell_text
from .reading import Contents, Records, Style, lines_of, read_contents
from .sheet import Header, Row, Sheet

SYNC_SECONDS = 1.0  # between waits for the disk, which a killed process does not need, but a power cut does
LOCK_SECONDS = 60  # to wait for another solve's write, which may be of a whole large file
MARKED_UTF8 = {"mark": b"\xef\xbb\xbf", "encoding": "utf-8"}  # spreadsheets need the mark for anything beyond ASCII

Stamp: TypeAlias = tuple[int, int, int] | None


def _line(cells: list[str], style: Style) -> str:
    """The last cell is always quoted, which shows that the row is whole."""
    text = io.StringIO()
    csv.writer(text, delimiter=style.separator).writerow([*cells[:-1], ""])
    last = cells[-1].replace('"', '""')
    return f'{text.getvalue()[:-2]}"{last}"{style.newline}'


def _encoded(text: str, style: Style) -> bytes:
    """Raises only if another encoding would do."""
    return text.encode(style.encoding, "backslashreplace" if "utf" in style.encoding else "strict")


class File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._contents = Contents(Sheet(), Style(), "", 0, "")
        self._read: Stamp = None  # of the file when the contents were all of it
        self._synced = -inf

    def _stamp(self) -> Stamp:
        try:
            facts = self.path.stat()
        except FileNotFoundError:
            return None
        return facts.st_ino, facts.st_size, facts.st_mtime_ns

    def sheet(self) -> Sheet:
        """As the file is now."""
        if (stamp := self._stamp()) != self._read:
            self._contents, self._read = read_contents(self.path.read_bytes() if stamp else b""), stamp
            if torn := self._contents.torn:
                warn_caller(f"the last row of {self.path} is cut off, and is left out: {brief(torn)}")
        return self._contents.sheet

    @contextmanager
    def _locked(self) -> Iterator[None]:
        from filelock import FileLock

        with FileLock(self.path.with_name(f".{self.path.name}.lock"), timeout=LOCK_SECONDS):
            yield

    def append(self, rows: list[Row]) -> None:
        """The file is written anew only if it needs another column."""
        with self._locked():
            is_current = self._stamp() == self._read
            if is_current or not self._has_only_grown() or self._needs_columns(rows):
                self.sheet()
                is_current = True
            sheet = self._contents.sheet
            header = sheet.header_for(rows)
            lines = self._lines(header, rows)
            if header is not sheet.header or not self._can_encode(lines):
                self._rewrite(header, lines)
            else:
                self._extend(lines)
            sheet.append(header, rows)
            self._read = self._stamp() if is_current else self._read

    def rename(self, header: Header) -> None:
        with self._locked():
            sheet = self.sheet()
            self._rewrite(header, "")
            sheet.header, self._read = header, self._stamp()

    def _needs_columns(self, rows: list[Row]) -> bool:
        return self._contents.sheet.header_for(rows) is not self._contents.sheet.header

    def _has_only_grown(self) -> bool:
        """Whether it still has the same header, and ends with a whole row. Then it need not be read."""
        _, style, head, _, torn = self._contents
        if not head or torn or self._stamp() is None:
            return False
        start, end = style.mark + _encoded(head, style), _encoded(f'"{style.newline}', style)
        with self.path.open("rb") as file:
            return file.read(len(start)) == start and bool(file.seek(-len(end), os.SEEK_END)) and file.read() == end

    def _lines(self, header: Header, rows: list[Row]) -> str:
        style = self._contents.style
        return "".join(_line([cell_text(cell, style.decimal) for cell in header.cells(row)], style) for row in rows)

    def _can_encode(self, text: str) -> bool:
        try:
            _encoded(text, self._contents.style)
        except UnicodeEncodeError:
            return False
        return True

    def _torn_bytes(self, size: int) -> int:
        _, style, _, _, torn = self._contents
        if "16" in style.encoding:  # half a letter was read as a whole one
            return len(torn.encode(style.encoding)) - size % 2
        return len(torn.encode(style.encoding, "surrogateescape"))

    def _extend(self, lines: str) -> None:
        style = self._contents.style
        ends = [_encoded(end, style) for end in "\r\n"]
        with self.path.open("r+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            if self._contents.torn:
                size = file.truncate(size - self._torn_bytes(size))
                self._contents = self._contents._replace(torn="")
            file.seek(size - len(ends[0]))
            data = _encoded(lines if file.read() in ends else style.newline + lines, style)
            if file.write(data) != len(data):
                file.truncate(size)
                raise OSError("the disk is full")
            if monotonic() - self._synced >= SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced = monotonic()

    def _rewrite(self, header: Header, lines: str) -> None:
        """With this header, the old rows' own text, and then `lines`."""
        sheet, old, head, titles, _ = self._contents
        raw = self.path.read_bytes() if head else b""
        old_lines = lines_of(raw[: len(raw) - self._torn_bytes(len(raw))], old)
        head = "".join(islice(old_lines, titles)) + _line([cell_text(name, ".") for name in header.names], old)
        is_plain = "utf" in old.encoding and (old.mark or (head + lines).isascii())
        style = old if is_plain else old._replace(**MARKED_UTF8)  # type: ignore[arg-type]
        with replaced(self.path) as file:
            file.write(style.mark + _encoded(head, style))
            for line in _padded(islice(Records(old_lines, old.separator, 0), 1, None), len(header.names), style):
                file.write(_encoded(line, style))
            file.write(_encoded(lines, style))
        self._contents = Contents(sheet, style, head, titles, "")


def _padded(rows: Iterable[list[str]], width: int, style: Style) -> Iterator[str]:
    for cells in rows:
        yield _line((cells + [""] * width)[:width], style) if cells else style.newline
