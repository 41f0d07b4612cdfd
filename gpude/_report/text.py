"""Results in words."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections import Counter
from typing import Any

import numpy as np

ACTIVE = 1e-5  # an inequality this close to 0 is shown as active
MOST_NAMED = 12
MOST_OPTIMA = 3  # beside the result, so that it stays on one screen


def printable(text: object) -> str:
    """A user's text with its control characters spelt out, so that a terminal shows it and does not obey it."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else "")


def violated(ineq: np.ndarray, eq: np.ndarray, eq_tol: float) -> str:
    failing = [("ineq", ineq, ~(ineq <= 0)), ("eq", eq, ~(np.abs(eq) <= eq_tol))]
    return listed([f"{name}[{k}] = {values[k]:.3g}" for name, values, bad in failing for k in np.flatnonzero(bad)])


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        formats: Any = {"float": "{:.8g}".format, "int": str}
        return np.array2string(value, separator=", ", threshold=60, max_line_width=sys.maxsize, formatter=formats)
    return f"{value:.8g}" if isinstance(value, float) else printable(repr(value))


def _in_one_line(result: Any, x: np.ndarray) -> str:
    named = result._names.values(x) if result.named else {}
    return ", ".join(f"{printable(name)} = {_shown(value)}" for name, value in named.items()) or _shown(x)


def best_so_far(result: Any) -> str:
    """A sentence for a solve that was cut short."""
    best = result.best()
    where = ("" if best.named else "x = ") + _in_one_line(best, best.x)
    flaw = "" if best.feasible else f", which is not feasible (violation {best.violation:.3g})"
    return f"The best so far is fun = {best.fun:.12g} at {where}{flaw}."


def _other_optima(result: Any) -> str:
    if not result.optima or len(result.optima["fun"]) < 2:
        return ""
    lines = [f"{len(result.optima['fun']) - 1} more:"]
    for x, fun in zip(*(result.optima[name][1 : 1 + MOST_OPTIMA] for name in ("x", "fun")), strict=True):
        lines.append(f"{fun:.8g} at {_in_one_line(result, x)}")
    if len(lines) < len(result.optima["fun"]):
        lines[0] = f"{lines[0][:-1]}, of which the best are:"
    return "\n".join(lines)


def _rows(result: Any) -> dict[str, str]:
    point = _shown(result.x)
    if result.named:
        point = "\n".join(f"{printable(name)} = {_shown(value)}" for name, value in result.named.items())
    return {
        "fun": f"{result.fun:.12g}",
        "x": point,
        "feasible": "yes" if result.feasible else f"no (violation {result.violation:.3g})",
        "violated": violated(result.ineq, result.eq, result._eq_tol),
        "active": listed([f"ineq[{k}]" for k in np.flatnonzero((result.ineq <= 0) & (result.ineq >= -ACTIVE))]),
        "optima": _other_optima(result),
        "status": f"{result.status}: {result.message}",
        "nfev": f"{result.nfev:,} in {result.nit:,} generations",
        "seed": str(result.seed),
    }


def describe(result: Any) -> str:
    rows = {}
    if result.x.ndim > 1:
        good, counts = np.sort(result.fun[result.feasible])[:: result._sign], Counter(result.status).most_common()
        rows["runs"] = f"{len(result.x):,}, of which {len(good):,} feasible; " + ", ".join(
            f"{n:,} {status}" for status, n in counts
        )
        rows["spread"] = (
            f"best {good[0]:.10g}, median {np.median(good):.10g}, worst {good[-1]:.10g}" if len(good) else ""
        )
        rows["best run"] = str((result := result.best()).run)
    rows |= _rows(result)
    return "\n".join(_wrapped(name * (k == 0), line) for name in rows for k, line in enumerate(rows[name].splitlines()))


def _wrapped(name: str, text: str) -> str:
    """Fits the terminal, and breaks only at spaces, so never within a number nor within ``ineq[0] = 1``."""
    glue, label = "\N{NO-BREAK SPACE}", f"{name:>10}  "
    return textwrap.fill(
        text.replace(" = ", f"{glue}={glue}"),
        shutil.get_terminal_size((100, 24)).columns,
        initial_indent=label,
        subsequent_indent=" " * (len(label) + text.startswith("[")),
        break_long_words=False,
        break_on_hyphens=False,
    ).replace(glue, " ")


def table(header: list[str], rows: list[list[str]], text_columns: int = 1) -> str:
    """Aligned columns, never cut or wrapped. The first `text_columns` are flush left."""
    from rich.cells import cell_len

    lines = [[printable(entry) for entry in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(entry: str, column: int) -> str:
        room = " " * (widths[column] - cell_len(entry))
        return entry + room if column < text_columns else room + entry

    return "\n".join("  ".join(padded(entry, column) for column, entry in enumerate(line)).rstrip() for line in lines)
