"""ADE."""

from __future__ import annotations

from dataclasses import dataclass
from math import isqrt
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Footprint, Plan, Repair
from gpude_problems.inputs import whole_number

from ._parts.method import RATE, Method, one_of
from ._parts.selection import select
from ._parts.step import Members, Shape, Step
from ._parts.strategies import best


class State(NamedTuple):
    members: Members


@dataclass(frozen=True, kw_only=True)
class ADE(Method[State, None]):
    """K multi-parent trials a member, an orthogonal start and a falling crossover rate (Ao and Chi 2010).

    Parameters
    ----------
    base : "rand", "best" or "current"
        The vector that the differences are added to. The paper prints "current", which does not give its tables.
    K : Parents and trials a member. D + 1 if None; never more than the other members.
    CR : The crossover rate at the start.
    """

    base: str = "rand"
    K: int | None = None
    CR: float = 0.8

    checks: ClassVar = {
        "base": one_of(("rand", "best", "current")),
        "K": lambda name, value: None if value is None else whole_number(name, value, 2),
        "CR": RATE,
    }
    fewest = 4
    generations = 300

    def views(self, shape: Shape) -> int:
        return min(self.K or shape.dim + 1, shape.size - 1)

    def sample(self, step: Step) -> Array:
        """Figure 2's orthogonal array on Q levels, then random rows. Columns that would repeat are relabelled."""
        xp, ops, (lower, upper) = step.xp, step.ops, step.box
        dim, Q = step.shape.dim, isqrt(step.shape.size)
        row, column = ops.arange(Q * Q)[:, None], ops.arange(dim)
        level = xp.where(column == 0, row // Q, (row // Q * (column - 1) + row) % Q)  # (Q^2, D)
        labels = xp.reshape(ops.order(xp.reshape(step.uniform("levels", dim, Q), (-1, Q))), (-1, dim * Q))
        level = xp.where(column > Q, ops.take(labels, column * Q + level + step.full(0, 1, 1)), level)
        grid = xp.minimum(lower + step.real(level) / (Q - 1) * (upper - lower), upper)
        return xp.concat([grid, super().sample(step)], axis=1)[:, : step.shape.size, :]

    def footprint(self, shape: Shape) -> Footprint:
        K = self.views(shape)
        return Footprint(kept=shape.dim, peak=(1 + K) * shape.dim + 2 * K * K, scores=6 * K + 8)

    def init(self, sample: Members, step: Step) -> State:
        return State(step.rescored(sample, power=2))

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        xp, n, K = step.xp, step.shape.size, self.views(step.shape)
        if self.base == "rand":
            base = step.integers("base", n, n)
        else:
            base = step.full(0, n) + (best(step, state.members) if self.base == "best" else step.ops.arange(n))
        cycle = xp.take(
            step.donors("parents", n, K), (step.ops.arange(2 * K) + 1) // 2 % K, axis=1
        )  # 0, 1, 1, 2, ..., 0
        index = xp.concat([base[:, None, :], cycle], axis=1)[:, None, :, :]  # eq. 12
        xi = step.normal("weights", K, K, n)
        CR = self.CR * xp.exp(-2 * step.progress**3)  # eq. 14
        table = Plan(index, xi / xp.sum(xi, axis=2, keepdims=True), CR[:, :, None])  # eq. 13
        return step.trials(state.members.x, table, Repair.MIX), None

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        return State(select(step, state.members, step.rescored(trials, power=2))[0])
