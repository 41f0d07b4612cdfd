"""Mutation strategies, as tables of indices and weights for the one operation that makes trials."""

from __future__ import annotations

import numpy as np

from gpude_backends.records import Array, Plan

from .step import Members, Step

# base, then (plus, minus) of each difference. A digit is a random donor, c the current member, b the leader.
STRATEGIES = {
    "rand/1": "012",
    "rand/2": "01234",
    "best/1": "b01",
    "best/2": "b0123",
    "rand-to-best/1": "0b012",
    "current-to-rand/1": "c0c12",
    "current-to-best/1": "cbc01",
    "current-to-pbest/1": "cbc01",
}


def donors_needed(strategy: str) -> int:
    return len(set(STRATEGIES[strategy]) - {"b", "c"})


def indices(
    step: Step, strategy: str, n: int, leader: Array | None = None, terms: int = 0, archive: bool = False
) -> Array:
    """(runs, 1, slots, members), from fresh donors and a `leader` (runs, members or 1).

    A strategy with fewer than `terms` differences gets null ones, so that it can share a table.
    With `archive`, the last donor may also be one of n archived rows.
    """
    return laid_out(step, strategy, step.donors(strategy, n, donors_needed(strategy), n * archive), leader, terms)


def laid_out(step: Step, strategy: str, donors: Array, leader: Array | None = None, terms: int = 0) -> Array:
    """As `indices`, on given `donors` (runs, k, members)."""
    xp, pattern, (runs, _, n) = step.xp, STRATEGIES[strategy].ljust(1 + 2 * terms, "c"), donors.shape
    donors = donors[:, None, :, :]
    if pattern.isdigit():
        return donors
    own = step.ops.keep(("own", runs, n), lambda: xp.broadcast_to(step.ops.arange(n), (runs, 1, 1, n)))
    rows = {"c": own, "b": None if leader is None else xp.broadcast_to(leader[:, None, None, :], own.shape)}
    return xp.concat([donors[:, :, int(s) : int(s) + 1, :] if s.isdigit() else rows[s] for s in pattern], axis=2)


def mixed(step: Step, strategies: tuple[str, ...], which: Array, donors: Array, leader: Array) -> Array:
    """As `laid_out`, where member i follows ``strategies[which[run, i]]``."""
    xp, ops, (runs, count, n) = step.xp, step.ops, donors.shape
    symbols = "01234"[:count] + "bc"
    offsets = [[n * symbols.index(STRATEGIES[name].ljust(5, "c")[slot]) for name in strategies] for slot in range(5)]
    table = ops.keep((strategies, count, n), lambda: ops.to_device(np.array(offsets, np.int64)))
    rows = [xp.broadcast_to(row, (runs, n))[:, None, :] for row in (leader, ops.arange(n))]
    sources = xp.reshape(xp.concat([donors, *rows], axis=1), (runs, -1))
    chosen = xp.reshape(xp.take(table, xp.reshape(which, (-1,)), axis=1), (5, runs, n))
    return ops.take(sources, xp.permute_dims(chosen + ops.arange(n), (1, 0, 2)))[:, None, :, :]


def plan(step: Step, index: Array, F: float | Array, CR: float | Array) -> Plan:
    """F and CR are numbers, or arrays (runs, members) or (runs, views, members) that broadcast."""
    if isinstance(F, float):
        weight = step.ops.constant(F, 4)
    else:
        weight = F[:, None, None, :] if F.ndim == 2 else F[:, :, None, :]
    if isinstance(CR, float):
        return Plan(index, weight, step.ops.constant(CR, 3))
    return Plan(index, weight, CR[:, None, :] if CR.ndim == 2 else CR)


def best(step: Step, members: Members) -> Array:
    """(runs, 1)"""
    return step.ops.find_best(members.f, members.violation).row[:, None]


def pbest(step: Step, members: Members, share: float, label: str = "pbest") -> Array:
    """(runs, members): for each, a random one of the best `share`, which is at least two members."""
    n = members.f.shape[1]
    leaders = max(2, round(share * n))
    return step.ops.take(step.ops.order(members.f, members.violation, keep=leaders), step.integers(label, leaders, n))
