"""Small changes to a point, each of the kind that suits its variable."""

from __future__ import annotations

from gpude_backends.records import Array
from gpude_problems.arrangements import Arrangement

from .._parts.step import Step

NUDGE = 1.2  # levels: two times in three, an ordered discrete variable then lands on another
LONGEST_MOVED = 3  # entries of a permutation that move as a block, as in Or-opt


def hops(step: Step, x: Array, rows: int, label: str = "", discrete_only: bool = False) -> Array:
    """(runs, rows, D): copies of `x` (runs, 1, D) with a variable or two changed.

    An ordered discrete one moves a level or so, a category and a continuous one go anywhere, a permutation has a
    swap, a move, a reversal or a cycle of three, and a subset exchanges a member.
    """
    xp, (lower, upper), dim, setting = step.xp, step.box, step.shape.dim, step.setting
    eligible = (lower < upper) & (setting.discrete | setting.arranged | (not discrete_only))
    lots = xp.where(eligible, step.uniform(f"{label}hop", rows, dim), -1.0)
    chosen = step.ops.arange(dim) == xp.argmax(lots, axis=2)[:, :, None]
    changed = chosen | (eligible & ~setting.arranged & (step.uniform(f"{label}also", rows, dim) < 1 / dim))
    nudged = xp.minimum(xp.maximum(x + NUDGE * step.normal(f"{label}nudge", rows, dim), lower), upper)
    anywhere = step.scatter(f"{label}elsewhere", rows)
    moved = xp.where(changed, xp.where(setting.discrete & ~setting.unordered, nudged, anywhere), x)
    for group in step.shape.arrangements:
        own, span = x[:, 0, group.start : group.stop], slice(group.start, group.stop)
        rearranged = (_permuted if group.is_permutation else _exchanged)(
            step, group, own, rows, f"{label}{group.start}"
        )
        inner = xp.where(xp.any(chosen[:, :, span], axis=2, keepdims=True), rearranged, own[:, None, :])
        before = [moved[:, :, : group.start]] if group.start else []
        after = [moved[:, :, group.stop :]] if group.stop < dim else []
        moved = xp.concat([*before, inner, *after], axis=2)
    return moved


def _permuted(step: Step, group: Arrangement, keys: Array, rows: int, label: str) -> Array:
    xp, n = step.xp, group.n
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
    spread = group.coordinates(xp, group.values(xp, keys))  # equal keys could not change places
    return step.ops.take(spread, source)


def _exchanged(step: Step, group: Arrangement, digits: Array, rows: int, label: str) -> Array:
    xp, ops, k = step.xp, step.ops, group.stop - group.start
    members = group.values(xp, digits)[:, None, :]
    if k == group.n:
        return digits[:, None, :] + step.full(0.0, rows, 1)
    outsider = step.real(step.integers(f"{label} in", group.n - k, rows, 1))  # counted among those left out
    outsider = outsider + xp.sum(step.real(members - step.real(ops.arange(k)) <= outsider), axis=2, keepdims=True)
    leaving = ops.arange(k) == step.integers(f"{label} out", k, rows, 1)
    return group.coordinates(xp, xp.sort(xp.where(leaving, outsider, members), axis=2))
