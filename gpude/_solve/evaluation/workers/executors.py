"""Evaluation through a `concurrent.futures.Executor`."""

from __future__ import annotations

import os
import pickle
import traceback
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import suppress
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gpude_problems.calling.data import Instances
from gpude_problems.calling.functions import Functions
from gpude_problems.calling.reader import Layout, Reader

from ..blocks import blocks_within
from ..failures import OnEnd, Part, in_parts
from .generators import CopyWatch, Draw, noting_draws, users_objects

MOST_TASKS = 512  # of a one-point function: enough to even out its times, and few enough to submit quickly


class Task(NamedTuple):
    x: np.ndarray  # (rows, D)
    data: Instances | None
    block_rows: int  # the most in one call
    wants_extras: bool = False

    def part(self, rows: slice) -> Task:
        return self._replace(x=self.x[rows], data=self.data and self.data[rows])


class Answer(NamedTuple):
    parts: list[Part]
    layout: Layout
    draws: list[Draw]  # if the task was watched


def run_task(reader: Reader, task: Task, is_watched: bool, nonce: bytes = b"") -> Answer:
    """In a worker. `nonce` sets the call apart from every other, since Dask would run equal calls only once."""
    parts, draws = noting_draws(users_objects(reader.functions), is_watched, lambda: _parts(reader, task))
    return Answer(parts, reader.layout, draws)


def _parts(reader: Reader, task: Task) -> list[Part]:
    def evaluate(own: Reader, rows: slice) -> np.ndarray:
        x, data, *_ = task.part(rows)
        return np.concatenate([np.array(block) for block in own.blocks(x, data)])

    blocks = blocks_within(0, len(task.x), task.block_rows)
    if not (reader.functions.skips or reader.has_gates or task.wants_extras):
        return [Part(rows.stop - rows.start, evaluate(reader, rows)) for rows in blocks]
    parts: list[Part] = []
    for rows in blocks:
        in_parts(reader, evaluate, rows, lambda _, part: parts.append(part), task.wants_extras)
    return [part._replace(error=sendable(part.error)) if part.error else part for part in parts]


def hand_over(start: int, parts: list[Part], on_end: OnEnd) -> None:
    for part in parts:
        on_end(start, part)
        start += part.rows


def first_rows(tasks: list[Task]) -> list[int]:
    return np.cumsum([0, *(len(task.x) for task in tasks[:-1])]).tolist()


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

    @property
    def count(self) -> int:
        """Of its workers, or 0 if that is not known. No executor has a public one, and a Dask cluster's may change."""
        client = getattr(self.executor, "_client", None)
        if hasattr(client, "nthreads"):
            return sum(client.nthreads().values())  # type: ignore[union-attr]
        return getattr(self.executor, "_max_workers", None) or 0

    def count_tasks(self, rows: int) -> int:
        count = self.count or 4 * (os.cpu_count() or 1)
        return min(rows, count if self.vectorized else max(count, MOST_TASKS))

    def close(self) -> None:
        """It is the user's, and stays open."""

    def evaluate(self, reader: Reader, tasks: list[Task], on_end: OnEnd) -> None:
        starts = {
            self.executor.submit(run_task, reader, task, self.copies.wants_task(), os.urandom(16)): start
            for start, task in zip(first_rows(tasks), tasks, strict=True)
        }

        def take(future: Future[Answer]) -> None:
            parts, layout, draws = future.result()
            reader.learn(layout)
            hand_over(starts.pop(future), parts, on_end)
            self.copies.compare(draws)

        try:
            # Only a table of evaluations, which wants the extras, gains from taking each task as it ends.
            for future in as_completed(list(starts)) if tasks[0].wants_extras else list(starts):
                take(future)
        finally:
            for future in list(starts):  # after an error, those that have ended are kept
                if not future.cancel() and future.done() and future.exception() is None:
                    with suppress(Exception):  # the first error is the one to see
                        take(future)
        self.copies.end_batch()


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
