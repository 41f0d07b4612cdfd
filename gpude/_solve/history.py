"""The history of a solve on the host."""

from __future__ import annotations

import numpy as np

FIELDS = ("nfev", "fun", "violation", "feasible_share")
MOST_RECORDS = 1 << 14


def tempered(records: np.ndarray, summary: np.ndarray) -> np.ndarray:
    """`records` (runs, n, 4), with none that claims a better point than its run's `summary` (runs, 4) has."""
    (f, violation), (best, least) = np.moveaxis(records[..., 1:3], 2, 0), summary[:, 1:3].T[..., None]
    is_too_good = (violation < least) | ((violation == least) & (f < best))
    return np.where(is_too_good[..., None] & [False, True, True, False], summary[:, None], records)


class History:
    """Keeps step 0, `stride`, 2 `stride` and so on. The stride doubles whenever there are too many."""

    def __init__(self, records: np.ndarray, stride: int = 1, seen: int = 0) -> None:
        self._buffer, self._count = records, records.shape[1]  # (runs, room, 4)
        self.stride, self.seen = stride, seen

    @property
    def records(self) -> np.ndarray:
        return self._buffer[:, : self._count]

    def read(self, trace: np.ndarray, clock: int) -> None:
        """Takes the steps before `clock` that it has not seen out of the ring `trace`."""
        new = trace[:, np.arange(self._count * self.stride, clock, self.stride) % trace.shape[1]]
        end = self._count + new.shape[1]
        if end > self._buffer.shape[1]:
            self._buffer = np.concatenate([self.records, np.empty((len(new), 2 * end - self._count, 4))], axis=1)
        self._buffer[:, self._count : end] = new
        self._count, self.seen = end, clock
        while self._count > MOST_RECORDS:
            self._buffer, self.stride = self.records[:, ::2].copy(), 2 * self.stride
            self._count = self._buffer.shape[1]

    def table(self, steps: int, summary: np.ndarray, is_corrected: bool) -> dict[str, np.ndarray]:
        """Each field as (runs, records), ending with `summary`, the state after `steps` steps."""
        before = self.records[:, : -(-(steps - 1) // self.stride)]
        before = tempered(before, summary) if is_corrected else before
        columns = np.concatenate([before, summary[:, None]], axis=1).transpose(2, 0, 1)
        return dict(zip(FIELDS, (columns[0].astype(np.int64), *columns[1:]), strict=True))
