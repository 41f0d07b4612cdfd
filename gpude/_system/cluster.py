"""Runs tasks on a Dask cluster, or in the same way in this process."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import cloudpickle

from gpude_jit import remember_sources, sources

from .extras import require

T = TypeVar("T")
Future = Any  # Dask's; or in this process, the value itself


def _distributed() -> Any:
    return require("distributed", "dask", "solving on a cluster")


def check_client(client: Any) -> None:
    if not isinstance(client, _distributed().Client):
        raise TypeError(f"client must be a distributed.Client, such as Client('tcp://scheduler:8786'), not {client!r}")


class Parcel(Generic[T]):
    """An argument that Dask leaves alone. It would read a tuple as a task."""

    def __init__(self, value: T) -> None:
        self._value = value

    def open(self) -> T:
        return self._value


class Pickled(Parcel[T]):
    """With users' objects: each opening gives a fresh copy, whatever became of the last.

    The `texts` of their code go along, since a worker may lack a script's file, and has no notebook's cells.
    """

    def __init__(self, value: T, texts: set[str]) -> None:
        try:
            self._pickle, self._texts = cloudpickle.dumps(value), texts
        except Exception as error:  # whatever an object's own reducer raises
            raise TypeError(
                f"the functions or their args cannot be sent to a cluster ({error}); open files, locks and connections "
                "inside the function"
            ) from error

    def open(self) -> T:
        remember_sources(self._texts)
        value: T = pickle.loads(self._pickle)
        return value

    def __sizeof__(self) -> int:
        return len(self._pickle)


class Tasks:
    """In this process, each at once. A `worker` is only a wish."""

    def workers(self) -> dict[str, int]:
        """The threads of each, by address."""
        return {"here": 1}

    def pack(self, value: T, code: Any = None) -> Parcel[T]:
        """`code` holds the functions that are to be recorded."""
        return Parcel(value)

    def submit(self, function: Callable[..., Any], *arguments: Any, worker: str | None = None) -> Future:
        return function(*arguments)

    def completed(self, futures: list[Future]) -> Iterator[tuple[int, Any]]:
        """The place and the result of each, as it finishes."""
        return enumerate(futures)

    def gather(self, futures: list[Future]) -> list[Any]:
        return futures

    def cancel(self, futures: list[Future]) -> None:
        pass


class OnDask(Tasks):
    def __init__(self, client: Any) -> None:
        check_client(client)
        self._client = client

    def workers(self) -> dict[str, int]:
        return dict(self._client.nthreads())

    def pack(self, value: T, code: Any = None) -> Parcel[T]:
        return Pickled(value, set() if code is None else sources(code))

    def submit(self, function: Callable[..., Any], *arguments: Any, worker: str | None = None) -> Future:
        where = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        with warnings.catch_warnings():  # its remedy is to scatter, and what was scattered dies with its worker
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, **where)

    def completed(self, futures: list[Future]) -> Iterator[tuple[int, Any]]:
        places = {future.key: place for place, future in enumerate(futures)}
        for batch in _distributed().as_completed(futures).batches():
            batch.sort(key=lambda future: future.status != "finished")  # so that an error comes last
            sound = [future for future in batch if future.status == "finished"]
            yield from zip((places[future.key] for future in sound), self.gather(sound), strict=True)
            for future in batch[len(sound) :]:
                yield places[future.key], future.result()

    def gather(self, futures: list[Future]) -> list[Any]:
        return list(self._client.gather(futures))

    def cancel(self, futures: list[Future]) -> None:
        self._client.cancel(futures)


def completed(client: Any, jobs: list[Callable[[], Any]], will_record: bool = False) -> Iterator[Any]:
    """The jobs' results as they finish."""
    tasks = OnDask(client)
    futures = [tasks.submit(_run, tasks.pack(job, job if will_record else None)) for job in jobs]
    try:
        yield from (result for _, result in tasks.completed(futures))
    finally:
        tasks.cancel(futures)


def _run(job: Parcel[Callable[[], Any]]) -> Any:
    return job.open()()
