from contextlib import contextmanager
from types import SimpleNamespace

from .._state import OutOfMemoryError, State, counts, note, transfer
from .device import Device  # noqa: F401


def _noted(name, function):
    def call(*args, **kwargs):
        note(f"cuda.{name}", args, kwargs)
        return function(*args, **kwargs)

    return call


note("cuda.memory.OutOfMemoryError")
memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
runtime = SimpleNamespace(
    getDeviceCount=_noted("runtime.getDeviceCount", lambda: State.devices),
    getDevice=_noted("runtime.getDevice", lambda: State.device),
    getDeviceProperties=_noted("runtime.getDeviceProperties", lambda device: {"name": b"a CPU stand-in"}),
)


class MemoryPool:
    def __init__(self):
        note("cuda.MemoryPool")
        note("cuda.MemoryPool.malloc")

    def malloc(self, size):
        raise NotImplementedError

    def free_all_blocks(self):
        note("cuda.MemoryPool.free_all_blocks", (self,))


@contextmanager
def using_allocator(allocator):
    note("cuda.using_allocator", (allocator,))
    before, State.pool = State.pool, allocator.__self__
    try:
        yield
    finally:
        State.pool = before


class Graph:
    def __init__(self):
        self.actions, self.memory = [], []

    def launch(self):
        note("cuda.Graph.launch", (self,))
        assert all(owner() is not None for owner in self.memory), "a graph was replayed over memory that was freed"
        counts["graph_launches"] += 1
        for action in self.actions[: -1 if State.corrupt_replays else None]:
            action()


class Stream:
    def __init__(self, non_blocking=False):
        note("cuda.Stream", (), ("non_blocking",))

    def __enter__(self):
        State.streams += (self,)
        return self

    def __exit__(self, *_):
        State.streams = State.streams[:-1]

    def synchronize(self):
        note("cuda.Stream.synchronize", (self,))
        transfer("syncs")

    def begin_capture(self):
        note("cuda.Stream.begin_capture", (self,))
        if State.streams[-1:] != (self,) or State.refuse_capture:
            raise RuntimeError("cannot capture on this stream")
        State.graph = Graph()

    def end_capture(self):
        note("cuda.Stream.end_capture", (self,))
        graph, State.graph = State.graph, None
        return graph


get_current_stream = _noted("get_current_stream", lambda: State.streams[-1] if State.streams else Stream())
