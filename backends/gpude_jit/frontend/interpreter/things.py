"""Which of Python's objects get a shadow, and how an empty one is made."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from copy import copy
from enum import Enum
from functools import lru_cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from ..rebinding import is_users
from ..snapshot import slots_of
from .values import MAPPINGS, SEQUENCES

CONTAINERS: set[Any] = SEQUENCES | MAPPINGS
NATIVE_BASES = (tuple, list, dict, set, frozenset, str, int, float, type, Enum, np.ndarray, np.generic)


def _remembered(question: Callable[[type], bool]) -> Callable[[type], bool]:
    return lru_cache(maxsize=1024)(question)


@_remembered
def is_plain(kind: type) -> bool:
    """Whether such an object is nothing but its attributes."""
    if kind in (SimpleNamespace, Namespace) or issubclass(kind, BaseException):
        return True
    is_own = is_users(kind.__module__) and not issubclass(kind, NATIVE_BASES) and not hasattr(kind, "__del__")
    return is_own and kind.__new__ is object.__new__  # type: ignore[comparison-overlap]


@_remembered
def has_attributes(kind: type) -> bool:
    """Whether those of such an object go to its shadow."""
    is_own = is_users(kind.__module__) and bool(kind.__dictoffset__) and not issubclass(kind, type | Enum)
    return is_own or is_plain(kind) or kind is FunctionType


@_remembered
def _has_only_a_dict(kind: type) -> bool:
    return bool(kind.__dictoffset__) and not any(slots_of(kind))


def holder(thing: Any) -> Any:
    """What has the box: for most objects their `__dict__`, so that writes through that are seen too."""
    kind: Any = type(thing)
    return object.__getattribute__(thing, "__dict__") if kind not in CONTAINERS and _has_only_a_dict(kind) else thing


def blank(example: Any) -> Any:
    """A container or a plain object like `example`, with nothing in it."""
    kind: Any = type(example)
    if kind in (list, dict, set):
        return kind()
    if kind in CONTAINERS:  # it keeps its `maxlen` or its `default_factory`
        (empty := copy(example)).clear()
        return empty
    return kind.__new__(kind)


def users_method(thing: Any, name: str) -> FunctionType | None:
    """That of its class, if the user wrote it."""
    found = getattr(type(thing), name, None) if is_users(type(thing).__module__) else None
    return found if type(found) is FunctionType and is_users(found.__globals__.get("__name__")) else None
