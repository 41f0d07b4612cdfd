"""Finds the user's C compiler, and runs it so that its code is exact and portable, and it never outlives Python."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

PATIENCE = 120  # seconds that a compiler may take
# Options in CC that choose instructions or arithmetic, such as -march=native and -ffast-math, are left out.
LEFT_OUT, KEPT = ("-m", "-f", "-O"), ("-fuse-ld",)
# A compiler may also be a script that puts such options before ours. These undo them.
UNDOING = ["-fno-fast-math", "-fvisibility=default"] + ["-march=x86-64"] * (platform.machine() == "x86_64")
# Contraction stays off so that the code rounds exactly as the tape does.
FLAGS = ["-O3", "-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fPIC", "-shared", "-w"]
# If a script puts them after ours, there must be no library: a comparison at some points need not meet a NaN.
GUARD = """#if defined __FAST_MATH__ || __FINITE_MATH_ONLY__ || defined __AVX512F__
#error the compiler overrides the options that it was given
#endif
"""
# Runs its arguments, and kills its whole process group if its input closes first, as it does however Python ends.
TETHER = 'exec 3<&0; (read line <&3; kill -9 0) & "$@" </dev/null; status=$?; kill $!; wait; exit $status'


class Compiler(NamedTuple):
    """Equal ones make interchangeable libraries."""

    command: list[str]
    version: tuple[int, int]  # the size and the time of its file
    machine: tuple[object, ...]  # with the processor's extensions, since machines may share a home folder

    def build(self, text: str, folder: Path) -> Path:
        """The library of this source. All files, the compiler's temporary ones too, are made in `folder`."""
        source, library = folder / "rows.c", folder / "rows.so"
        source.write_text(GUARD + text, encoding="utf-8")
        with subprocess.Popen(
            ["/bin/sh", "-c", TETHER, "sh", *self.command, str(source), "-o", str(library), "-lm"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"TMPDIR": str(folder)},
            start_new_session=True,  # a group of its own, with the programs that the compiler starts
        ) as process:
            try:
                status = process.wait(PATIENCE)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)  # a fork of Python may hold the input open
                raise
        if status:
            raise subprocess.CalledProcessError(status, self.command)
        return library


def find_compiler(avx2: bool) -> Compiler | None:
    with suppress(ValueError, OSError):  # unbalanced quotes in CC; a file that has just gone
        for name, *words in [shlex.split(os.environ["CC"])] if os.environ.get("CC") else [["cc"], ["gcc"], ["clang"]]:
            if program := shutil.which(name):
                words = [word for word in words if word.startswith(KEPT) or not word.startswith(LEFT_OUT)]
                file, extensions = os.stat(program), np.show_config("dicts").get("SIMD Extensions")
                return Compiler(
                    [program, *words, *UNDOING, *FLAGS, *["-mavx2"] * avx2],
                    (file.st_size, file.st_mtime_ns),
                    (sys.platform, platform.machine(), extensions),
                )
    return None
