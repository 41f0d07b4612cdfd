"""The route through other processes or threads: a pool of our own, or the user's executor."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gpude_backends.records import Data
from gpude_problems.calling.reader import Reader

from ..data import rows_of
from ..host import OnHost
from .executors import Task, UsersExecutor
from .pool import Pool


@dataclass(eq=False)
class InWorkers(OnHost):
    workers: UsersExecutor | Pool = field(kw_only=True)

    def can_fill(self, numbers: int) -> bool:
        return False

    def _on_host(self, x: np.ndarray, data: Data, start: int, stop: int) -> np.ndarray:
        # Only the first sample's check starts within a batch. It looks for rows that mix, so they stay together.
        is_timed = isinstance(self.workers, Pool) and self.workers.timeout < np.inf
        tasks = 1 if start and not is_timed else self.workers.count_tasks(stop - start)
        edges = [start + (stop - start) * task // tasks for task in range(tasks + 1)]
        spans = [Task(*rows_of(self.host, x, data, *span)) for span in pairwise(edges)]
        return self._joined(self.host, self.workers.evaluate(self.reader, spans), start)

    def _try(self, reader: Reader, x: np.ndarray, data: Data) -> None:
        if isinstance(self.workers, Pool):  # whose processes hold only the solve's own functions
            return super()._try(reader, x, data)
        self.workers.evaluate(reader, [Task(x, data)])  # they may have what this process lacks
