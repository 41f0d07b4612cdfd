"""ATMDE."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gpude_backends.records import Array, Box, Footprint
from gpude_problems.inputs import whole_number

from ._parts.method import RATE, SCALE, Method, flag
from ._parts.selection import either, joined, subset
from ._parts.step import Members, Shape, Step
from ._parts.strategies import indices, mixed, plan
from ._parts.tradeoff import survivors


class State(NamedTuple):
    members: Members
    box: Box  # (runs, D)


@dataclass(frozen=True, kw_only=True)
class ATMDE(Method[State, None]):
    """Three children a parent, ranked by the adaptive trade-off model, in a shrinking box (Fu et al. 2017).

    Parameters
    ----------
    F, CR : The scale factor and the crossover rate.
    shrink_every : Generations between two shrinkings of the box; 0 for none.
    use_best : False makes the first child always rand/1, which is the paper's ATMDE1.
    cross_all : Whether the current-to-rand child is crossed over too.
    """

    F: float = 0.8
    CR: float = 0.9
    shrink_every: int = 20
    use_best: bool = True
    cross_all: bool = False

    checks: ClassVar = {
        "F": SCALE, "CR": RATE, "shrink_every": lambda name, value: whole_number(name, value, 0),
        "use_best": flag, "cross_all": flag,
    }  # fmt: skip
    generations = 600

    def views(self, shape: Shape) -> int:
        return 3

    def footprint(self, shape: Shape) -> Footprint:
        return Footprint(kept=shape.dim, peak=4 * shape.dim, scores=62)

    def init(self, sample: Members, step: Step) -> State:
        return State(sample, Box(*(bound + step.full(0.0, 1) for bound in step.setting.box)))

    def ask(self, state: State, step: Step) -> tuple[Array, None]:
        xp, members, n = step.xp, state.members, step.shape.size
        leader, feasible = step.ops.find_best(members.f, members.violation)
        share = step.real(feasible)[:, None] / n if self.use_best else 0.0
        exploit = xp.astype(step.uniform("exploit", n) < share, xp.int64)  # Algorithm 1
        first = mixed(step, ("rand/1", "best/1"), exploit, step.donors("rand/best/1", n, 3), leader[:, None])
        index = xp.concat([first, indices(step, "current-to-rand/1", n), indices(step, "rand/2", n)], axis=1)
        rates = [step.ops.constant(rate, 3) for rate in (self.CR, self.CR if self.cross_all else 1.0, self.CR)]
        return step.trials(members.x, plan(step, index, self.F, xp.concat(rates, axis=1)), box=state.box), None

    def tell(self, state: State, trials: Members, memo: None, step: Step) -> State:
        pool = joined(step, state.members._replace(x=None), trials._replace(x=None))
        chosen = survivors(step, pool, step.shape.size)
        members = subset(step, pool, chosen)._replace(x=step.ops.take_joined(state.members.x, trials.x, chosen))
        if not self.shrink_every:
            return State(members, state.box)
        due = step.clock % self.shrink_every == 0
        return State(
            members,
            step.ops.when(due, lambda: either(step, due, shrunk(step, state.box, members.x), state.box), state.box),
        )


def shrunk(step: Step, box: Box, x: Array) -> Box:
    """The box around the survivors `x`, with the thresholds of eq. 20."""
    xp, whole = step.xp, step.setting.box.upper - step.setting.box.lower
    least, greatest, now = xp.min(x, axis=1), xp.max(x, axis=1), box.upper - box.lower
    width = xp.minimum(whole, xp.maximum(1.05 * (greatest - least), 0.02 ** (1 / step.shape.dim) * now))
    lower = xp.maximum(
        xp.minimum(0.5 * least + 0.5 * greatest - 0.5 * width, step.setting.box.upper - width), step.setting.box.lower
    )
    wide = now > whole / (20 * 3 ** xp.log10(whole))
    return either(step, wide, Box(lower, xp.minimum(lower + width, step.setting.box.upper)), box)
