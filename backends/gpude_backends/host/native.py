"""Compiles generated C in the background, and keeps the libraries in the user's cache folder.

A library appears under its name at once and whole, by a rename, so processes may share the folder. It ends with its
own hash, so that a damaged one is never loaded.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from .extension import host_extension

# Contraction stays off so that the code rounds exactly as the tape does.
FLAGS = ["-O3", "-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fPIC", "-shared", "-w"]
MOST_LIBRARIES = 500  # of some 20 kB each; the ones used longest ago go
PATIENCE = 120  # seconds that a compiler may take

_loaded: dict[str, ctypes.CDLL] = {}  # never unloaded, since a tape may hold their addresses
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


def _compiler() -> list[str] | None:
    with suppress(ValueError):
        for command in [shlex.split(os.environ["CC"])] if os.environ.get("CC") else [["cc"], ["gcc"], ["clang"]]:
            if command and shutil.which(command[0]):
                return command
    return None


class Library:
    """The function "rows" of one source text."""

    def __init__(self, text: str) -> None:
        self._text, self._flags = text, FLAGS + ["-mavx2"] * host_extension().has_avx2()
        self._name = hashlib.sha256(repr((text, self._flags, sys.platform, platform.machine())).encode()).hexdigest()

    def address(self) -> int | None:
        """If it has been compiled, by any process."""
        if self._name not in _loaded and (folder := cache_folder()):
            file = folder / f"{self._name}.so"
            with suppress(OSError):
                content = file.read_bytes()
                if hashlib.sha256(content[:-32]).digest() == content[-32:]:
                    _loaded[self._name] = ctypes.CDLL(str(file))
                    file.touch()
        return ctypes.cast(_loaded[self._name].rows, ctypes.c_void_p).value if self._name in _loaded else None

    def build(self) -> threading.Thread:
        """Starts a compiler, once a process. If there is none, or it fails, there is just no library."""
        key = os.getpid(), self._name
        if key not in _builds:
            _builds[key] = threading.Thread(target=self._compile, name="gpude-compiler", daemon=True)
            with suppress(RuntimeError):  # no more threads to be had
                _builds[key].start()
        return _builds[key]

    def _compile(self) -> None:
        folder, compiler = cache_folder(), _compiler()
        if not folder or not compiler:
            return
        with suppress(OSError, subprocess.SubprocessError), tempfile.TemporaryDirectory(dir=folder) as own:
            source, library = Path(own, "rows.c"), Path(own, "rows.so")
            source.write_text(self._text, encoding="utf-8")
            subprocess.run(
                [*compiler, *self._flags, str(source), "-o", str(library), "-lm"],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                check=True,
                timeout=PATIENCE,
            )
            content = library.read_bytes()
            library.write_bytes(content + hashlib.sha256(content).digest())
            library.replace(folder / f"{self._name}.so")
            _prune(folder)


def _prune(folder: Path) -> None:
    for file in sorted(folder.glob("*.so"), key=lambda file: file.stat().st_mtime)[:-MOST_LIBRARIES]:
        file.unlink(missing_ok=True)
    for left in folder.glob("tmp*"):  # by a process that ended while its compiler ran
        if time.time() - left.stat().st_mtime > 2 * PATIENCE:
            shutil.rmtree(left, ignore_errors=True)
