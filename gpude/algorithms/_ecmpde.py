"""ECMPDE."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, NamedTuple

from gpude_backends.records import Array
from gpude_backends.tree import tree_map

from . import _adaptation as adapt
from ._adaptation import Parameters, Triples
from ._jade import JADE
from ._jde import JDE
from ._method import Method, number
from ._selection import (
    beats,
    duplicate,
    either,
    epsilon_now,
    feasible_share,
    joined,
    normalised,
    relaxed,
    select,
    starting_epsilon,
    subset,
)  # fmt: skip
from ._step import Members, Shape, Step
from ._strategies import arrange, best, choose, pbest, plan

AS_JADE, AS_JDE, AS_EPSDE = range(3)


class State(NamedTuple):
    members: Members  # shuffled: two small groups, then the third with the reward group
    epsilon: Array  # at the start
    archive: Array
    means: Parameters  # JADE's
    carried: Parameters  # jDE's
    triples: Triples  # EPSDE's
    rewarded: Array  # (runs, 1): the variant that has the reward group
    counts: (
        Array  # (runs, 8): the pool of rule assignments; bit v set means that variant v uses the epsilon rule
    )
    champion: Members  # (runs, 1): the best point so far


class Memo(NamedTuple):
    variant: Array  # (runs, members)
    assignment: Array  # (runs, 1)
    epsilon: Array  # (runs, members)
    used: Parameters


@dataclass(frozen=True, kw_only=True)
class ECMPDE(Method):
    """JADE, jDE and EPSDE in groups, each under a drawn rule; the best earns a reward group (Wei et al. 2020).

    Parameters
    ----------
    share : Each variant's own group, as a share of the population. It has at least five members.
    """

    share: float = 0.1

    State = State
    checks: ClassVar = {"share": number(0, 1 / 3)}
    size = 100
    fewest = 15
    generations = 4999

    def footprint(self, shape: Shape) -> int:
        return 2 * super().footprint(shape) + 40 * shape.size

    def group(self, n: int) -> int:
        return max(5, int(self.share * n))

    def init(self, sample: Members, step: Step) -> Any:
        n = step.shape.size
        members = subset(step, sample, step.permutation("shuffle", n))
        return State(
            members, starting_epsilon(step, sample), duplicate(step, sample.x),
            adapt.constant_parameters(step, 0.5, 0.5, 1), adapt.constant_parameters(step, 0.5, 0.9, n),
            adapt.epsde_triples(step, n), step.integers("reward", 3, 1), step.full(1.0, 8),
            subset(step, sample, best(step, sample)),
        )  # fmt: skip

    def ask(self, state: Any, step: Step) -> tuple[Array, Memo]:
        xp, n, small = step.xp, step.shape.size, self.group(step.shape.size)
        edges = (0, small, 2 * small, n)
        block = step.ops.keep(
            ("block", n), lambda: xp.minimum(step.ops.arange(n) // small, step.ops.arange(3)[2:])
        )
        variant = xp.take((state.rewarded + 1 + step.ops.arange(3)) % 3, block, axis=1)
        tally = xp.cumulative_sum(state.counts, axis=1)
        passed = tally[:, :-1] <= step.uniform("assignment", 1) * tally[:, -1:]
        assignment = xp.sum(xp.astype(passed, xp.int64), axis=1, keepdims=True)
        epsilon = step.real((assignment >> variant) & 1) * epsilon_now(step, state.epsilon)

        ranked = relaxed(step, state.members, epsilon)
        groups = [_within_group(step, ranked, *edges[k : k + 2]) for k in range(3)]
        donors, leader, good = (xp.concat(parts, axis=-1) for parts in zip(*groups, strict=True))
        stored = step.integers("archive", 2 * n, n)  # JADE's last donor is from the archive half of the time
        jade_donors = xp.stack([donors[:, 0, :], xp.where(stored >= n, stored, donors[:, 1, :])], axis=1)
        is_jade, is_jde = variant == AS_JADE, variant == AS_JDE
        others = adapt.epsde_indices(
            step, xp.where(is_jde, 1, state.triples.strategy), donors, leader
        )  # 1 is rand/1
        index = choose(step, is_jade, arrange(step, "current-to-pbest/1", jade_donors, good), others)
        used = either(
            step, is_jde, adapt.jde_parameters(step, state.carried, JDE.tau), Parameters(*state.triples[1:])
        )
        used = either(step, is_jade, adapt.around(step, state.means, n), used)
        trials = step.trials(state.members.x, plan(step, index, *used), archive=state.archive)
        return trials, Memo(variant, assignment, epsilon, used)

    def tell(self, state: Any, trials: Members, memo: Memo, step: Step) -> Any:
        xp, n = step.xp, step.shape.size
        fitness = _fitness(step, joined(step, state.members._replace(x=None), trials._replace(x=None)))
        members, view, archive = select(step, state.members, trials, memo.epsilon, state.archive)
        won, small = view >= 0, self.group(n)
        drop = xp.where(won[:, : 3 * small], fitness[:, : 3 * small] - fitness[:, n : n + 3 * small], 0.0)
        block = xp.argmax(xp.sum(xp.reshape(drop, (-1, 3, small)), axis=2), axis=1)[:, None]  # eqs. 23 and 24

        means = adapt.jade_means(step, state.means, memo.used, won & (memo.variant == AS_JADE), JADE.c)
        carried = either(step, won & (memo.variant == AS_JDE), memo.used, state.carried)
        triples = either(step, ~won & (memo.variant == AS_EPSDE), adapt.epsde_triples(step, n), state.triples)
        challenger = subset(step, trials, best(step, trials))
        improved = beats(challenger, state.champion)
        counts = state.counts + step.real(improved & (step.ops.arange(8) == memo.assignment))
        members, carried, triples = subset(step, (members, carried, triples), step.permutation("shuffle", n))
        return State(
            members, state.epsilon, archive, means, carried, triples, (state.rewarded + 1 + block) % 3, counts,
            either(step, improved, challenger, state.champion),
        )  # fmt: skip


def _within_group(step: Step, members: Members, start: int, stop: int) -> tuple[Array, Array, Array]:
    """For members `start` to `stop`: four donors, the best and one of the p best, all from among them."""
    group = tree_map(lambda array: array[:, start:stop, ...], members)
    donors = step.donors(f"group {start}", stop - start, 4)
    leader = step.full(start, stop - start) + best(step, group)
    return start + donors, leader, start + pbest(step, group, JADE.p, f"pbest {start}")


def _fitness(step: Step, pool: Members) -> Array:
    """Eq. 19. An improper point gets 2, which is more than any other."""
    xp, proper, share = step.xp, pool.violation < inf, feasible_share(step, pool)
    f, violation = normalised(step, pool.f, proper & (share > 0)), normalised(step, pool.violation, proper)
    return xp.where(proper, xp.sqrt(f * f + violation * violation), 2.0)
