"""Mutation strategies, as tables of indices and weights for the one operation that makes trials."""

from __future__ import annotations

from gpude_backends.records import Array, Plan

from ._step import Members, Step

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


def arrange(step: Step, strategy: str, donors: Array, leader: Array | None = None, terms: int = 0) -> Array:
    """(runs, 1, slots, members) from `donors` (runs, k, members) and a `leader` (runs, members or 1).

    A strategy with fewer than `terms` differences gets null ones, so that it can share a table.
    """
    xp, pattern = step.xp, STRATEGIES[strategy].ljust(1 + 2 * terms, "c")
    runs, count, n = donors.shape
    if pattern.isdigit() and len(pattern) == count:
        return donors[:, None, :, :]
    own = step.ops.keep(("own", runs, n), lambda: xp.broadcast_to(step.ops.arange(n), (runs, 1, 1, n)))
    rows = {"c": own, "b": None if leader is None else xp.broadcast_to(leader[:, None, None, :], own.shape)}
    return xp.concat(
        [donors[:, None, int(s) : int(s) + 1, :] if s.isdigit() else rows[s] for s in pattern], axis=2
    )


def indices(
    step: Step, strategy: str, n: int, leader: Array | None = None, terms: int = 0, archive: bool = False
) -> Array:
    """`arrange`, with freshly drawn donors. With `archive`, the last donor may come from one of n rows."""
    return arrange(
        step, strategy, step.donors(strategy, n, donors_needed(strategy), n * archive), leader, terms
    )


def choose(step: Step, condition: Array, first: Array, second: Array) -> Array:
    """Member by member, the `first` indices where `condition` (runs, members) holds."""
    return step.xp.where(condition[:, None, None, :], first, second)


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
    return step.ops.survey(members.f, members.violation).best[:, None]


def pbest(step: Step, members: Members, share: float, label: str = "pbest") -> Array:
    """(runs, members): for each, a random one of the best `share`, which is at least two members."""
    n = members.f.shape[1]
    ranked = step.ops.order(members.f, members.violation)
    return step.ops.take(ranked, step.integers(label, max(2, round(share * n)), n))
