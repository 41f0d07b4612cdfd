"""What searches of `auto` tell each other when they meet. The runs of a batch are the islands.

Only feasible points are shared, since each island weighs violations by its own first sample.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from gpude_backends.records import Array
from gpude_backends.tree import tree_map

from .._parts.selection import beats, either
from .._parts.step import Members, Step
from .archive import Archive, merged
from .evidence import joint_verdict
from .findings import Findings

OFFERED = 20  # entries: all of a default population's archive


class Pool(NamedTuple):
    """The best of all islands, as of one run. An f of inf stands for no point."""

    elite: Members  # (1, 1)
    archive: Archive  # (1, OFFERED)


def offer(found: Findings) -> Findings:
    """Its size does not depend on the population's."""
    return found._replace(archive=tree_map(lambda array: array[:, :OFFERED, ...], found.archive))


def _if_feasible(step: Step, points: Members) -> Members:
    return Members(points.x, *(step.xp.where(points.violation == 0, array, inf) for array in points[1:]))


def _some(pools: Pool, span: slice) -> Pool:
    return tree_map(lambda array: array[span, ...], pools)


def pooled(step: Step, offers: Findings) -> Pool:
    """Halves are merged until one is left, so the cost grows with the number of islands and not with its square."""
    entries, settled = offers.archive
    archive = Archive(_if_feasible(step, entries), settled & (entries.violation == 0))
    pools = Pool(_if_feasible(step, offers.elite), archive)
    while (count := pools.elite.f.shape[0]) > 1:
        half = (count + 1) // 2  # of an odd number, the middle one is in both
        first, second = _some(pools, slice(0, half)), _some(pools, slice(count - half, count))
        elite = either(step, beats(second.elite, first.elite), second.elite, first.elite)
        pools = Pool(elite, merged(step, first.archive, second.archive))
    return pools


def _for_each(step: Step, pool: Pool, found: Findings) -> Pool:
    islands = found.elite.f.shape[0]
    return tree_map(lambda array: step.xp.broadcast_to(array, (islands, *array.shape[1:])), pool)


def _best_known(step: Step, found: Findings, pool: Pool) -> Members:
    elite = _for_each(step, pool, found).elite
    return either(step, beats(elite, found.elite), elite, found.elite)


def verdict(step: Step, offers: Findings, pool: Pool) -> Array:
    """(1, 2), as `Evidence.verdict`."""
    return joint_verdict(step, offers.evidence, _best_known(step, offers, pool))


def after_meeting(step: Step, found: Findings, pool: Pool) -> Findings:
    archive = merged(step, found.archive, _for_each(step, pool, found).archive)
    return found._replace(elite=_best_known(step, found, pool), archive=archive)
