"""Runs jobs on a Dask cluster."""

from collections.abc import Callable, Iterator
from typing import Any

from gpude_jit import remember_sources, sources

from .extras import require


def check_client(client: Any) -> None:
    if not isinstance(client, require("distributed", "dask", "solving on a cluster").Client):
        raise TypeError(f"client must be a distributed.Client, such as Client('tcp://scheduler:8786'), not {client!r}")


def completed(client: Any, jobs: list[Any], will_record: bool = False) -> Iterator[Any]:
    """The jobs' results as they finish. A job is a closed call, because Dask reads tuples in arguments as tasks."""
    check_client(client)
    texts = sources(jobs) if will_record else set()  # a worker may lack a script's file, and has no notebook's cells
    futures = [client.submit(_run, _Job(job, texts), pure=False) for job in jobs]
    try:
        for future in require("distributed", "dask", "solving on a cluster").as_completed(futures):
            yield future.result()
    finally:
        client.cancel(futures)


class _Job:
    def __init__(self, call: Callable[[], Any], texts: set[str]) -> None:
        self.call, self.texts = call, texts


def _run(job: _Job) -> Any:
    remember_sources(job.texts)
    return job.call()
