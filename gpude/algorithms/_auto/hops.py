"""Small changes to a point, each of the kind that suits its variable."""

from __future__ import annotations

from gpude_backends.records import Array
from gpude_problems.arrangements import Arrangement

from .._parts.step import Step

NUDGE = 1.2  # levels: two times in three, an ordered discrete variable then lands on another
LONGEST_MOVED = 3  # entries of a permutation that move as a block, as in Or-opt


def hops(step: Step, x: Array, each: int, label: str = "", discrete_only: bool = False) -> Array:
    """(runs, k * each, D): `each` copies of every point of `x` (runs, k, D), with a variable or two changed.

    An ordered discrete one moves a level or so, a category and a continuous one go anywhere, a permutation has a
    swap, a move, a reversal or a cycle of three, and a subset exchanges a member.
    """
    xp, (lower, upper), dim, setting = step.xp, step.box, step.shape.dim, step.setting
    rows = x.shape[1] * each
    x = xp.take(canonical(step, x), step.ops.arange(rows) // each, axis=1)  # equal keys could not change places
    eligible = (lower < upper) & (setting.discrete | setting.arranged | (not discrete_only))
    lots = xp.where(eligible, step.uniform(f"{label}hop", rows, dim), -1.0)
    chosen = step.ops.arange(dim) == xp.argmax(lots, axis=2)[:, :, None]
    changed = chosen | (eligible & ~setting.arranged & (step.uniform(f"{label}also", rows, dim) < 1 / dim))
    nudged = xp.minimum(xp.maximum(x + NUDGE * step.normal(f"{label}nudge", rows, dim), lower), upper)
    anywhere = step.scatter(f"{label}elsewhere", rows)
    moved = xp.where(changed, xp.where(setting.discrete & ~setting.unordered, nudged, anywhere), x)
    for group in step.shape.arrangements:
        own, rearrange = x[:, :, group.start : group.stop], _permuted if group.is_permutation else _exchanged
        is_chosen = xp.any(chosen[:, :, group.start : group.stop], axis=2, keepdims=True)
        moved = _with(
            step, moved, group, xp.where(is_chosen, rearrange(step, group, own, f"{label}{group.start}"), own)
        )
    return moved


def canonical(step: Step, x: Array) -> Array:
    """Points (runs, k, D), with the same coordinates for the same permutation or subset."""
    for group in step.shape.arrangements:
        x = _with(step, x, group, group.coordinates(step.xp, group.values(step.xp, x[:, :, group.start : group.stop])))
    return x


def _with(step: Step, x: Array, group: Arrangement, own: Array) -> Array:
    before = [x[:, :, : group.start]] if group.start else []
    after = [x[:, :, group.stop :]] if group.stop < step.shape.dim else []
    return step.xp.concat([*before, own, *after], axis=2)


def _permuted(step: Step, group: Arrangement, keys: Array, label: str) -> Array:
    xp, (runs, rows, n) = step.xp, keys.shape
    place, kind = step.ops.arange(n), step.integers(f"{label} kind", 4, rows, 1)
    a = step.integers(f"{label} a", n, rows, 1)
    b = (a + 1 + step.integers(f"{label} b", max(1, n - 1), rows, 1)) % n
    c = step.integers(f"{label} c", n, rows, 1)
    first, last = xp.minimum(a, b), xp.maximum(a, b)
    inside = (place >= first) & (place <= last)
    swapped = xp.where(place == a, b, xp.where(place == b, a, place))
    cycled = xp.where(swapped == b, c, xp.where(swapped == c, b, swapped))
    by = (1 + c % LONGEST_MOVED) * xp.where(a < b, 1, -xp.ones_like(a))
    moved = xp.where(inside, first + (place - first + by) % (last - first + 1), place)
    reversed_ = xp.where(inside, first + last - place, place)
    source = xp.where(kind == 0, swapped, xp.where(kind == 1, cycled, xp.where(kind == 2, moved, reversed_)))
    return step.ops.take(xp.reshape(keys, (runs, rows * n)), (step.ops.arange(rows) * n)[:, None] + source)


def _exchanged(step: Step, group: Arrangement, digits: Array, label: str) -> Array:
    xp, ops, (_, rows, k) = step.xp, step.ops, digits.shape
    if k == group.n:
        return digits
    members = digits - 0.5 + step.real(ops.arange(k))  # since they are canonical
    outsider = step.real(step.integers(f"{label} in", group.n - k, rows, 1))  # counted among those left out
    outsider = outsider + xp.sum(step.real(members - step.real(ops.arange(k)) <= outsider), axis=2, keepdims=True)
    leaving = ops.arange(k) == step.integers(f"{label} out", k, rows, 1)
    return group.coordinates(xp, xp.sort(xp.where(leaving, outsider, members), axis=2))
