"""ECMPDE."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint

from ._jade import JADE
from ._jde import JDE
from ._parts import adaptation as adapt
from ._parts.adaptation import Parameters
from ._parts.method import Method, number
from ._parts.selection import beats, duplicate, either, epsilon_now, relaxed, select, starting_epsilon, subset
from ._parts.step import Members, Shape, Step
from ._parts.strategies import best, mixed, pbest, plan

AS_JADE, AS_JDE, AS_EPSDE = range(3)
STRATEGIES = (*adapt.EPSDE_STRATEGIES, "current-to-pbest/1")


class State(NamedTuple):
    members: Members  # shuffled: two small groups, then the third with the reward group
    epsilon: Array  # at the start
    archive: Array
    means: Parameters  # JADE's
    carried: Parameters  # jDE's
    codes: Array  # EPSDE's
    rewarded: Array  # (runs, 1): the variant that has the reward group
    counts: Array  # (runs, 8): the pool of rule assignments; bit v set means that variant v uses the epsilon rule
    champion: Members  # (runs, 1): the best point so far


class Memo(NamedTuple):
    variant: Array  # (runs, members)
    assignment: Array  # (runs, 1)
    epsilon: Array  # (runs, members)
    used: Parameters


@dataclass(frozen=True, kw_only=True)
class ECMPDE(Method[State, Memo]):
    """JADE, jDE and EPSDE in groups, each under a drawn rule; the best earns a reward group (Wei et al. 2020).

    Parameters
    ----------
    share : Each variant's own group, as a share of the population. It has at least five members.
    """

    share: float = 0.1

    checks: ClassVar = {"share": number(0, 1 / 3)}
    size = 100
    fewest = 15
    generations = 4999

    def groups(self, n: int) -> tuple[int, int, int]:
        small = max(5, int(self.share * n))
        return small, small, n - 2 * small

    def footprint(self, shape: Shape) -> Footprint:
        return Footprint(kept=2 * shape.dim, peak=4 * shape.dim, scores=40)

    def init(self, sample: Members, step: Step) -> State:
        n = step.shape.size
        return State(
            members=subset(step, sample, step.permutation("shuffle", n)),
            epsilon=starting_epsilon(step, sample),
            archive=duplicate(step, sample.x),
            means=adapt.constant_parameters(step, 0.5, 0.5, 1),
            carried=adapt.constant_parameters(step, 0.5, 0.9, n),
            codes=adapt.epsde_codes(step, n),
            rewarded=step.integers("reward", 3, 1),
            counts=step.full(1.0, 8),
            champion=subset(step, sample, best(step, sample)),
        )

    def ask(self, state: State, step: Step) -> tuple[Array, Memo]:
        xp, n, sizes = step.xp, step.shape.size, self.groups(step.shape.size)
        tally = xp.cumulative_sum(state.counts, axis=1)
        passed = tally[:, :-1] <= step.uniform("assignment", 1) * tally[:, -1:]
        assignment = xp.sum(xp.astype(passed, xp.int64), axis=1, keepdims=True)
        variants = (state.rewarded + 1 + step.ops.arange(3)) % 3  # of the groups
        levels = step.real((assignment >> variants) & 1) * epsilon_now(step, state.epsilon)
        variant, epsilon = (_each_member(step, values, sizes) for values in (variants, levels))

        ranked = relaxed(step, state.members._replace(x=None), epsilon)
        groups = [_draws(step, ranked, variants[:, k : k + 1] == AS_JADE, k * sizes[0], sizes[k]) for k in range(3)]
        donors, leader = (xp.concat(parts, axis=-1) for parts in zip(*groups, strict=True))
        is_jade, is_jde, triples = variant == AS_JADE, variant == AS_JDE, adapt.epsde_triples(step, state.codes)
        which = xp.where(is_jade, len(STRATEGIES) - 1, xp.where(is_jde, STRATEGIES.index("rand/1"), triples.strategy))
        used = either(step, is_jde, adapt.jde_parameters(step, state.carried, JDE.tau), Parameters(*triples[1:]))
        used = either(step, is_jade, adapt.around(step, state.means, n), used)
        table = plan(step, mixed(step, STRATEGIES, which, donors, leader), *used)
        return step.trials(state.members.x, table, archive=state.archive), Memo(variant, assignment, epsilon, used)

    def tell(self, state: State, trials: Members, memo: Memo, step: Step) -> State:
        xp, n, small = step.xp, step.shape.size, self.groups(step.shape.size)[0]
        drop = _fitness_drop(step, state.members, trials, 3 * small)
        members, view, archive = select(step, state.members, trials, memo.epsilon, state.archive)
        won = view >= 0
        credit = xp.sum(xp.reshape(xp.where(won[:, : 3 * small], drop, 0.0), (-1, 3, small)), axis=2)  # eq. 23
        rewarded = (state.rewarded + 1 + xp.argmax(credit, axis=1)[:, None]) % 3  # eq. 24

        means = adapt.jade_means(step, state.means, memo.used, won & (memo.variant == AS_JADE), JADE.c)
        carried = either(step, won & (memo.variant == AS_JDE), memo.used, state.carried)
        codes = xp.where(~won & (memo.variant == AS_EPSDE), adapt.epsde_codes(step, n), state.codes)
        challenger = subset(step, trials, best(step, trials))
        improved = beats(challenger, state.champion)
        counts = state.counts + step.real(improved & (step.ops.arange(8) == memo.assignment))
        champion = either(step, improved, challenger, state.champion)
        members, carried, codes = subset(step, (members, carried, codes), step.permutation("shuffle", n))
        return State(members, state.epsilon, archive, means, carried, codes, rewarded, counts, champion)


def _each_member(step: Step, values: Array, sizes: tuple[int, ...]) -> Array:
    """(runs, members) from a value for each group."""
    xp, runs = step.xp, values.shape[0]
    return xp.concat([xp.broadcast_to(values[:, k : k + 1], (runs, size)) for k, size in enumerate(sizes)], axis=1)


def _draws(step: Step, members: Members, is_jade: Array, start: int, size: int) -> tuple[Array, Array]:
    """Four donors and a leader for each member of a group, from that group."""
    xp, n, span = step.xp, step.shape.size, slice(start, start + size)
    group = Members(None, members.f[:, span], members.violation[:, span])
    donors = start + step.donors(f"group {start}", size, 4)
    leader = xp.broadcast_to(start + best(step, group), (donors.shape[0], size))

    def as_jade() -> tuple[Array, Array]:
        stored = step.integers(f"archive {start}", 2 * n, size)  # half of the second donors are archived
        second = xp.where(is_jade & (stored >= n), stored, donors[:, 1, :])[:, None, :]
        good = xp.where(is_jade, start + pbest(step, group, JADE.p, f"pbest {start}"), leader)
        return xp.concat([donors[:, :1, :], second, donors[:, 2:, :]], axis=1), good

    return step.ops.when(is_jade, as_jade, (donors, leader))


def _fitness_drop(step: Step, parents: Members, children: Members, first: int) -> Array:
    """Eq. 19 of the `first` parents less that of their children, normalised over all of both."""
    xp, n = step.xp, step.shape.size
    pool = xp.concat([parents.f, children.f, parents.violation, children.violation], axis=1)
    pool = xp.reshape(pool, (-1, 2, 2, n))  # (runs, f or violation, parent or child, members)
    least = xp.min(pool, axis=(2, 3), keepdims=True)
    span = xp.max(xp.where(pool < inf, pool, least), axis=(2, 3), keepdims=True) - least
    counted = (span > 0) & (span < inf) & ((least[:, 1:, ...] == 0) | (step.ops.arange(2)[:, None, None] == 1))
    scaled = (pool[..., :first] - least) * xp.where(counted, 1 / span, 0.0)  # f counts only once something is feasible
    fitness = xp.sqrt(xp.sum(scaled * scaled, axis=1))
    fitness = xp.where(fitness < 2, fitness, 2.0)  # an improper point is worse than any other
    return fitness[:, 0, :] - fitness[:, 1, :]
