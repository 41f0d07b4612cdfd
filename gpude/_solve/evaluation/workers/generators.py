"""Warns of a random generator that was copied to workers, where each copy repeats the others' numbers.

That a function holds a generator proves nothing: it may only have made the data, or belong to a distribution whose
density is all that is used. So workers note which generators a task moved, and from what state. The warning comes when
two tasks drew from one state.
"""

from __future__ import annotations

import gc
import hashlib
import os
import pickle
import platform
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpude_jit import is_users, names_in
from gpude_problems.calling.functions import Functions

from ...._system.callers import warn_caller

T = TypeVar("T")

# A search takes some microseconds an object, in each watched task. It goes breadth first, and takes only the start of
# a long container, so that a table of data does not use it up.
MOST_OBJECTS, MOST_ITEMS = 5000, 200
# Copies show in the first tasks that draw, so only the first tasks of the first batches pay for a search.
WATCHED_BATCHES, WATCHED_TASKS = 4, 64
_PLAIN = frozenset({int, float, complex, bool, str, bytes, type(None), np.float64, np.ndarray})


class Draw(NamedTuple):
    """A task moved a generator."""

    kind: str
    state: bytes  # a digest, from before the task
    process: tuple[str, int]  # the machine's name, and the id on it


def _kinds() -> dict[type, str]:
    kinds = {
        np.random.Generator: "numpy.random.Generator",
        np.random.RandomState: "numpy.random.RandomState",
        np.random.BitGenerator: "numpy.random.BitGenerator",
        np.random.SeedSequence: "numpy.random.SeedSequence",
        random.Random: "random.Random",
    }
    torch_generator = getattr(sys.modules.get("torch"), "Generator", None)
    return kinds | {torch_generator: "torch.Generator"} if torch_generator else kinds


def _state(generator: Any) -> bytes:
    with suppress(Exception):  # as from random.SystemRandom, which has no state to copy
        is_torch = type(generator).__module__.startswith("torch")
        return hashlib.sha256(pickle.dumps(generator.get_state().numpy() if is_torch else generator)).digest()
    return b""


def _named_by(function: FunctionType) -> Iterator[Any]:
    """What its code may look up in its own module, or through others, as in ``model.rng`` or ``np.random.normal``."""
    names = sorted(names_in(function.__code__))
    enclosed = [value for cell in function.__closure__ or () for value in gc.get_referents(cell)]
    found = [
        *enclosed,
        *(scope[name] for scope in (function.__globals__, sys.modules) for name in names if name in scope),
    ]
    modules: set[int] = set()
    while found:
        value = found.pop()
        if not issubclass(type(value), ModuleType):
            yield value
        elif id(value) not in modules:
            modules.add(id(value))
            found += [vars(value)[name] for name in names if name in vars(value)]


def _held_by(thing: Any) -> Iterable[Any]:
    """It goes by types, since asking `thing` may run the user's code. A library's code is too vast to search."""
    kind = type(thing)
    if kind is FunctionType:
        named = _named_by(thing) if is_users(thing.__module__) else ()
        return [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, vars(thing), *named]
    if issubclass(kind, type):
        return [*vars(thing).values(), *thing.__bases__] if is_users(thing.__module__) else ()
    if issubclass(kind, ModuleType) or (kind is dict and "__spec__" in thing):  # or the globals of a Cython function
        return ()
    items = thing.values() if kind is dict else thing if kind in (list, tuple, set) else gc.get_referents(thing)
    return islice(items, MOST_ITEMS)


def _seeded_by(thing: Any) -> Any:
    """The generator that `thing` seeds, if it is such a function as ``random.seed``."""
    if thing is np.random.seed:
        return np.random.random.__self__  # type: ignore[attr-defined]
    return thing.__self__ if type(thing) in (MethodType, BuiltinMethodType) and thing.__name__ == "seed" else None


def users_objects(functions: Functions) -> list[Any]:
    return [] if functions.builtin else [*(function.call for function in functions.each), *functions.args]


def generators(roots: list[Any]) -> list[tuple[str, Any]]:
    """Those that the functions among `roots` may reach, and do not seed themselves, each with its kind."""
    kinds, found, seeded = _kinds(), [], set()
    waiting = deque(roots)
    seen: dict[int, Any] = {}  # it holds the objects, so that no id is used twice
    while waiting and len(seen) < MOST_OBJECTS:
        thing = waiting.popleft()
        if type(thing) in _PLAIN or id(thing) in seen:
            continue
        seen[id(thing)] = thing
        if kind := next((kinds[base] for base in type(thing).__mro__ if base in kinds), None):
            found.append((kind, thing))
            continue
        with suppress(Exception):  # an odd object may hide a generator, but must not end a solve
            seeded.add(id(_seeded_by(thing)))
            waiting.extend(_held_by(thing))
    return [(kind, generator) for kind, generator in found if id(generator) not in seeded]


def noting_draws(roots: list[Any], is_watched: bool, run: Callable[[], T]) -> tuple[T, list[Draw]]:
    """In a worker: what `run` gives, and the generators that it moved."""
    before = [(kind, each, _state(each)) for kind, each in generators(roots)] if is_watched else []
    result = run()
    moved = [(kind, state) for kind, each, state in before if _state(each) != state]
    return result, [Draw(kind, state, (platform.node(), os.getpid())) for kind, state in moved]


class CopyWatch:
    """Compares the draws of one solve's tasks."""

    def __init__(self, roots: list[Any]) -> None:
        self._batches_left = WATCHED_BATCHES if generators(roots) else 0
        self._tasks_left = WATCHED_TASKS
        self._earlier: set[bytes] = set()  # states that earlier batches drew from
        self._processes: dict[bytes, tuple[str, int]] = {}  # by the states that this batch drew from

    def wants_task(self) -> bool:
        self._tasks_left -= 1
        return self._batches_left > 0 and self._tasks_left >= 0

    def end_batch(self, counts: bool = True) -> None:
        """A copy shows only once two workers have drawn, so batches before the second has started need not count."""
        self._earlier.update(self._processes)
        self._batches_left, self._tasks_left, self._processes = self._batches_left - counts, WATCHED_TASKS, {}

    def compare(self, draws: list[Draw]) -> None:
        """Within a batch, threads of one process may see one state of a generator that they share. That is no copy."""
        for kind, state, process in draws:
            is_repeated = state in self._earlier or self._processes.setdefault(state, process) != process
            if is_repeated and self._batches_left > 0:
                self._batches_left = 0
                warn_caller(
                    f"the functions draw from a random generator (a {kind}) that was copied to the workers, so "
                    "different points get the same random numbers; make the generator inside the function, as with "
                    "np.random.default_rng(), or evaluate in threads, which share one"
                )
