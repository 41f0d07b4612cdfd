"""The `gpude` command."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from .._report.text import printable
from . import check, solve, study
from .parser import build_parser, parse
from .user_files import explain

COMMANDS = {"solve": solve.solve, "list": solve.list_all, "study": study.run, "check": check.run}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 feasible (or all is well), 1 infeasible (or a check failed), 2 bad input, 130 Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parse(build_parser(), argv)
    try:
        return COMMANDS[arguments.command](arguments)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Exception, SystemExit) as error:
        if os.environ.get("GPUDE_TRACEBACK"):
            raise
        print(*(printable(line) for line in f"gpude: {explain(error)}".splitlines()), sep="\n", file=sys.stderr)
        return 2
