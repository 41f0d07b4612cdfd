"""Compiles generated C in the background, and keeps the libraries in the user's cache folder.

A library appears under its name at once and whole, by a rename, so processes may share the folder. It ends with its
own hash, so that a damaged one is never loaded.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from .compiler import PATIENCE, find_compiler
from .extension import host_extension

MOST_LIBRARIES = 500  # of some 20 kB each; the ones used longest ago go

_loaded: dict[str, Any] = {}  # functions, never unloaded, since a tape may hold their addresses
_failures: dict[str, str] = {}
_builds: dict[tuple[int, str], threading.Thread] = {}  # by process too, because threads do not survive a fork


def cache_folder() -> Path | None:
    """None if there is none that only this user can write to."""
    try:
        usual = "~/Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        folder = Path(os.environ.get("GPUDE_CACHE_DIR") or Path(usual) / "gpude").expanduser() / "native"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    return folder if os.name == "posix" and status.st_uid == os.getuid() and not status.st_mode & 0o022 else None


class Library:
    """The function "rows" of one source text."""

    def __init__(self, text: str) -> None:
        self._text, self._compiler = text, find_compiler(host_extension().has_avx2())
        self._name = hashlib.sha256(repr((text, self._compiler)).encode()).hexdigest()

    @property
    def failure(self) -> str | None:
        """Why `build` gave no library, and the remedy."""
        return _failures.get(self._name)

    def address(self) -> int | None:
        """If it has been compiled, by any process."""
        if self._name not in _loaded and (folder := cache_folder()):
            file = folder / f"{self._name}.so"
            with suppress(OSError):
                content = file.read_bytes()
                if hashlib.sha256(content[:-32]).digest() == content[-32:]:
                    self._load(file)
                    file.touch()
        return ctypes.cast(_loaded[self._name], ctypes.c_void_p).value if self._name in _loaded else None

    def _load(self, file: Path) -> None:
        """A library that was linked for fast mathematics would make this thread flush small numbers to zero."""
        process, environment = ctypes.CDLL(None), ctypes.create_string_buffer(256)  # ample for any C library's fenv_t
        try:
            process.fegetenv(environment)
            try:
                _loaded[self._name] = ctypes.CDLL(str(file)).rows
            finally:
                process.fesetenv(environment)
        except (OSError, AttributeError):
            _failures[self._name] = "what the C compiler made cannot be loaded; check CC and GPUDE_CACHE_DIR"

    def build(self) -> threading.Thread:
        """Starts a compiler, once a process. If there is none, or it fails, there is just no library."""
        key = os.getpid(), self._name
        if key not in _builds:
            _builds[key] = threading.Thread(target=self._compile, name="gpude-compiler", daemon=True)
            with suppress(RuntimeError):  # no more threads to be had
                _builds[key].start()
        return _builds[key]

    def _compile(self) -> None:
        if os.name != "posix":
            return
        if not (folder := cache_folder()):
            _failures[self._name] = "native code needs a cache folder that only you can write to; set GPUDE_CACHE_DIR"
        elif not self._compiler:
            _failures[self._name] = "native code needs a C compiler; install one, or name it in CC"
        else:
            try:
                with tempfile.TemporaryDirectory(dir=folder) as own:
                    library = self._compiler.build(self._text, Path(own))
                    content = library.read_bytes()
                    library.write_bytes(content + hashlib.sha256(content).digest())
                    library.replace(folder / f"{self._name}.so")
            except (OSError, subprocess.SubprocessError):
                _failures[self._name] = f"{self._compiler.command[0]} gave no native code; name another compiler in CC"
            with suppress(OSError):  # another process may be pruning too
                _prune(folder)


def _prune(folder: Path) -> None:
    for file in sorted(folder.glob("*.so"), key=lambda file: file.stat().st_mtime)[:-MOST_LIBRARIES]:
        file.unlink(missing_ok=True)
    for left in folder.glob("tmp*"):  # by a process that ended while its compiler ran
        if time.time() - left.stat().st_mtime > 2 * PATIENCE:
            shutil.rmtree(left, ignore_errors=True)
