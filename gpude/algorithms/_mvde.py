"""MVDE."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint

from ._parts.method import FOREVER, RATE, SCALE, Method
from ._parts.selection import beats, duplicate, either, select, subset
from ._parts.step import Members, Phase, Shape, Step
from ._parts.strategies import best, indices, plan

VIEWS = ("rand/1", "best/1", "current-to-best/1", "best/2", "rand/2")


class State(NamedTuple):
    members: Members
    winners: Array  # (runs, members, D): the mutants that the members are crossed with


@dataclass(frozen=True, kw_only=True)
class MVDE(Method[State, None]):
    """Five evaluated mutants a member; the best is crossed with it (de Melo and Carosio 2013).

    Parameters
    ----------
    F, CR : The scale factor and the crossover rate.
    """

    F: float = 0.8
    CR: float = 0.9

    checks: ClassVar = {"F": SCALE, "CR": RATE}
    batches = 2
    oversample = 10

    def default_budget(self, shape: Shape) -> int:
        return 600 * shape.size  # 98 generations

    def schedule(self, done: int, shape: Shape) -> tuple[tuple[Phase, ...], int]:
        views, cross = Phase("views", len(VIEWS) * shape.size), Phase("cross", shape.size)
        return ((cross,), 1) if done % 2 else ((views, cross), FOREVER)

    def footprint(self, shape: Shape) -> Footprint:
        return Footprint(kept=0, peak=self.oversample * shape.dim, scores=100)  # the first sample, as it is sorted

    def init(self, sample: Members, step: Step) -> State:
        members = subset(step, sample, step.ops.order(sample.f, sample.violation)[:, : step.shape.size])
        return State(members, duplicate(step, members.x))

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        n, x = step.shape.size, state.members.x
        if step.phase.name == "cross":
            winner = step.full(n, 1, 1, 1) + step.ops.arange(n)  # rows past n are the archive's
            return step.trials(x, plan(step, winner, 0.0, self.CR), archive=state.winners), None
        leader = best(step, state.members)
        index = step.xp.concat([indices(step, name, n, leader, terms=2) for name in VIEWS], axis=1)
        return step.trials(x, plan(step, index, self.F, 1.0)), None

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        if step.phase.name == "cross":
            return State(select(step, state.members, trials)[0], state.winners)
        ops, n = step.ops, step.shape.size
        vacant = step.full(inf, n)
        winners, _, _ = select(step, Members(state.winners, vacant, vacant), trials)
        # Two elites join, and the worst two of all go. The best member may be one of them, but not the best mutant.
        worst, leader = ops.order(winners.f, winners.violation)[:, -2:], best(step, state.members)
        member, last_but_one = subset(step, state.members, leader), subset(step, winners._replace(x=None), worst[:, :1])
        is_replaced = (ops.arange(n) == worst[:, :1]) & ~beats(last_but_one, member)
        x = either(step, is_replaced, member.x, winners.x)
        return State(
            state.members, either(step, ops.arange(n) == worst[:, 1:], ops.take(trials.x, best(step, trials)), x)
        )
