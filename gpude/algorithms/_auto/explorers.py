"""The global half of `auto`: each generation goes to DE or to the evolution strategy, mostly to the one that pays.

DE is the better on separable and on tightly constrained problems, and the strategy on rotated, rippled or
ill-conditioned ones. They share no points, so that their lives are independent searches. With permutations
or subsets, the climber is the strategy.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.adaptation import Parameters
from .._parts.selection import duplicate, either, subset
from .._parts.step import Members, Step
from .._parts.strategies import best
from . import climber as climbing
from . import gaussian as strategy
from . import shade
from .climber import Climber
from .evidence import BASIN, Evidence, after_life, gained, within
from .gaussian import Draws, Gaussian
from .restarts import REVIEW_EVERY, Life, Watch, review, watch_from
from .shade import Population

# The one that last set a record gets up to 0.5 + LEANING of the generations. The other keeps enough to overtake it.
LEANING, FADING = 0.45, 0.99


class Explorers(NamedTuple):
    population: Population
    population_watch: Watch
    gaussian: Gaussian | None
    gaussian_watch: Watch
    climber: Climber | None
    record: Members  # (runs, 1): the best point that a generation has found
    favour: Array  # (runs, 1): 1 just after the strategy set it, -1 after DE did; then it fades


class Memo(NamedTuple):
    strategys_turn: Array  # (runs, 1)
    used: Parameters
    draws: Draws | None


def begin(step: Step, sample: Members, population: Population | None = None) -> Explorers:
    record = subset(step, sample, best(step, sample))
    climbs = climbing.suits(step.shape)
    return Explorers(
        climber=climbing.begin(step, record) if climbs else None,
        population=population or shade.new_population(step, sample),
        population_watch=watch_from(step, record),
        gaussian=strategy.begin(step, sample) if step.shape.dim <= strategy.MOST_VARIABLES and not climbs else None,
        gaussian_watch=watch_from(step, record),
        record=duplicate(step, record),
        favour=step.full(0.0, 1),
    )


def enlarged(step: Step, explorers: Explorers, newcomers: Members) -> Explorers:
    return explorers._replace(population=shade.enlarged(step, explorers.population, newcomers))


def ask(step: Step, explorers: Explorers) -> tuple[Array, Memo]:
    ops, population, gaussian, climber = step.ops, explorers.population, explorers.gaussian, explorers.climber
    x, f, _ = population.members  # these also stand in for what is not made
    if gaussian is None and climber is None:
        trials, used = shade.breed(step, population)
        return trials, Memo(step.full(0, 1) > 0, used, None)
    turn, draws = step.uniform("turn", 1) < 0.5 + LEANING * explorers.favour, None
    trials, used = ops.when(~turn, lambda: shade.breed(step, population), (x, Parameters(f, f)))
    if gaussian is not None:
        points, draws = ops.when(turn, lambda: strategy.sample(step, gaussian, f.shape[1]), (x, Draws(x, x)))
    elif climber is not None:
        points = ops.when(turn, lambda: climbing.sample(step, climber, f.shape[1]), x)
    return either(step, turn, points, trials), Memo(turn, used, draws)


def tell(
    step: Step, explorers: Explorers, elite: Members, evidence: Evidence, trials: Members, memo: Memo
) -> tuple[Explorers, Evidence]:
    xp, ops, turn = step.xp, step.ops, memo.strategys_turn
    challenger = subset(step, trials, best(step, trials))
    is_record = gained(step, challenger, explorers.record, evidence.resolution)
    explorers = explorers._replace(
        record=either(step, is_record, challenger, explorers.record),
        favour=xp.where(is_record, 2 * step.real(turn) - 1, FADING * explorers.favour),
    )
    both = explorers, evidence
    both = ops.when(~turn, lambda: _after_de(step, *both, elite, trials, memo), both)
    if explorers.gaussian is None and explorers.climber is None:
        return both
    after = _after_strategy if explorers.climber is None else _after_climber
    return ops.when(turn, lambda: after(step, *both, elite, trials, memo), both)


def _after_de(
    step: Step, explorers: Explorers, evidence: Evidence, elite: Members, trials: Members, memo: Memo
) -> tuple[Explorers, Evidence]:
    turn = ~memo.strategys_turn
    population = shade.evolve(step, explorers.population, trials, memo.used, turn)
    due = turn & (population.age % REVIEW_EVERY == 0)

    def reviewed() -> tuple[Explorers, Evidence]:
        patience = (60 + 12 * step.shape.dim) * shade.stretch(step, population)  # DE creeps along narrow valleys
        life = Life(population.members, population.age, due, shade.epsilon(step, population) == 0, patience)
        spent, watch, learnt = review(step, life, explorers.population_watch, elite, evidence)
        tightened = shade.tightened(step, population, elite, due)
        renewed = step.ops.when(spent, lambda: shade.restarted(step, tightened, spent[:, 0], elite), tightened)
        return explorers._replace(population=renewed, population_watch=watch), learnt

    return step.ops.when(due, reviewed, (explorers._replace(population=population), evidence))


def _after_strategy(
    step: Step, explorers: Explorers, evidence: Evidence, elite: Members, trials: Members, memo: Memo
) -> tuple[Explorers, Evidence]:
    assert explorers.gaussian is not None and memo.draws is not None
    epsilon = shade.falling(step, explorers.population.epsilon, explorers.gaussian.age)
    gaussian = strategy.learn(step, explorers.gaussian, trials, memo.draws, epsilon, memo.strategys_turn)
    due = memo.strategys_turn & (gaussian.gathered == 0) & (gaussian.age % REVIEW_EVERY == 0)

    def reviewed() -> tuple[Explorers, Evidence]:
        patience = 40 + 5 * step.shape.dim  # about what learning a new shape takes
        spent, watch, learnt = review(
            step, Life(trials, gaussian.age, due, epsilon == 0, patience), explorers.gaussian_watch, elite, evidence
        )
        renewed = step.ops.when(
            spent, lambda: strategy.restarted(step, gaussian, spent, trials.f.shape[1], elite), gaussian
        )
        return explorers._replace(gaussian=renewed, gaussian_watch=watch), learnt

    return step.ops.when(due, reviewed, (explorers._replace(gaussian=gaussian), evidence))


def _after_climber(
    step: Step, explorers: Explorers, evidence: Evidence, elite: Members, trials: Members, memo: Memo
) -> tuple[Explorers, Evidence]:
    assert explorers.climber is not None
    climber, summit, spent = climbing.learn(step, explorers.climber, trials, elite, memo.strategys_turn)
    # It does not polish continuous variables, so any value will do on the elite's levels.
    blur = step.xp.where(within(step, summit.x, elite.x, 10 * BASIN), step.full(inf, 1), 0.0)
    learnt = step.ops.when(spent, lambda: after_life(step, evidence, elite, summit, spent, blur), evidence)
    return explorers._replace(climber=climber), learnt
