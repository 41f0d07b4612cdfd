"""The route through other processes or threads: a pool of our own, or the user's executor."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gpude_backends.base import DATA_BLOCK_BYTES
from gpude_problems.calling.data import Instances
from gpude_problems.calling.reader import Reader

from ..blocks import Batch, blocks_within, even_blocks
from ..failures import OnEnd, Part
from ..host import OnHost
from .executors import Task, UsersExecutor
from .pool import Pool


@dataclass(eq=False)
class InWorkers(OnHost):
    workers: UsersExecutor | Pool = field(kw_only=True)

    _may_be_compiled = False  # but each worker should get an equal share, and no point that is of no use

    def can_fill(self, rows: int, dim: int) -> bool:
        return False

    def _on_host(self, batch: Batch, start: int, stop: int) -> np.ndarray:
        # Only the first sample's check starts within a batch. It looks for rows that mix, so they stay together.
        is_timed = isinstance(self.workers, Pool) and self.workers.timeout < np.inf
        tasks = 1 if start and not is_timed else self.workers.count_tasks(stop - start)
        most = self.calls.rows_within(stop - start, DATA_BLOCK_BYTES)
        sent = (stop - start) // batch.x.shape[1] * self.calls.instance_bytes  # a run's instance goes once to a task
        tasks = min(max(tasks, sent // DATA_BLOCK_BYTES), stop - start)
        spans = [Task(*batch.block(self.host, rows), most) for rows in even_blocks(start, stop, tasks)]
        parts: dict[int, Part] = {}
        self.workers.evaluate(self.reader, spans, parts.__setitem__)
        return self.joined(self.host, [parts[first] for first in sorted(parts)], start)

    def each_part(self, x: np.ndarray, on_end: OnEnd) -> None:
        """A task is a single call, so that a finished one never waits for another."""
        tasks = self.workers.count_tasks(len(x)) if self.reader.functions.vectorized else len(x)
        blocks = blocks_within(0, len(x), min(-(-len(x) // tasks), self.max_rows or len(x)))
        self.workers.evaluate(self.reader, [Task(x[rows], None, len(x), True) for rows in blocks], on_end)

    def _try(self, reader: Reader, x: np.ndarray, data: Instances | None) -> None:
        if isinstance(self.workers, Pool):  # whose processes hold only the solve's own functions
            return super()._try(reader, x, data)
        self.workers.evaluate(reader, [Task(x, data, len(x))], lambda *_: None)  # they may have what this process lacks
