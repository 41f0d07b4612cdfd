"""What the stand-in counts and remembers."""

import weakref
from collections import Counter

counts = Counter()  # launches, graph_launches, syncs, uploads, bytes, compiles
used = set()  # (dotted name, positional count, keywords) of every call, to be checked against the real package


class State:
    graph = None  # the graph being captured
    pool = None  # the allocator's pool, if it is not the default one
    streams = ()
    device = 0
    devices = 2
    live_bytes = 0
    total_bytes = 1 << 34
    refuse_capture = False
    corrupt_replays = False
    corrupt_kernel = None


class OutOfMemoryError(MemoryError):
    pass


def note(name, args=(), kwargs=()):
    used.add((name, len(args), tuple(sorted(kwargs))))


def transfer(kind):
    if State.graph is not None:
        raise RuntimeError(f"{kind} are not allowed while a stream is capturing")
    counts[kind] += 1


def enqueue(action, arrays, launches=1):
    """Runs `action` now, or at each replay. Like a real graph, the record does not keep its arrays alive."""
    if State.graph is None:
        counts["launches"] += launches
        counts["bytes"] += sum(array._data.nbytes for array in arrays)
        action()
        return
    for owner in (array if array.base is None else array.base for array in arrays):
        State.graph.memory.append(owner._pool or weakref.ref(owner))
    State.graph.actions.append(action)
