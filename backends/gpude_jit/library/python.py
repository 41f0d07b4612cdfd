"""Python's functions over many values, in Python that is interpreted like a user's. So their loops are rolled too."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
import operator
import statistics
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..frontend.errors import is_finite
from ..frontend.interpreter import lists
from ..frontend.interpreter.builtin import item_of
from ..frontend.interpreter.containers import append, in_any_order
from ..frontend.interpreter.natives import Outing
from ..frontend.interpreter.run import running
from ..frontend.interpreter.tables import interpreted, special
from ..frontend.operators import is_number
from ..frontend.symbols import Scalar, Symbol, is_known, view_of
from ..graph import Unrecordable, primitives

NOTHING: Any = object()
MOST_HALVINGS = 64  # which find a place in any list


@special(sum)
def _sum_of_array(values: Any, start: Any = 0) -> Any:
    """One node does for a loop."""
    if type(values) is not Symbol or values.ndim != 1 or values.dtype.kind != "f" or not values.size:
        return NotImplemented
    is_plain = type(start) in (int, float) and start == 0 and not is_known(values)
    return Scalar(primitives.reduce("add", values.view, [0], in_pairs=False)) if is_plain else NotImplemented


@interpreted(sum)
def _sum(values: Iterable[Any], start: Any = 0) -> Any:
    for value in values if isinstance(start, list | tuple) else in_any_order(values):
        start = start + value
    return start


@interpreted(math.fsum)
def _fsum(values: Iterable[Any]) -> float:
    """With Neumaier's correction, which is all but exact."""
    total = lost = 0.0
    for value in values:
        new = total + float(value)
        lost += (total - new) + float(value) if abs(total) >= abs(value) else (float(value) - new) + total
        total = new
    return total + lost if math.isfinite(total) else total


@interpreted(statistics.mean, statistics.fmean)
def _mean(values: Iterable[Any]) -> Any:
    values = list(values)
    if not values:
        raise statistics.StatisticsError("mean requires at least one data point")
    return math.fsum(values) / len(values)


@interpreted(math.prod)
def _prod(values: Iterable[Any], *, start: Any = 1) -> Any:
    for value in values:
        start = start * value
    return start


@interpreted()
def _extreme(beats: Callable[..., Any], values: Any, key: Any, default: Any) -> Any:
    best = record = NOTHING
    values = values[0] if len(values) == 1 else values
    for value in in_any_order(values) if key is None else values:
        score = value if key is None else key(value)
        if record is NOTHING or beats(score, record):
            best, record = value, score
    if best is not NOTHING:
        return best
    if default is NOTHING:
        raise ValueError("the sequence is empty")
    return default


@interpreted(min)
def _min(*values: Any, key: Any = None, default: Any = NOTHING) -> Any:
    return _extreme(lambda new, old: new < old, values, key, default)


@interpreted(max)
def _max(*values: Any, key: Any = None, default: Any = NOTHING) -> Any:
    return _extreme(lambda new, old: new > old, values, key, default)


@interpreted(any)
def _any(values: Iterable[Any]) -> bool:
    for value in in_any_order(values):  # noqa: SIM110
        if value:
            return True
    return False


@interpreted(all)
def _all(values: Iterable[Any]) -> bool:
    return not any(not value for value in values)


@interpreted(functools.reduce)
def _reduce(function: Callable[..., Any], values: Iterable[Any], result: Any = NOTHING) -> Any:
    for value in values:
        result = value if result is NOTHING else function(result, value)
    if result is NOTHING:
        raise TypeError("reduce() of empty iterable with no initial value")
    return result


# Generators


@interpreted(map)
def _map(function: Callable[..., Any], *iterables: Iterable[Any]) -> Iterator[Any]:
    if len(iterables) == 1:
        return (function(value) for value in iterables[0])
    return (function(*values) for values in zip(*iterables, strict=False))


@interpreted(filter)
def _filter(function: Any, values: Iterable[Any]) -> Iterator[Any]:
    return (value for value in values if (value if function is None else function(value)))


@interpreted(enumerate)
def _enumerate(values: Iterable[Any], at: int) -> Iterator[Any]:
    for value in values:
        yield at, value
        at += 1


@interpreted(zip)
def _zip(before: Any, values: Iterable[Any], after: Any) -> Iterator[Any]:
    """The tuples of the arguments `before` and `after` a generator, if there are any. It stops where Python's does."""
    if before is not None and not len(before):
        return
    for at, value in enumerate(values):
        if after is not None and at >= len(after):
            return
        yield (*(() if before is None else item_of(before, at)), value, *(() if after is None else item_of(after, at)))
        if before is not None and at + 1 >= len(before):
            return


@interpreted(itertools.islice)
def _islice(values: Iterable[Any], *ends: Any) -> Iterator[Any]:
    start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (*ends, 1)[:3]
    start, step = start or 0, step or 1
    if start < 0 or step < 0 or (stop is not None and stop < 0):
        raise ValueError("islice takes no negative numbers")
    if stop is not None and max(start, stop) == 0:
        return
    for at, value in enumerate(values):
        if at >= start and (at - start) % step == 0 and (stop is None or at < stop):
            yield value
        if stop is not None and at + 1 >= max(start, stop):
            return


@interpreted(itertools.count)
def _count(value: Any, step: Any) -> Iterator[Any]:
    while True:
        yield value
        value = value + step


@interpreted(itertools.accumulate)
def _accumulate(values: Iterable[Any], func: Any = None, *, initial: Any = None) -> Iterator[Any]:
    total = NOTHING if initial is None else initial
    if initial is not None:
        yield initial
    for value in values:
        total = value if total is NOTHING else total + value if func is None else func(total, value)
        yield total


@interpreted(itertools.chain)
def _chain(*iterables: Iterable[Any]) -> Iterator[Any]:
    for values in iterables:
        yield from values


@interpreted(itertools.pairwise)
def _pairwise(values: Iterable[Any]) -> Iterator[Any]:
    last = NOTHING
    for value in values:
        if last is not NOTHING:
            yield last, value
        last = value


@interpreted(np.vectorize.__call__)
def _vectorized(function: Callable[..., Any], types: Any, *arguments: Any) -> Any:
    """NumPy passes Python's own numbers, and takes the type of all results from the first."""
    shape = np.broadcast_shapes(*[np.shape(argument) for argument in arguments])
    columns = [np.ravel(np.broadcast_to(np.asarray(argument), shape)) for argument in arguments]
    results = [function(*[value.item() for value in values]) for values in zip(*columns, strict=True)]
    is_whole = not types and isinstance(results[0], int | np.integer) and not isinstance(results[0], bool)
    return np.array(results).astype(types[0] if types else int if is_whole else np.array(results).dtype).reshape(shape)


# Lists and sets


@interpreted(slice)
def _slice(values: list[Any], start: Any, stop: Any, step: Any) -> list[Any]:
    """Of a list whose length is computed."""
    count, step = len(values), 1 if step is None else step
    low, high = (0, count) if step > 0 else (-1, count - 1)
    ends: Any = [end if end is None else max(end + count, low) if end < 0 else min(end, high) for end in (start, stop)]
    first, last = (low, high) if step > 0 else (high, low)
    return [values[at] for at in range(first if start is None else ends[0], last if stop is None else ends[1], step)]


@interpreted(tuple.__lt__)
def _compare(relation: Callable[..., Any], first: Any, second: Any) -> Any:
    for a, b in zip(first, second, strict=False):
        if a != b:
            return relation is operator.ne or (relation is not operator.eq and bool(relation(a, b)))
    return relation(len(first), len(second))


@interpreted(operator.contains)
def _contains(values: Iterable[Any], wanted: Any) -> bool:
    return any(value == wanted for value in values)


@interpreted(list.index, tuple.index)
def _index(values: Any, wanted: Any) -> int:
    for at, value in enumerate(values):
        if value == wanted:
            return at
    raise ValueError("the value is not in the list")


@interpreted(list.count, tuple.count)
def _occurrences(values: Any, wanted: Any) -> int:
    return sum(int(bool(value == wanted)) for value in values)


@interpreted(list.remove)
def _remove(values: list[Any], wanted: Any) -> None:
    del values[values.index(wanted)]


@interpreted()
def _place(goes_left: Callable[..., Any], values: Any, low: int, high: int | None, key: Any) -> int:
    high = len(values) if high is None else high
    for _ in range(MOST_HALVINGS):
        if low >= high:
            break
        middle = (low + high) // 2
        if goes_left(values[middle] if key is None else key(values[middle])):
            high = middle
        else:
            low = middle + 1
    return low


@interpreted(bisect.bisect_right)
def _bisect_right(a: Any, x: Any, lo: int = 0, hi: int | None = None, *, key: Any = None) -> int:
    return _place(lambda entry: x < entry, a, lo, hi, key)


@interpreted(bisect.bisect_left)
def _bisect_left(a: Any, x: Any, lo: int = 0, hi: int | None = None, *, key: Any = None) -> int:
    return _place(lambda entry: not entry < x, a, lo, hi, key)


@interpreted(set.add)
def _add(members: set[Any], value: Any) -> None:
    if value not in members:
        append(members, value)


@interpreted(set.update)
def _update(members: set[Any], values: Iterable[Any]) -> None:
    for value in values:
        _add(members, value)


@interpreted(set)
def _set(values: Iterable[Any]) -> set[Any]:
    members: set[Any] = set()
    _update(members, values)
    return members


@interpreted(set.__and__, set.intersection)
def _intersection(members: set[Any], others: Any) -> set[Any]:
    return {value for value in members if value in others}


@interpreted(set.__sub__, set.difference)
def _difference(members: set[Any], others: Any) -> set[Any]:
    return {value for value in members if value not in others}


@interpreted(set.__or__, set.union)
def _union(members: set[Any], others: Any) -> set[Any]:
    return set(itertools.chain(members, others))


@interpreted(sorted)
def _sorted(values: Iterable[Any], *, key: Any = None, reverse: Any = False) -> list[Any]:
    entries = list(in_any_order(values) if key is None else values)
    keys = entries if key is None else [key(entry) for entry in entries]
    return _arranged(entries, keys, True) if reverse else _arranged(entries, keys, False)


@interpreted(list.sort)
def _sort(values: list[Any], **options: Any) -> None:
    values[:] = _sorted(values, **options)


@special()
def _arranged(entries: list[Any], keys: list[Any], reverse: bool) -> Any:
    """In the order of their keys, which are numbers, words, or tuples of those. It is stable."""
    run = running()
    box, key_box = run.box(entries), run.box(keys)

    def of_length(count: int) -> list[Any]:
        places = np.arange(count)[:: -1 if reverse else 1]
        order = _order([lists.entry(key_box, int(at)) for at in places])
        indices = [(count - 1 - at if reverse else at) for at in order][:: -1 if reverse else 1]
        return lists.new_list([lists.entry(box, at if type(at) is Scalar else int(at)) for at in indices])

    count = lists.length(box)
    found = of_length(count) if type(count) is int else lists.by_value(count, of_length, 0, lists.most(box))
    if found is NotImplemented:
        raise Unrecordable(lists.VARYING_LENGTH)
    return found


def _order(keys: list[Any]) -> Any:
    outing = Outing()
    plain = [outing.plain(key) for key in keys]
    if outing.is_constant or len(keys) < 2:
        return sorted(range(len(keys)), key=plain.__getitem__)
    are_tuples = all(isinstance(key, tuple | list) and len(key) == len(plain[0]) for key in plain)
    order: Any = np.arange(len(keys))
    for column in reversed(list(zip(*plain, strict=True)) if are_tuples else [plain]):
        if all(type(value) is str for value in column):
            column = np.unique(column, return_inverse=True)[1].tolist()
        if all(map(is_number, column)):
            values = Symbol(view_of(list(column)))
            if not is_finite(values.view):  # Python's order then follows from the steps of its own sort
                running().unless_recorded(view_of(np.isnan(values).any()), "it sorts a NaN with Python's sort")
            ranks = np.argsort(values[order], kind="stable")
            order = ranks if type(order) is np.ndarray else order[ranks]
        elif not are_tuples or not all(map(_is_unordered, column)):
            raise Unrecordable("it sorts by something other than numbers, words, or tuples of those")
    return order


def _is_unordered(value: Any) -> bool:
    """Python would raise if it ever came to compare two such."""
    return isinstance(value, dict) or type(value).__lt__ is object.__lt__  # type: ignore[operator]
