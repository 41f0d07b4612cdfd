"""The distinct places at which searches have ended, best first. New searches start from them.

An entry is `settled`, as a local optimum, once a second search has closed in on its very point: one alone may have
stuck on a valley's floor. Only another end at that point displaces it. Any other entry stands for its neighbourhood, so
that many rough ends in one basin do not crowd out the other basins.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.selection import beats, either, joined, subset
from .._parts.step import Members, Step
from .evidence import BASIN, next_to, within
from .hops import canonical
from .regions import surroundings

NEIGHBOURHOOD = 0.08  # of the surroundings, as a root mean square over the variables
MOST_CHECKED = 8  # entries that are worth a search of their own. Others are settled if one happens to end there.
MOST_ADMITTED = 8  # in one step, which costs that many distances an entry. Further ends are worse than these.


class Archive(NamedTuple):
    entries: Members  # (runs, size); f is inf where there is none yet
    settled: Array  # (runs, size)


def empty(step: Step, point: Array, size: int) -> Archive:
    """`point` (runs, 1, D) fills the places, so that each holds a point of the box."""
    entries = Members(point + step.full(0.0, size, 1), step.full(inf, size), step.full(inf, size))
    return Archive(entries, step.full(0, size) > 0)


def _nearness(step: Step, new: Array, every: Array) -> tuple[Array, Array]:
    """Each (runs, new, every): whether two points count as the same, and whether as neighbours."""
    xp, setting, reach = step.xp, step.setting, surroundings(step, new)[:, :, None, :]
    a, b = new[:, :, None, :], every[:, None, :, :]
    apart = xp.where(reach > 0, xp.abs(a - b) / reach, 0.0)
    same = apart <= BASIN
    if step.shape.continuous < step.shape.dim:
        same = xp.where(setting.discrete, xp.floor(a) == xp.floor(b), xp.where(setting.arranged, a == b, same))
        apart = xp.where(setting.unordered, xp.where(same, 0.0, xp.full_like(apart, inf)), apart)
    return xp.all(same, axis=3), xp.sum(apart * apart, axis=3) <= step.shape.dim * NEIGHBOURHOOD**2


def admitted(step: Step, archive: Archive, ends: Members, ended: Array, closed_in: Array) -> Archive:
    """With those `ends` (runs, k) that have `ended`. A run that has stopped keeps its archive.

    A search has `closed_in` if it came to rest by itself, from a start of its own.
    """
    xp, ended = step.xp, ended & step.running
    new = Archive(Members(ends.x, *(xp.where(ended, array, inf) for array in ends[1:])), closed_in & ended)
    if ended.shape[1] > MOST_ADMITTED:
        new = subset(step, new, step.ops.order(new.entries.f, new.entries.violation)[:, :MOST_ADMITTED])
    new = new._replace(entries=new.entries._replace(x=canonical(step, new.entries.x)))
    return either(step, xp.any(ended, axis=1), _thinned(step, archive, new, are_ends=True), archive)


def merged(step: Step, archive: Archive, other: Archive) -> Archive:
    """With the entries of an `other` one. Those may be copies of its own, so they settle nothing."""
    return _thinned(step, archive, other, are_ends=False)


def _thinned(step: Step, archive: Archive, new: Archive, are_ends: bool) -> Archive:
    """The best distinct entries of both. If the `new` ones `are_ends`, `settled` says only that they closed in."""
    xp, ops, size, pool = step.xp, step.ops, archive.settled.shape[1], joined(step, archive, new)
    (x, f, violation), place, shown = pool.entries, ops.arange(pool.settled.shape[1]), pool.settled
    same, near = _nearness(step, new.entries.x, x)
    ours = Members(None, f[:, size:, None], violation[:, size:, None])
    theirs = Members(None, f[:, None, :], violation[:, None, :])
    rivals = (ours.f < inf) & (theirs.f < inf) & (place[size:, None] != place)
    wins = beats(ours, theirs) | (~beats(theirs, ours) & (place[size:, None] < place))

    def either_way(for_theirs: Array, for_ours: Array) -> Array:
        """(runs, pool): whether an entry has any such rival."""
        column = xp.any(rivals & for_theirs, axis=1)
        return xp.concat([column[:, :size], column[:, size:] | xp.any(rivals & for_ours, axis=2)], axis=1)

    if are_ends:
        repeats = rivals & new.settled[:, :, None] & next_to(step, new.entries.x[:, :, None, :], x[:, None, :, :])
        shown = xp.concat([archive.settled, xp.any(repeats, axis=2)], axis=1)
    shown = shown | either_way(same & shown[:, size:, None], same & shown[:, None, :])
    gone = either_way(wins & (same | (near & ~shown[:, None, :])), ~wins & (same | (near & ~shown[:, size:, None])))
    f, violation = xp.where(gone, inf, f), xp.where(gone, inf, violation)
    return subset(step, Archive(Members(x, f, violation), shown & (f < inf)), ops.order(f, violation)[:, :size])


def awaits_second_search(step: Step, archive: Archive, x: Array) -> Array:
    """(runs, k): whether points `x` are among the best entries, and not yet settled."""
    is_entry = next_to(step, canonical(step, x)[:, :, None, :], archive.entries.x[:, None, :MOST_CHECKED, :])
    return step.xp.any(is_entry & ~archive.settled[:, None, :MOST_CHECKED], axis=2)


def drawn(step: Step, archive: Archive, elite: Members, label: str, rows: int) -> Array:
    """(runs, rows, D): entries, with ranks that are log-uniform. The first is the `elite`, which may be newer."""
    xp, entries = step.xp, archive.entries
    count = xp.sum(step.real(entries.f < inf), axis=1, keepdims=True)
    rank = xp.floor(xp.exp(step.uniform(label, rows) * xp.log(count + 1))) - 1
    rank = xp.astype(xp.where((rank > 0) & (rank < count), rank, 0.0), xp.int64)
    return either(step, rank == 0, elite.x, step.ops.take(entries.x, rank))


def others(step: Step, archive: Archive, elite: Members) -> Members:
    """The local optima beside the `elite`. Every other entry has an f of inf."""
    x, f, violation = archive.entries
    is_other = archive.settled & (violation == 0) & ~within(step, x, canonical(step, elite.x), BASIN)
    return Members(x, step.xp.where(is_other, f, inf), violation)
