"""Writing users' files without ever leaving half of one."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import sleep
from typing import Any, BinaryIO

# Windows' "access denied" and "sharing violation", as while a virus scanner or an indexer has a file open.
IN_USE = 5, 32
PAUSES = 0.01, 0.03, 0.1, 0.3, 1.0  # seconds between tries. Such programs let go soon, and an editor may never.


def as_path(path: Any, what: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{what} must be a file's path, not {path!r}")
    return Path(path).expanduser().resolve()


def writable_path(path: Any, what: str) -> Path:
    """Checked before the work starts, so that none is lost to a mistyped folder."""
    path = as_path(path, what)
    if path.is_dir():
        raise IsADirectoryError(f"{what} {path} is a folder; name a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder of {what} {path} does not exist; create it first")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"the folder of {what} {path} is not writable; choose another")
    return path


def _rename(source: Path, target: Path) -> None:
    for pause in PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in IN_USE:
                raise
        sleep(pause)
    return os.replace(source, target)


@contextmanager
def replaced(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)
