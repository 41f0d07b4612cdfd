"""The global half of `auto`: each generation goes to DE, to the strategy or to the scouts, mostly to what pays.

DE is the best on separable and on tightly constrained problems, the strategy on rotated, rippled or ill-conditioned
ones, and the scouts among very many basins. The two populations take no points from any other search, so that their
lives are independent ones. Where scouts climb, there is no strategy.
"""

from __future__ import annotations

from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.adaptation import Parameters
from .._parts.selection import duplicate, either, subset
from .._parts.step import Members, Step
from .._parts.strategies import best
from . import gaussian, shade, turns
from . import scouts as scouting
from . import strategy as strategies
from .archive import admitted
from .evidence import after_searches, gained
from .findings import Findings
from .gaussian import Draws
from .restarts import REVIEW_EVERY, Life, Watch, review, watch_from
from .scouts import Scouts
from .shade import Population
from .strategy import Strategy
from .turns import DE, SCOUTS, STRATEGY, Turns


class Explorers(NamedTuple):
    population: Population
    population_watch: Watch
    strategy: Strategy | None
    strategy_watch: Watch
    scouts: Scouts
    record: Members  # (runs, 1): the best point that the two populations have found
    turns: Turns


class Memo(NamedTuple):
    turn: Array  # (runs, 1)
    used: Parameters
    draws: Draws | None
    scouts_draws: Draws | None


def begin(step: Step, population: Population, found: Findings) -> Explorers:
    members = population.members
    record = subset(step, members, best(step, members))
    return Explorers(
        population=population,
        population_watch=watch_from(step, record),
        strategy=None if scouting.climbs(step.shape) else strategies.begin(step, members),
        strategy_watch=watch_from(step, record),
        scouts=_new_scouts(step, population, found),
        record=duplicate(step, record),
        turns=turns.begin(step),
    )


def _new_scouts(step: Step, population: Population, found: Findings) -> Scouts:
    count = scouting.count(step.shape, population.members.f.shape[1])
    return scouting.begin(step, count, found.archive, found.elite, 1.0)


def enlarged(step: Step, explorers: Explorers, newcomers: Members, found: Findings) -> Explorers:
    population = shade.enlarged(step, explorers.population, newcomers)
    return explorers._replace(population=population, scouts=_new_scouts(step, population, found))


def ask(step: Step, explorers: Explorers, elite: Members) -> tuple[Array, Memo]:
    xp, ops, population, strategy, scouts = (
        step.xp,
        step.ops,
        explorers.population,
        explorers.strategy,
        explorers.scouts,
    )
    x, f, _ = population.members  # these also stand in for what is not made
    turn, (runs, n, dim), draws = turns.drawn(step, explorers.turns), x.shape, None

    def no_draws(searches: int) -> Draws:
        z = xp.reshape(x[:, : n - n % searches, :], (runs, searches, -1, dim))
        return Draws(z, z)

    points, used = ops.when(turn == DE, lambda: shade.breed(step, population), (x, Parameters(f, f)))
    if strategy is not None:
        own, draws = ops.when(turn == STRATEGY, lambda: gaussian.sample(step, strategy.gaussian, n), (x, no_draws(1)))
        points = either(step, turn == STRATEGY, own, points)
    unused = x, scouts.gaussian and no_draws(scouts.age.shape[1])
    own, scouts_draws = ops.when(turn == SCOUTS, lambda: scouting.sample(step, scouts, elite, n), unused)
    return either(step, turn == SCOUTS, own, points), Memo(turn, used, draws, scouts_draws)


def tell(
    step: Step, explorers: Explorers, before: Members, found: Findings, trials: Members, memo: Memo
) -> tuple[Explorers, Findings]:
    """`before` was the elite until these `trials`."""
    ops, turn = step.ops, memo.turn
    challenger = subset(step, trials, best(step, trials))
    # Scouts start from all that has been found, so they must beat all of it.
    to_beat = either(step, turn == SCOUTS, before, explorers.record)
    is_record = gained(step, challenger, to_beat, found.evidence.resolution)
    record = either(step, is_record & (turn != SCOUTS), challenger, explorers.record)
    shares = turns.after_generation(step, explorers.turns, turn, before, found.elite, record)
    explorers = explorers._replace(record=record, turns=turns.after_record(step, shares, turn, is_record))
    both = explorers, found
    both = ops.when(turn == DE, lambda: _after_de(step, *both, trials, memo), both)
    if explorers.strategy is not None:
        both = ops.when(turn == STRATEGY, lambda: _after_strategy(step, *both, trials, memo), both)
    return ops.when(turn == SCOUTS, lambda: _after_scouts(step, *both, trials, memo), both)


def _after_de(
    step: Step, explorers: Explorers, found: Findings, trials: Members, memo: Memo
) -> tuple[Explorers, Findings]:
    turn, elite = memo.turn == DE, found.elite
    population = shade.evolve(step, explorers.population, trials, memo.used, turn)
    due = turn & (population.age % REVIEW_EVERY == 0)

    def reviewed() -> tuple[Explorers, Findings]:
        patience = (60 + 12 * step.shape.dim) * shade.stretch(step, population)  # DE creeps along narrow valleys
        life = Life(population.members, population.age, due, shade.epsilon(step, population) == 0, patience)
        spent, watch, learnt = review(step, life, explorers.population_watch, found)
        tightened = shade.tightened(step, population, elite, due)
        renewed = step.ops.when(spent, lambda: shade.restarted(step, tightened, spent[:, 0], elite), tightened)
        return explorers._replace(population=renewed, population_watch=watch), learnt

    return step.ops.when(due, reviewed, (explorers._replace(population=population), found))


def _after_strategy(
    step: Step, explorers: Explorers, found: Findings, trials: Members, memo: Memo
) -> tuple[Explorers, Findings]:
    assert explorers.strategy is not None and memo.draws is not None
    turn, epsilon = memo.turn == STRATEGY, shade.falling(step, explorers.population.epsilon, explorers.strategy.age)
    strategy = strategies.learn(step, explorers.strategy, trials, memo.draws, epsilon, turn)
    due = turn & (strategy.gathered == 0) & (strategy.age % REVIEW_EVERY == 0)

    def reviewed() -> tuple[Explorers, Findings]:
        patience = 40 + 5 * step.shape.dim  # about what learning a new shape takes
        life = Life(trials, strategy.age, due, epsilon == 0, patience)
        spent, watch, learnt = review(step, life, explorers.strategy_watch, found)
        renewed = step.ops.when(
            spent, lambda: strategies.restarted(step, strategy, spent, trials.f.shape[1], found.elite), strategy
        )
        end = subset(step, trials, best(step, trials))
        shares = turns.after_strategys_life(step, explorers.turns, spent, end, found.elite)
        return explorers._replace(strategy=renewed, strategy_watch=watch, turns=shares), learnt

    return step.ops.when(due, reviewed, (explorers._replace(strategy=strategy), found))


def _after_scouts(
    step: Step, explorers: Explorers, found: Findings, trials: Members, memo: Memo
) -> tuple[Explorers, Findings]:
    turn, (elite, archive, evidence) = memo.turn == SCOUTS, found
    scouts, median = scouting.learn(step, explorers.scouts, trials, memo.scouts_draws, turn)
    due = turn & scouting.due(step, scouts, trials.f.shape[1] // scouts.age.shape[1])

    def reviewed() -> tuple[Explorers, Findings]:
        ends, settled = scouting.review(step, scouts, due, median, elite, evidence)
        learnt = Findings(
            elite,
            admitted(step, archive, scouts.best, ends.ended, settled),
            after_searches(step, evidence, elite, ends),
        )
        renewed = scouting.renewed(step, scouts, due, ends.ended, learnt.archive, elite, learnt.evidence)
        return explorers._replace(scouts=renewed), learnt

    return step.ops.when(due, reviewed, (explorers._replace(scouts=scouts), found))
