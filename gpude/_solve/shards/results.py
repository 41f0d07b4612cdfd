"""The result of a solve from those of its shards."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._result import PER_RUN, Result, Status
from .. import optima
from ..assembly import MESSAGES


def merged(parts: list[Result], runs: range) -> Result:
    parts, history = sorted(parts, key=lambda part: runs.index(int(part.run[0]))), {}
    if parts[0].history:
        # All shards follow one schedule, but one that stopped sooner has fewer records.
        grids = [part.history["nfev"].max(axis=0) for part in parts]
        longest = max(grids, key=lambda grid: grid[-1])
        picks = [np.searchsorted(grid, longest).clip(max=len(grid) - 1) for grid in grids]
        for name in parts[0].history:
            history[name] = np.concatenate(
                [part.history[name][:, pick] for part, pick in zip(parts, picks, strict=True)]
            )
    fields: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in PER_RUN}
    found = [part.optima for part in parts if part.optima]
    return replace(parts[0], history=history, optima=optima.merged(found) if found else None, **fields)


def stopped(result: Result, reason: Status) -> Result:
    """A batch whose runs that were still running have been stopped."""
    is_running, status, message = result.status == Status.RUNNING, result.status.copy(), result.message.copy()
    status[is_running] = np.array([reason], dtype=object)
    message[is_running] = [text.replace(MESSAGES[Status.RUNNING], MESSAGES[reason]) for text in message[is_running]]
    return replace(result, status=status, message=message)
