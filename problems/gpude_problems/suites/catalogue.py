"""The built-in problems, by name."""

from __future__ import annotations

from ..inputs import unknown
from . import cec2006, classic, engineering
from .entry import Entry

SUITES = {"cec2006": cec2006.PROBLEMS, "engineering": engineering.PROBLEMS, "classic": classic.PROBLEMS}


def names(suite: str | None = None) -> list[str]:
    """The names in `suite` ("cec2006", "engineering" or "classic"), or in all three."""
    if suite is None:
        return [name for problems in SUITES.values() for name in problems]
    if suite not in SUITES:
        raise ValueError(unknown("suite", suite, SUITES))
    return list(SUITES[suite])


def get(name: str, **sizes: int) -> Entry:
    """A built-in `Problem`, with its best known value `best_f`, point `best_x` and `source`.

    The classic suite's problems take ``dim=`` (default 10).
    """
    for problems in SUITES.values():
        if name in problems:
            if sizes and problems is not classic.PROBLEMS:
                raise TypeError(f"{name} has a fixed size; leave out {', '.join(sizes)}")
            for option in sizes.keys() - {"dim"}:
                raise TypeError(unknown("size", option, ["dim"]))
            return problems[name](**sizes)
    raise ValueError(unknown("problem", name, names()))
