"""Evaluation through a `concurrent.futures.Executor`."""

from __future__ import annotations

import os
import pickle
import traceback
from concurrent.futures import Executor, ThreadPoolExecutor
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gpude_problems.calling.data import Instances
from gpude_problems.calling.reader import Functions, Layout, Reader

from ..blocks import blocks_within
from ..failures import Part, isolated
from .generators import CopyWatch, Draw, noting_draws, users_objects

MOST_TASKS = 512  # of a one-point function: enough to even out its times, and few enough to submit quickly


class Task(NamedTuple):
    x: np.ndarray  # (rows, D)
    data: Instances | None
    block_rows: int  # the most in one call

    def part(self, rows: slice) -> Task:
        return Task(self.x[rows], self.data and self.data[rows], self.block_rows)


class Answer(NamedTuple):
    parts: list[Part]
    layout: Layout
    draws: list[Draw]  # if the task was watched


def run_task(reader: Reader, task: Task, is_watched: bool, nonce: bytes = b"") -> Answer:
    """In a worker. `nonce` sets the call apart from every other, since Dask would run equal calls only once."""
    parts, draws = noting_draws(users_objects(reader.functions), is_watched, lambda: _parts(reader, task))
    return Answer(parts, reader.layout, draws)


def _parts(reader: Reader, task: Task) -> list[Part]:
    def evaluate(start: int, stop: int) -> np.ndarray:
        x, data, _ = task.part(slice(start, stop))
        return np.concatenate([np.array(block) for block in reader.blocks(x, data)])

    blocks = blocks_within(0, len(task.x), task.block_rows)
    if not reader.functions.skips:
        return [Part(rows.stop - rows.start, evaluate(rows.start, rows.stop)) for rows in blocks]
    parts = [part for rows in blocks for part in isolated(evaluate, rows.start, rows.stop, reader.functions.vectorized)]
    return [part._replace(error=sendable(part.error)) if part.error else part for part in parts]


def sendable(error: Exception, pickler: ModuleType = pickle) -> Exception:
    """`error`, or its text if it would not survive the way back, where it would pass for a crash."""
    try:
        pickler.loads(pickler.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(error)).strip())
    return error


class UsersExecutor:
    def __init__(self, executor: Executor, functions: Functions) -> None:
        if not hasattr(executor, "submit"):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), not {executor!r}"
            )
        _refuse_unpicklable(executor, functions)
        self.executor, self.vectorized = executor, functions.vectorized
        self.copies = CopyWatch([] if isinstance(executor, ThreadPoolExecutor) else users_objects(functions))

    def count_tasks(self, rows: int) -> int:
        # No executor has a public count of its workers. A Dask cluster's may change, and may still be 0.
        client = getattr(self.executor, "_client", None)
        count = getattr(self.executor, "_max_workers", None)
        if hasattr(client, "nthreads"):
            count = sum(client.nthreads().values())  # type: ignore[union-attr]
        count = count or 4 * (os.cpu_count() or 1)
        return min(rows, count if self.vectorized else max(count, MOST_TASKS))

    def close(self) -> None:
        """It is the user's, and stays open."""

    def evaluate(self, reader: Reader, tasks: list[Task]) -> list[Part]:
        futures = [
            self.executor.submit(run_task, reader, task, self.copies.wants_task(), os.urandom(16)) for task in tasks
        ]
        try:
            answers = [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
        for answer in answers:
            reader.learn(answer.layout)
            self.copies.compare(answer.draws)
        self.copies.end_batch()
        return [part for answer in answers for part in answer.parts]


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
                "define it with def at the top level of a module, or pass workers= in place of the executor"
            ) from error
