"""ECMPDE's points as the first release chose them. Its checkpoints do not hold those that had been handed out."""

from __future__ import annotations

from gpude_backends.records import Array

from ._ecmpde import AS_JADE, AS_JDE, ECMPDE, State, drawn_assignment, each_member
from ._jade import JADE
from ._jde import JDE
from ._parts import adaptation as adapt
from ._parts.adaptation import Parameters
from ._parts.selection import either, epsilon_now, relaxed
from ._parts.step import Members, Step
from ._parts.strategies import best, mixed, pbest, plan

STRATEGIES = (*adapt.EPSDE_STRATEGIES, "current-to-pbest/1")


def asked_points(step: Step, method: ECMPDE, state: State) -> Array:
    """There were three groups, and the winner's came last and held the reward group."""
    xp, n, (small, rest) = step.xp, step.shape.size, method.groups(step.shape.size)
    variants, sizes = (state.rewarded + 1 + step.ops.arange(3)) % 3, (small, small, small + rest)
    levels = step.real((drawn_assignment(step, state.counts) >> variants) & 1) * epsilon_now(step, state.epsilon)
    variant, ranked = each_member(step, variants, sizes), relaxed(step, state.members, each_member(step, levels, sizes))
    groups = [_draws(step, ranked, variants[:, k : k + 1] == AS_JADE, k * small, sizes[k]) for k in range(3)]
    donors, leader = (xp.concat(parts, axis=-1) for parts in zip(*groups, strict=True))
    is_jade, is_jde, triples = variant == AS_JADE, variant == AS_JDE, adapt.epsde_triples(step, state.codes)
    which = xp.where(is_jade, len(STRATEGIES) - 1, xp.where(is_jde, STRATEGIES.index("rand/1"), triples.strategy))
    used = either(step, is_jde, adapt.jde_parameters(step, state.carried, JDE.tau), Parameters(*triples[1:]))
    used = either(step, is_jade, adapt.around(step, state.means, n), used)
    table = plan(step, mixed(step, STRATEGIES, which, donors, leader), *used)
    return step.trials(state.members.x, table, archive=state.archive)


def _draws(step: Step, members: Members, is_jade: Array, start: int, size: int) -> tuple[Array, Array]:
    """Four donors and a leader for each member of a group."""
    xp, n, span = step.xp, step.shape.size, slice(start, start + size)
    group = Members(None, members.f[:, span], members.violation[:, span])
    donors, stored = start + step.donors(f"group {start}", size, 4), step.integers(f"archive {start}", 2 * n, size)
    second = xp.where(is_jade & (stored >= n), stored, donors[:, 1, :])[:, None, :]
    leader = start + xp.where(is_jade, pbest(step, group, JADE.p, f"pbest {start}"), best(step, group))
    return xp.concat([donors[:, :1, :], second, donors[:, 2:, :]], axis=1), leader
