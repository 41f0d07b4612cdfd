"""`workers=`: processes of our own, in which a point that hangs or crashes costs that point alone.

A pool cannot tell which task killed a worker, nor stop just one. So each worker is a loky pool of one process.
"""

from __future__ import annotations

import multiprocessing
import os
import shutil
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic, sleep
from typing import Any, NamedTuple

import cloudpickle

from gpude_problems.calling.functions import Functions
from gpude_problems.calling.reader import Layout, Reader
from gpude_problems.inputs import real_number, whole_number

from ...._system.interrupts import shielding
from ..failures import OnEnd, Part, WorkerDied
from .executors import Answer, Task, first_rows, hand_over, run_task, sendable
from .generators import CopyWatch, users_objects

TASKS_A_WORKER = 8  # of a one-point function: enough to even out its times

_functions: Functions  # in a worker


class Prepared(NamedTuple):
    """As `workers`, with something for each new process to call before it is sent the functions."""

    processes: int
    prepare: Callable[[], object]


def _start_worker(parent: int, prepare: Callable[[], object] | None) -> None:
    from loky import process_executor

    # loky takes growth of 300 MB for a leak, and would replace this process by one that lacks the functions.
    process_executor._MAX_MEMORY_LEAK_SIZE = inf
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if hasattr(os, "setsid"):
        os.setsid()  # a group of its own, which holds the programs that it starts even after it has died
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    if prepare:
        prepare()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        sleep(0.2)
    os.killpg(0, signal.SIGKILL)


def _install(pickled: bytes) -> None:
    global _functions
    _functions = cloudpickle.loads(pickled)


def _run(layout: Layout, forgives_arithmetic: bool, task: Task, is_watched: bool) -> Answer:
    reader = Reader(_functions, forgives_arithmetic)
    reader.layout = layout
    try:
        return run_task(reader, task, is_watched)
    except SystemExit:  # the function meant to end this process, and not the user's
        os._exit(1)
    except Exception as error:
        if (stand_in := sendable(error, cloudpickle)) is error:
            raise
        raise stand_in from error


def _loky_finds_descendants() -> bool:
    from loky.backend import utils

    return sys.platform == "win32" or utils.psutil is not None or shutil.which("pgrep") is not None


def _kill_alone(processes: dict[int, Any], reason: str = "") -> None:
    """In place of loky's `kill_workers`, which warns if it cannot find descendants. We end those by their group."""
    while processes:
        pid, process = processes.popitem()
        if process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        process.join()


class _Worker:
    def __init__(self, pickled: bytes, prepare: Callable[[], object] | None) -> None:
        import loky

        self.executor = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(), prepare))
        # Python forbids a daemon, such as a Dask worker, to have children, lest they outlive it. Ours do not.
        own = multiprocessing.current_process()
        was_daemon, own.daemon = own.daemon, False
        try:
            self.future: Future[Any] | None = self.executor.submit(_install, pickled)
        finally:
            own.daemon = was_daemon
        self.groups = list(self.executor._processes)
        if not _loky_finds_descendants():
            self.executor._executor_manager_thread.kill_workers = partial(_kill_alone, self.executor._processes)
        self.job: tuple[int, Task] | None = None  # its first row and its points; None while starting or idle
        self.deadline, self.has_worked = inf, False

    def has_answer(self) -> bool:
        return self.future is not None and self.future.done() and self.future.exception() is None

    def kill(self) -> None:
        self.executor.shutdown(wait=True, kill_workers=True)
        for group in self.groups if hasattr(os, "killpg") else ():
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, signal.SIGKILL)


class Pool:
    """Starts its processes when they are first needed. It must be closed."""

    def __init__(self, workers: int | Prepared, eval_timeout: float | None, functions: Functions) -> None:
        count = workers.processes if isinstance(workers, Prepared) else workers
        self.prepare = workers.prepare if isinstance(workers, Prepared) else None
        self.count, self.functions = whole_number("workers", count, 1), functions
        self.timeout = inf if eval_timeout is None else real_number("eval_timeout", eval_timeout, 1e-3)
        try:
            self.pickled = cloudpickle.dumps(functions)
        except Exception as error:  # whatever an object's own reducer raises
            raise TypeError(
                f"the functions or their args cannot be sent to worker processes ({error}); open files, locks and "
                "connections inside the function, or pass a ThreadPoolExecutor as executor="
            ) from error
        self.workers: list[_Worker] = []
        self.copies = CopyWatch(users_objects(functions))

    def count_tasks(self, rows: int) -> int:
        if self.timeout < inf:  # each point is timed by itself
            return rows
        return min(rows, self.count * (1 if self.functions.vectorized else TASKS_A_WORKER))

    def close(self) -> None:
        with shielding() as shield, shield:
            while self.workers:
                self.workers.pop().kill()

    def evaluate(self, reader: Reader, tasks: list[Task], on_end: OnEnd) -> None:
        waiting = deque(zip(first_rows(tasks), tasks, strict=True))
        while waiting or any(worker.job for worker in self.workers):
            self._hand_out(waiting, reader)
            busy = [worker.future for worker in self.workers if worker.future]
            soonest = min(worker.deadline for worker in self.workers)
            wait(busy, min(max(0, soonest - monotonic()), 1.0), FIRST_COMPLETED)
            for worker in sorted(self.workers, key=_Worker.has_answer, reverse=True):  # before any error is raised
                if worker.future and (worker.future.done() or monotonic() >= worker.deadline):
                    self._collect(worker, reader, waiting, on_end)
        self.copies.end_batch(counts=sum(worker.has_worked for worker in self.workers) >= min(2, self.count))

    def _hand_out(self, waiting: deque[tuple[int, Task]], reader: Reader) -> None:
        with shielding() as shield, shield:  # a process that is not yet in the list could not be stopped
            while len(self.workers) < self.count:
                self.workers.append(_Worker(self.pickled, self.prepare))
        for worker in list(self.workers):
            if waiting and worker.future is None:
                try:
                    how = reader.layout, reader.forgives_arithmetic
                    worker.future = worker.executor.submit(_run, *how, waiting[0][1], self.copies.wants_task())
                except BrokenExecutor:  # it died while idle, through no point's fault
                    self._retire(worker)
                    return self._hand_out(waiting, reader)
                worker.job, worker.deadline = waiting.popleft(), monotonic() + self.timeout

    def _retire(self, worker: _Worker) -> None:
        worker.kill()
        self.workers.remove(worker)

    def _collect(self, worker: _Worker, reader: Reader, waiting: deque[tuple[int, Task]], on_end: OnEnd) -> None:
        future, job = worker.future, worker.job
        assert future is not None
        worker.future, worker.job, worker.deadline = None, None, inf
        if job is None:
            if error := future.exception():
                raise RuntimeError(f"a worker process could not start or load the functions ({error})") from error
            return
        start, task = job
        finished = future.done()
        if finished and not isinstance(future.exception(), BrokenExecutor):
            parts, layout, draws = future.result()
            reader.learn(layout)
            hand_over(start, parts, on_end)
            self.copies.compare(draws)
            worker.has_worked = True
            return
        self._retire(worker)
        if len(task.x) > 1:  # any of its points may be the one
            for first, last in ((0, len(task.x) // 2), (len(task.x) // 2, len(task.x))):
                waiting.append((start + first, task.part(slice(first, last))))
            return
        where = f"at {reader.functions.describe(task.x[0])}"
        failure: Exception = (
            WorkerDied(f"the functions killed their worker process {where}")
            if finished
            else TimeoutError(f"the functions took more than eval_timeout={self.timeout:g} seconds {where}")
        )
        if not reader.functions.skips:
            failure.add_note("With on_error='skip', such a point ranks last and the run goes on.")
            raise failure
        on_end(start, Part(1, None, failure))
