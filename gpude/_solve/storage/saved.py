"""A solve as a checkpoint holds it, and how it is cut into shards of runs and joined again."""

from __future__ import annotations

from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from .identity import ARRAYS, Identity

NOT_OF_A_SHARD = (*ARRAYS, "asked", "told")  # a shard is given its settings, and asks for its own points


class Saved(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]  # but for the identity's and `told`, the runs are the first axis of each

    @property
    def identity(self) -> Identity:
        return Identity.stored(self.header, self.arrays)

    @property
    def runs(self) -> int:
        return len(self.arrays["ledger.key"])

    @property
    def parts(self) -> list[Saved]:
        """Itself, unless it is of shards that have gone different ways."""
        return [self._part(number) for number in range(len(self.header.get("parts", ())))] or [self]

    def _part(self, number: int) -> Saved:
        prefix = f"parts.{number}."
        arrays = {name.removeprefix(prefix): array for name, array in self.arrays.items() if name.startswith(prefix)}
        return Saved(self.header["parts"][number], arrays)

    def of_runs(self, span: slice) -> Saved:
        arrays = {name: array[span] for name, array in self.arrays.items() if name not in NOT_OF_A_SHARD}
        if isinstance(counts := self.header.get("nfail"), list):  # up to version 3
            arrays["nfail"] = np.array(counts[span])
        return Saved(self.header, arrays)


def joined(shards: list[Saved]) -> Saved:
    """Neighbours that are at one place in the schedule become one batch. Any others stay apart, as its `parts`."""

    def place(shard: Saved) -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
        return shard.header, {name: array.shape[1:] for name, array in shard.arrays.items()}

    parts = []
    for (header, names), group in groupby(shards, place):
        alike = list(group)
        parts.append(Saved(header, {name: np.concatenate([shard.arrays[name] for shard in alike]) for name in names}))
    if len(parts) == 1:
        return parts[0]
    arrays = {f"parts.{at}.{name}": array for at, part in enumerate(parts) for name, array in part.arrays.items()}
    return Saved(parts[0].header | {"parts": [part.header for part in parts]}, arrays)


def split(saved: Saved, cuts: list[int]) -> dict[tuple[int, int], Saved]:
    """By the first and the last run, as in a slice. It is cut before each run of `cuts`, and between its parts."""
    shards, parts = {}, saved.parts
    for part, (first, end) in zip(parts, pairwise(accumulate((part.runs for part in parts), initial=0)), strict=True):
        for start, stop in pairwise([first, *(cut for cut in cuts if first < cut < end), end]):
            shards[start, stop] = part.of_runs(slice(start - first, stop - first))
    return shards
