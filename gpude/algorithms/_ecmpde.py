"""ECMPDE."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint
from gpude_backends.tree import tree_map

from ._jade import JADE
from ._jde import JDE
from ._parts import adaptation as adapt
from ._parts.adaptation import Parameters
from ._parts.method import Method, number
from ._parts.selection import beats, duplicate, either, epsilon_now, relaxed, select, starting_epsilon, subset
from ._parts.step import Members, Shape, Step
from ._parts.strategies import best, laid_out, mixed, pbest, plan

AS_JADE, AS_JDE, AS_EPSDE = range(3)
FEWEST = 5  # members of a group: best/2 takes four donors


class State(NamedTuple):
    members: Members  # shuffled: a small group for each variant, then the reward group
    epsilon: Array  # at the start
    archive: Array  # each member's last forebear that a trial of JADE beat
    means: Parameters  # JADE's
    carried: Parameters  # jDE's
    codes: Array  # EPSDE's
    rewarded: Array  # (runs, 1): the variant that has the reward group, plus 3 if it won under the epsilon rule
    counts: Array  # (runs, 8): the pool of rule assignments; bit v set means that variant v uses the epsilon rule
    champion: Members  # (runs, 1): the best point so far


class Memo(NamedTuple):
    variant: Array  # (runs, members)
    assignment: Array  # (runs, 1)
    epsilon: Array  # (runs, members)
    used: Parameters


class Group(NamedTuple):
    number: int
    start: int
    size: int
    epsilon: Array  # (runs, 1)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def label(self) -> str:
        """Added to those of its draws."""
        return f" of group {self.number}"


class Moves(NamedTuple):
    """Of a group's members, along the last axis."""

    slots: Array  # as `Plan.index`
    used: Parameters


@dataclass(frozen=True, kw_only=True)
class ECMPDE(Method[State, Memo | None]):
    """JADE, jDE and EPSDE in groups, each under a drawn rule; the best pair earns a reward group (Wei et al. 2020).

    Parameters
    ----------
    share : Each variant's own group, as a share of the population. It has at least five members.
    """

    share: float = 0.1

    checks: ClassVar = {"share": number(0, 1 / 3)}
    size = 100
    fewest = 3 * FEWEST
    generations = 4999

    def groups(self, n: int) -> tuple[int, int]:
        """The size of each variant's own group, and of the reward group."""
        small = max(FEWEST, int(self.share * n))
        return small, n - 3 * small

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
        xp, ops, (small, rest) = step.xp, step.ops, self.groups(step.shape.size)
        assignment, winner = drawn_assignment(step, state.counts), state.rewarded % 3
        is_relaxed = xp.concat([(assignment >> ops.arange(3)) & 1, state.rewarded // 3], axis=1)
        levels = step.real(is_relaxed) * epsilon_now(step, state.epsilon)  # of the groups

        def moves(variant: int, group: int, start: int, size: int) -> Moves:
            return VARIANTS[variant](step, state, Group(group, start, size, levels[:, group : group + 1]))

        parts = [moves(variant, variant, variant * small, small) for variant in range(3)]
        if rest:
            size = max(rest, FEWEST)  # a smaller group borrows donors from the one before it
            reward = moves(AS_JDE, 3, step.shape.size - size, size)
            for variant in (AS_JADE, AS_EPSDE):
                reward = _where(
                    step, winner == variant, partial(moves, variant, 3, step.shape.size - size, size), reward
                )
            parts.append(tree_map(lambda array: array[..., size - rest :], reward))
        index, used = tree_map(lambda *arrays: xp.concat(arrays, axis=-1), *parts)
        variants, sizes = xp.concat([step.full(0, 1) + ops.arange(3), winner], axis=1), (small, small, small, rest)
        memo = Memo(each_member(step, variants, sizes), assignment, each_member(step, levels, sizes), used)
        return step.trials(state.members.x, plan(step, index, *used), archive=state.archive), memo

    def tell(self, state: State, trials: Members, memo: Memo | None, step: Step) -> State:
        """`memo` is None for points that an earlier release chose."""
        if memo is None:
            return state._replace(members=select(step, state.members, trials)[0])
        xp, n, small = step.xp, step.shape.size, self.groups(step.shape.size)[0]
        drop, is_jade = _fitness_drop(step, state.members, trials, 3 * small), memo.variant == AS_JADE
        members, view, archive = select(step, state.members, trials, memo.epsilon, state.archive, archived=is_jade)
        won = view >= 0
        credit = xp.sum(xp.reshape(xp.where(won[:, : 3 * small], drop, 0.0), (-1, 3, small)), axis=2)  # eq. 23
        turn = (state.rewarded + 1 + step.ops.arange(3)) % 3  # so that at a tie the reward moves on
        winner = step.ops.take(turn, xp.argmax(step.ops.take(credit, turn), axis=1)[:, None])  # eq. 24
        rewarded = winner + 3 * ((memo.assignment >> winner) & 1)

        means = adapt.jade_means(step, state.means, memo.used, won & is_jade, JADE.c)
        carried = either(step, won & (memo.variant == AS_JDE), memo.used, state.carried)
        codes = xp.where(~won & (memo.variant == AS_EPSDE), adapt.epsde_codes(step, n), state.codes)
        challenger = subset(step, trials, best(step, trials))
        improved = beats(challenger, state.champion)
        counts = state.counts + step.real(improved & (step.ops.arange(8) == memo.assignment))
        champion = either(step, improved, challenger, state.champion)
        own = members, archive, carried, codes
        members, archive, carried, codes = subset(step, own, step.permutation("shuffle", n))
        return State(members, state.epsilon, archive, means, carried, codes, rewarded, counts, champion)


def drawn_assignment(step: Step, counts: Array) -> Array:
    xp = step.xp
    tally = xp.cumulative_sum(counts, axis=1)
    passed = tally[:, :-1] <= step.uniform("assignment", 1) * tally[:, -1:]
    return xp.sum(xp.astype(passed, xp.int64), axis=1, keepdims=True)


def each_member(step: Step, values: Array, sizes: tuple[int, ...]) -> Array:
    """(runs, members) from a value for each group."""
    xp, runs = step.xp, values.shape[0]
    return xp.concat([xp.broadcast_to(values[:, k : k + 1], (runs, n)) for k, n in enumerate(sizes) if n], axis=1)


def _where(step: Step, condition: Array, first: Callable[[], Moves], second: Moves) -> Moves:
    return step.ops.when(condition, lambda: either(step, condition[:, 0], first(), second), second)


def _ranked(step: Step, state: State, group: Group) -> Members:
    _, f, violation = state.members
    return relaxed(step, Members(None, f[:, group.span], violation[:, group.span]), group.epsilon)


def _as_jade(step: Step, state: State, group: Group) -> Moves:
    xp, n, size, label = step.xp, step.shape.size, group.size, group.label
    leader = pbest(step, _ranked(step, state, group), JADE.p, f"pbest{label}")
    index = group.start + laid_out(step, "current-to-pbest/1", step.donors(f"JADE{label}", size, 2), leader)
    stored = step.integers(f"archive{label}", 2 * n, 1, 1, size)  # half of the last donors are archived
    index = xp.concat([index[:, :, :4, :], xp.where(stored >= n, stored, index[:, :, 4:, :])], axis=2)
    return Moves(index, adapt.around(step, state.means, size, label))


def _as_jde(step: Step, state: State, group: Group) -> Moves:
    index = laid_out(step, "rand/1", step.donors(f"jDE{group.label}", group.size, 3), terms=2)
    carried = Parameters(*(array[:, group.span] for array in state.carried))
    return Moves(group.start + index, adapt.jde_parameters(step, carried, JDE.tau, group.label))


def _as_epsde(step: Step, state: State, group: Group) -> Moves:
    strategy, F, CR = adapt.epsde_triples(step, state.codes[:, group.span])
    donors, leader = step.donors(f"EPSDE{group.label}", group.size, 4), best(step, _ranked(step, state, group))
    return Moves(group.start + mixed(step, adapt.EPSDE_STRATEGIES, strategy, donors, leader), Parameters(F, CR))


VARIANTS = _as_jade, _as_jde, _as_epsde


def _fitness_drop(step: Step, parents: Members, children: Members, first: int) -> Array:
    """Eq. 19 of the `first` parents less that of their children, normalised over all of both."""
    xp, n = step.xp, step.shape.size
    pool = xp.concat([parents.f, children.f, parents.violation, children.violation], axis=1)
    pool = xp.reshape(pool, (-1, 2, 2, n))  # (runs, f or violation, parent or child, members)
    least = xp.min(pool, axis=(2, 3), keepdims=True)
    span = xp.max(xp.where(pool < inf, pool, -inf), axis=(2, 3), keepdims=True) - least
    counted = (span > 0) & (span < inf) & ((least[:, 1:, ...] == 0) | (step.ops.arange(2)[:, None, None] == 1))
    scaled = (pool[..., :first] - least) * xp.where(counted, 1 / span, 0.0)  # f counts only once something is feasible
    fitness = xp.sqrt(xp.sum(scaled * scaled, axis=1))
    fitness = xp.where(fitness < 2, fitness, 2.0)  # an improper point is worse than any other
    return fitness[:, 0, :] - fitness[:, 1, :]
