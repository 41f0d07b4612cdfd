"""Evaluation through a `concurrent.futures.Executor`."""

from __future__ import annotations

import os
import pickle
from concurrent.futures import Executor
from typing import Any

import numpy as np

from gpude_backends.records import Data
from gpude_problems.reader import Functions, Layout, Reader

MOST_TASKS = 512  # of a one-point function: enough to even out its times, and few enough to submit quickly


def _task(reader: Reader, x: np.ndarray, data: Data, nonce: bytes) -> tuple[np.ndarray, Layout]:
    """`nonce` sets the call apart from every other, since Dask would run equal calls only once."""
    return np.concatenate([np.array(block) for block in reader.blocks(x, data)]), reader.layout


class Workers:
    def __init__(self, executor: Executor, functions: Functions) -> None:
        if not hasattr(executor, "submit"):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), not {executor!r}"
            )
        _refuse_unpicklable(executor, functions)
        self.executor, self.vectorized = executor, functions.vectorized

    def count_tasks(self, rows: int) -> int:
        # No executor has a public count of its workers. A Dask cluster's may change, and may still be 0.
        client = getattr(self.executor, "_client", None)
        count = getattr(self.executor, "_max_workers", None)
        if hasattr(client, "nthreads"):
            count = sum(client.nthreads().values())  # type: ignore[union-attr]
        count = count or 4 * (os.cpu_count() or 1)
        return min(rows, count if self.vectorized else max(count, MOST_TASKS))

    def evaluate(self, reader: Reader, tasks: list[tuple[np.ndarray, Any]]) -> np.ndarray:
        """(outputs, rows of all tasks), from each task's points and data."""
        futures = [self.executor.submit(_task, reader, x, data, os.urandom(16)) for x, data in tasks]
        try:
            answers = [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
        for _, layout in answers:
            reader.learn(layout)
        return np.concatenate([table for table, _ in answers], axis=1)


def _refuse_unpicklable(executor: Executor, functions: Functions) -> None:
    from concurrent.futures import ProcessPoolExecutor  # brings in all of multiprocessing

    if not isinstance(executor, ProcessPoolExecutor):
        return
    for label, part in [*((function.label, function.call) for function in functions.each), ("args", functions.args)]:
        try:
            pickle.dumps(part)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"{label} cannot be pickled for a process pool ({error}), as no lambda or nested function can; "
                "define it with def at the top level of a module, or use a ThreadPoolExecutor"
            ) from error
