"""The state of whatever a user's functions can reach, so that a recording can leave it as it was.

The copy of a function shares some things with the original, such as classes, sets and generators of random numbers.
Where other threads run, a change may be theirs. Only one that holds symbols is then sure to be the recording's, so all
others stay, as they would after a real call.
"""

from __future__ import annotations

import gc
import random
import sys
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import cache, lru_cache, partial
from operator import is_
from pickle import dumps
from types import CellType, CodeType, FrameType, FunctionType, MemberDescriptorType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .rebinding import is_users, names_in
from .symbols import Symbol

# A table of data should cost a recording nothing. So only the ends of a long container are followed, and only a small
# array is copied: a large one cannot hold a symbol, and the function's copy writes to a symbol in its place.
MOST_FOLLOWED, MOST_COPIED_BYTES = 1000, 1 << 20
_ABSENT = object()
_ATOMS = {int, float, bool, complex, str, bytes, type(None), np.float64, np.int64, CodeType, FrameType}
_CACHE = type(lru_cache(print))
_PLAIN = {"builtins", "collections", "functools", "types", "argparse"}  # modules whose objects only hold others


class _Place(NamedTuple):
    """Something that holds references."""

    key: Hashable
    read: Callable[[], list[Any]]
    write: Callable[[list[Any]], Any]
    held: list[Any]
    is_own: bool


@cache
def _is_own(module: str | None) -> bool:
    """Whether it is the user's own code. An installed library's objects may be changed by its threads meanwhile."""
    return is_users(module) and "-packages" not in (getattr(sys.modules.get(module or ""), "__file__", None) or "")


def _items(kind: Any, mapping: Any) -> list[Any]:
    return [*kind.keys(mapping), *kind.values(mapping)]


def _refill(kind: Any, container: Any, held: list[Any]) -> None:
    kind.clear(container)
    if issubclass(kind, dict):
        for key, value in zip(held, held[len(held) // 2 :], strict=False):
            kind.__setitem__(container, key, value)
    else:
        (kind.update if kind is set else kind.extend)(container, held)


def _reset_class(kind: type, held: list[Any]) -> None:
    old = dict(zip(held, held[len(held) // 2 :], strict=False))
    for name in vars(kind).keys() - old.keys():
        delattr(kind, name)
    for name, value in old.items():
        if vars(kind).get(name, _ABSENT) is not value:
            setattr(kind, name, value)


def _holds_symbols(values: list[Any]) -> bool:
    """Among them, or within their containers and instances."""
    seen, waiting = set(), list(values)
    while waiting:
        kind = type(value := waiting.pop())
        if issubclass(kind, Symbol):
            return True
        if kind not in _ATOMS and id(value) not in seen and not issubclass(kind, type | ModuleType | FunctionType):
            seen.add(id(value))
            waiting += (
                value.ravel().tolist() if kind is np.ndarray and value.dtype == object else gc.get_referents(value)
            )
    return False


def _has_gained_symbols(before: list[Any], now: list[Any]) -> bool:
    """Among its new entries. Each old one is a place of its own."""
    old = set(map(id, before))
    return _holds_symbols([value for value in now if id(value) not in old])


def _generator_access(value: Any) -> tuple[Callable[[], Any], Callable[[Any], Any]] | None:
    """How to get and set the state of a generator of random numbers."""
    kind, numpys = type(value), sys.modules.get("numpy.random")
    if issubclass(kind, random.Random) and not issubclass(kind, random.SystemRandom):
        return value.getstate, value.setstate
    if numpys and issubclass(kind, numpys.RandomState):
        return partial(value.get_state, legacy=False), value.set_state
    if numpys and issubclass(kind, numpys.Generator):
        return partial(getattr, value.bit_generator, "state"), partial(setattr, value.bit_generator, "state")
    return None


class Snapshot:
    def __init__(self) -> None:
        self.codes: set[CodeType] = set()  # of the user's functions
        self._seen: dict[Hashable, Any] = {}
        self._waiting: deque[tuple[Any, bool]] = deque()
        self._names: set[str] = set()  # that those functions mention
        self._modules: list[ModuleType] = []
        self._places: list[_Place] = []
        self._arrays: list[tuple[np.ndarray, np.ndarray | None]] = []  # with a copy, if it is the user's to write
        self._caches: list[Any] = []
        self._generators: list[tuple[Callable[[], Any], Callable[[Any], Any], Any]] = []
        self._is_alone = all(
            thread is threading.current_thread() or thread.name.startswith("gpude") for thread in threading.enumerate()
        )
        self.add((random.random.__self__, np.random.random.__self__))  # type: ignore[attr-defined]

    def add(self, root: Any) -> Any:
        """Notes the state of `root` and of all that it reaches, and gives it back."""
        self._reach([root], True)
        while self._waiting:
            while self._waiting:
                value, is_own = self._waiting.popleft()
                if id(value) not in self._seen:
                    self._seen[id(value)] = value
                    self._visit(value, is_own)
            for module in self._modules:
                self._keep_globals(vars(module), self._names & vars(module).keys())
        return root

    def _reach(self, values: list[Any], is_own: bool) -> None:
        if len(values) > 2 * MOST_FOLLOWED:
            values = values[:MOST_FOLLOWED] + values[-MOST_FOLLOWED:]
        if not set(map(type, values)) <= _ATOMS:
            found = [(value, is_own) for value in values if type(value) not in _ATOMS]
            # The user's own go first, so that what a library holds too counts as the user's.
            (self._waiting.extendleft if is_own else self._waiting.extend)(found)

    def _keep(self, key: Hashable, read: Callable[[], list[Any]], write: Callable[..., Any], is_own: bool) -> None:
        self._places.append(_Place(key, read, write, held := read(), is_own))
        self._reach(held, is_own)

    def _keep_attribute(self, value: Any, slot: Any, is_own: bool) -> None:
        def read() -> list[Any]:
            with suppress(AttributeError, ValueError):  # it is empty
                return [slot.__get__(value)]
            return []

        self._keep(id(value), read, lambda held: slot.__set__(value, *held) if held else slot.__delete__(value), is_own)

    def _keep_globals(self, scope: dict[str, Any], names: set[str]) -> None:
        def read(name: str) -> list[Any]:
            return [scope[name]] if name in scope else []

        def write(name: str, held: list[Any]) -> None:
            scope.update({name: held[0]}) if held else scope.pop(name)

        for name in names:
            if (key := (id(scope), name)) not in self._seen:
                self._seen[key] = scope
                self._keep(key, partial(read, name), partial(write, name), _is_own(scope.get("__name__")))

    def _visit(self, value: Any, is_own: bool) -> None:
        kind = type(value)
        if kind is FunctionType:
            self._visit_function(value, is_own)
        elif kind is CellType:
            self._keep_attribute(value, vars(CellType)["cell_contents"], is_own)
        elif issubclass(kind, ModuleType):
            if _is_own(name := vars(value).get("__name__")) and name not in _PLAIN:
                self._modules.append(value)
                self._places.append(self._new_names(vars(value)))
        elif issubclass(kind, type):
            if _is_own(value.__module__):
                self._keep(id(value), lambda: [*vars(value), *vars(value).values()], partial(_reset_class, value), True)
                self._reach(list(value.__bases__), True)
        elif issubclass(kind, np.ndarray):
            array = np.asarray(value)
            may_hold_symbols = array.dtype == object
            is_kept = is_own and (may_hold_symbols or array.nbytes <= MOST_COPIED_BYTES) and kind is not np.memmap
            # Asking a broadcast whether it can be written sets off a warning.
            self._arrays.append(
                (array, array.copy() if is_kept and all(array.strides) and array.flags.writeable else None)
            )
            self._reach(array.ravel().tolist() if array.dtype == object else [], is_own)
        elif access := _generator_access(value):
            self._generators += [(*access, access[0]())] if self._is_alone else []
        elif kind is _CACHE:  # its own dict must stay in step with its list of recent calls
            self._caches.append(value)
            for held in gc.get_referents(value):
                self._reach(list(held.values()) if type(held) is dict else [held], is_own)
        elif not issubclass(kind, Symbol):
            self._visit_object(value, _is_own(kind.__module__) or (is_own and kind.__module__ in _PLAIN))

    @staticmethod
    def _new_names(scope: dict[str, Any]) -> _Place:
        """Those that a function gives to a module from outside."""

        def write(held: list[Any]) -> None:
            for name in scope.keys() - set(held):
                if not isinstance(scope[name], ModuleType):  # which an import has added
                    del scope[name]

        return _Place(None, lambda: list(scope), write, list(scope), True)

    def _visit_function(self, function: FunctionType, is_own: bool) -> None:
        module = function.__globals__.get("__name__")
        if is_users(module):
            self._keep_globals(function.__globals__, names := names_in(function.__code__))
        if _is_own(module):
            self.codes.add(function.__code__)
            self._names |= names
            self._reach([sys.modules.get(name) for name in names], True)  # for an import within the function
        parts = [*(function.__closure__ or ()), function.__defaults__, function.__kwdefaults__, vars(function)]
        self._reach(parts, _is_own(module))

    def _visit_object(self, value: Any, is_own: bool) -> None:
        kind = type(value)
        for base in (OrderedDict, dict, list, set, deque, bytearray):
            if issubclass(kind, base):
                read: Any = partial(_items, base) if issubclass(base, dict) else list
                self._keep(id(value), partial(read, value), partial(_refill, base, value), is_own)
                if kind is base:
                    return
                break
        if kind.__dictoffset__ or kind is SimpleNamespace:
            with suppress(AttributeError):
                self._reach([object.__getattribute__(value, "__dict__")], is_own)
        for slot in slots_of(kind):
            self._keep_attribute(value, slot, is_own)
        self._reach(gc.get_referents(value) if kind.__module__ in _PLAIN or isinstance(value, tuple) else [], is_own)
        self._reach([kind], is_own)

    def shares_memory(self, array: np.ndarray) -> bool:
        """Whether another of the arrays is a view of the same elements."""
        return any(other is not array and np.shares_memory(other, array) for other, _ in self._arrays)

    def random_states(self) -> bytes:
        return dumps([get() for get, _, _ in self._generators])

    def has_drawn(self) -> bool:
        return any(dumps(get()) != dumps(state) for get, _, state in self._generators)

    def restore_generators(self) -> None:
        for get, put, state in self._generators:
            if dumps(get()) != dumps(state):
                put(state)

    def restore(self) -> set[Hashable]:
        """All but the generators. Gives the id of each thing that had changed, or a global's scope's id and name."""
        changed: set[Hashable] = set()
        for place in self._places:
            now = place.read()
            is_same = len(now) == len(place.held) and all(map(is_, now, place.held))
            if not is_same and ((place.is_own and self._is_alone) or _has_gained_symbols(place.held, now)):
                place.write(place.held)
                changed.add(place.key)
        for array, before in self._arrays:
            if before is None or array.tobytes() == before.tobytes():
                continue
            if self._is_alone or (array.dtype == object and _holds_symbols([array])):
                array[...] = before
                changed.add(id(array))
        for function in self._caches:
            if _holds_symbols(gc.get_referents(function)):
                function.cache_clear()
        return changed


def slots_of(kind: type) -> Iterator[Any]:
    for base in kind.__mro__:
        if "__slots__" in vars(base):
            yield from (slot for slot in vars(base).values() if type(slot) is MemberDescriptorType)
