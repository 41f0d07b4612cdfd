"""The checked entries of `bounds`. Reals are rows of an array, so that a million of them cost no objects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, get_args

import numpy as np

from .variables import Real, Variable

KINDS = {kind.__name__: kind for kind in get_args(Variable)}


def described(variable: Variable) -> dict[str, Any]:
    """As JSON data."""
    return {"kind": type(variable).__name__, **asdict(variable)}


def from_described(entry: dict[str, Any]) -> Variable:
    return KINDS[entry["kind"]](**{key: value for key, value in entry.items() if key not in ("kind", "name")})


@dataclass(frozen=True, eq=False)
class VariableTable:
    """A variable's *position* is its place in `bounds`. One of several coordinates has a single position."""

    ends: np.ndarray  # (positions, 2) or (runs, positions, 2): low and high of each Real without a step; else 0
    logarithmic: list[int]  # the positions of those with log=True
    others: dict[int, Variable]  # by position, ascending. All runs share them.
    names: list[str] | None
    # If these runs are part of a larger batch: by dtype, the coordinates that are free in any run of that
    free: dict[str, np.ndarray] | None = None

    @property
    def runs(self) -> int | None:
        """How many runs have bounds of their own."""
        return len(self.ends) if self.ends.ndim == 3 else None

    def __iter__(self) -> Iterator[Variable]:
        """An object for each variable. One whose bounds differ by run spans them all."""
        ends, logarithmic = self.ends.reshape(-1, *self.ends.shape[-2:]), set(self.logarithmic)
        spans = zip(ends[..., 0].min(axis=0).tolist(), ends[..., 1].max(axis=0).tolist(), strict=True)
        for position, (low, high) in enumerate(spans):
            yield self.others.get(position) or Real(low, high, log=position in logarithmic)

    def facts(self) -> dict[str, Any]:
        """All but `ends`, as JSON data. Checkpoints and pickles hold it."""
        others = [[position, described(variable)] for position, variable in self.others.items()]
        return {"logarithmic": self.logarithmic, "others": others, "names": self.names}

    @classmethod
    def from_facts(cls, facts: dict[str, Any], ends: np.ndarray) -> VariableTable:
        others = {position: from_described(entry)._checked() for position, entry in facts["others"]}
        return cls(ends, facts["logarithmic"], others, facts["names"])
