"""Success-history DE under the epsilon rule, restarted in place when it is spent."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.adaptation import Parameters, around, constant_parameters, lehmer
from .._parts.selection import duplicate, either, joined, relaxed, select, starting_epsilon, subset
from .._parts.step import Members, Step
from .._parts.strategies import indices, pbest, plan
from .regions import is_generous, region, scattered

MEMORY = 5
BEST_SHARE = 0.2
EPSILON_GENERATIONS = 100


class Population(NamedTuple):
    members: Members
    archive: Array
    memory: Parameters  # (runs, MEMORY), newest first
    epsilon: Array  # (runs, 1): at the start of a life
    age: Array  # (runs, 1): generations since the last restart


def new_population(step: Step, sample: Members) -> Population:
    memory = constant_parameters(step, 0.5, 0.7, MEMORY)
    proper = sample._replace(violation=step.xp.where(sample.f < inf, sample.violation, inf))
    return Population(sample, duplicate(step, sample.x), memory, starting_epsilon(step, proper), step.full(0.0, 1))


def stretch(step: Step, population: Population) -> float:
    """How much the population has grown. Its schedules grow with it."""
    return (population.members.f.shape[1] / step.shape.size) ** 0.5


def falling(step: Step, start: Array, age: Array) -> Array:
    """The epsilon level after `age` generations."""
    left = 1 - age / EPSILON_GENERATIONS
    return step.xp.where(left > 0, start * left**5, 0.0)


def epsilon(step: Step, population: Population) -> Array:
    return falling(step, population.epsilon, population.age / stretch(step, population))


def breed(step: Step, population: Population, views: int = 1) -> tuple[Array, Parameters]:
    """Trials (runs, views * members, D) by current-to-pbest/1/bin, and their parameters."""
    members = population.members
    n = members.f.shape[1]
    leader = pbest(step, relaxed(step, members, epsilon(step, population)), BEST_SHARE)
    index = indices(step, "current-to-pbest/1", n, leader, archive=True)
    used = around(step, subset(step, population.memory, step.integers("memory", MEMORY, views * n)), views * n)
    table = plan(step, index, *(step.xp.reshape(values, (-1, views, n)) for values in used))
    return step.trials(members.x, table, archive=population.archive), used


def compete(step: Step, population: Population, trials: Members, turn: Array) -> Population:
    """Selection, in the runs whose `turn` (runs, 1) it is."""
    members, _, archive = select(step, population.members, trials, epsilon(step, population), population.archive, turn)
    return population._replace(members=members, archive=archive)


def evolve(step: Step, population: Population, trials: Members, used: Parameters, turn: Array) -> Population:
    """A generation: selection, then the winners' parameters, weighted by their gains, enter the memory."""
    xp, level = step.xp, epsilon(step, population)
    old = relaxed(step, population.members, level)
    population = compete(step, population, trials, turn)
    new = relaxed(step, population.members, level)

    def shares(gain: Array) -> Array:
        gain = xp.where((gain > 0) & (gain < inf), gain, 0.0)
        most = xp.max(gain, axis=1, keepdims=True)
        return gain / xp.where(most > 0, most, 1.0)

    weights = shares(old.violation - new.violation) + shares(
        xp.where(old.violation == new.violation, old.f - new.f, 0.0)
    )
    learnt = Parameters(
        *(
            xp.concat([lehmer(step, values, weights), past[:, :-1]], axis=1)
            for values, past in zip(used, population.memory, strict=True)
        )
    )
    memory = either(step, xp.any(weights > 0, axis=1), learnt, population.memory)
    return population._replace(memory=memory, age=population.age + step.real(turn))


def tightened(step: Step, population: Population, elite: Members, due: Array) -> Population:
    """In a generous box the first sample's violations are huge. So no more is tolerated than the members have."""
    xp = step.xp
    if not step.shape.n_ineq + step.shape.n_eq:
        return population
    worst = xp.max(population.members.violation, axis=1, keepdims=True)
    generous = due & xp.any(is_generous(step, elite.x), axis=2) & (worst < epsilon(step, population))
    return population._replace(epsilon=xp.where(generous, worst, population.epsilon))


def restarted(step: Step, population: Population, spent: Array, elite: Members) -> Population:
    """Where `spent`, random members that are not yet evaluated, so that their first trials replace them."""
    n = population.members.f.shape[1]
    x, unknown = scattered(step, "restart", n, region(step, "DE's region", elite.x, 1)), step.full(inf, n)
    fresh = Population(
        Members(x, unknown, unknown),
        x,
        constant_parameters(step, 0.5, 0.7, MEMORY),
        population.epsilon,
        step.full(0.0, 1),
    )
    return either(step, spent, fresh, population)


def enlarged(step: Step, population: Population, newcomers: Members) -> Population:
    members, archive = joined(step, (population.members, population.archive), (newcomers, newcomers.x))
    return population._replace(members=members, archive=archive)
