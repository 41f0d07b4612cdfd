"""Under noise, one more evolution strategy stays in the best basin and averages there.

Its mean is fitted to the ranks of many points, so it comes far closer than the noise lets any two values be told apart.
Once a generation's values differ by little more than the noise, it stops shrinking, and pools more and more
generations into an update (after Hellwig and Beyer 2016).
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from gpude_backends.records import Array

from .._parts.selection import either
from .._parts.step import Members, Step
from . import gaussian as gaussians
from . import strategy as strategies
from .gaussian import Draws
from .regions import surroundings
from .strategy import Strategy

QUARTILES = 1.35  # deviations between those of a normal distribution
CLEAR = 2.0  # times the noise: the spread of values that it keeps. More blurs a curved valley, and less tells little.
CLEAR_OF_LIMITS = 1.1  # of a constraint's. Its mean stays about that spread inside, so this is as low as can be told.
MOST_WIDENED = 0.08  # of the ranges: a wider one is pulled off the minimum by the box's mirrors
MEMORY = 0.3  # of one generation's spread, in the running one
WIDENING = 0.3  # of the spread's shortfall, in one update
# Generations that an update gains with each one in the noise, and the share that it loses with each one clear of it.
# Ten times the gain is twice as good in a bowl, and half as good along a valley.
POOLING, UNPOOLING = 0.003, 0.05
AVERAGED = 0.08  # of its generations in the noise, over which its means are averaged. More lags behind in a valley.
REACH = 10  # of its own deviations: a winner beyond this is in another place, where it begins anew
MOVED_SPREAD = 0.02  # of the surroundings there: it can grow or shrink to any basin within tens of generations


class Tracker(NamedTuple):
    strategy: Strategy
    noise: Array  # (runs, outputs): the deviations at the best point; 0 until a race has measured them
    clarity: Array  # (runs, 1): the logarithm of the values' spread over the one that it keeps
    level: Array  # (runs, 1): the next update's generations, before rounding
    average: Array  # (runs, 1, D): of its recent means
    age: Array  # (runs, 1): generations that it has been in the noise


def begin(step: Step, sample: Members) -> Tracker:
    strategy, clear = strategies.begin(step, sample), step.full(1.0, 1)
    return Tracker(
        strategy,
        step.full(0.0, 1 + step.shape.n_ineq + step.shape.n_eq),
        clear,
        step.full(1.0, 1),
        strategy.gaussian.mean * 1,
        step.full(0.0, 1),
    )


def ask(step: Step, tracker: Tracker) -> tuple[Array, Draws]:
    return gaussians.sample(step, tracker.strategy.gaussian, step.phase.rows)


def _clarity(step: Step, noise: Array) -> Array:
    """(runs, 1), from -1 to 1: the least among the step's f and those constraints that decide any rank."""
    xp, ops, (outputs, runs, n) = step.xp, step.ops, step.values.shape
    values = xp.reshape(xp.where(step.values < inf, step.values, inf), (-1, n))
    values = xp.reshape(ops.take(values, ops.order(values)), (outputs, runs, n))
    spread, is_f = (values[..., 3 * n // 4] - values[..., n // 4]).T / QUARTILES, ops.arange(outputs) == 0
    seen = xp.log(spread / xp.where(is_f, CLEAR * noise, CLEAR_OF_LIMITS * noise))
    counts = (seen < 1) & (is_f | (values[..., -1].T > 0))
    return xp.min(xp.where(counts, xp.where(seen > -1, seen, -1.0), 1.0), axis=1, keepdims=True)


def tell(step: Step, tracker: Tracker, trials: Members, draws: Draws) -> Tracker:
    xp, seen = step.xp, _clarity(step, tracker.noise)
    clarity = tracker.clarity + MEMORY * (seen - tracker.clarity)
    level = xp.where(clarity < 0.5, tracker.level + POOLING, 1 + (1 - UNPOOLING) * (tracker.level - 1))

    strategy = strategies.learn(step, tracker.strategy, trials, draws, step.full(0.0, 1), step.running, is_exact=False)
    is_new, gaussian = strategy.gathered == 0, strategy.gaussian
    least = tracker.strategy.gaussian.sigma * xp.exp(-WIDENING * clarity)[..., None]
    least = xp.where(least < MOST_WIDENED, least, MOST_WIDENED)
    sigma = xp.where((is_new & (clarity < 0))[..., None], xp.maximum(gaussian.sigma, least), gaussian.sigma)
    strategy = strategy._replace(
        gaussian=gaussian._replace(sigma=sigma),
        pooled=xp.where(is_new, xp.floor(level), strategy.pooled),
    )
    age = xp.where(clarity < 0.5, tracker.age + 1, (1 - UNPOOLING) * tracker.age)
    average = tracker.average + (gaussian.mean - tracker.average) / (1 + AVERAGED * age[..., None])
    return Tracker(strategy, tracker.noise, clarity, level, average, age)


def after_race(step: Step, tracker: Tracker, winner: Array, is_upset: Array, noise: Array) -> Tracker:
    """Where its mean has clearly lost, it moves to the `winner` (runs, 1, D), and is no wider than that move."""
    xp, gaussian = step.xp, tracker.strategy.gaussian
    deviations = gaussians.deviations(step, gaussian)
    apart = xp.where(deviations > 0, (winner - gaussian.mean) / deviations, 0.0)
    share = xp.sqrt(xp.sum(apart * apart, axis=2, keepdims=True) / step.shape.dim)
    fresh = gaussians.begin(step, winner, MOVED_SPREAD * surroundings(step, winner))
    near = gaussian._replace(
        mean=winner, sigma=gaussian.sigma * xp.where(share < 1, xp.where(share > 0.1, share, 0.1), 1.0)
    )
    moved = either(step, share[..., 0] < REACH, near, fresh)
    strategy = tracker.strategy._replace(gaussian=either(step, is_upset, moved, gaussian))
    average, age = either(step, is_upset, (winner, step.full(0.0, 1)), (tracker.average, tracker.age))
    return tracker._replace(strategy=strategy, noise=noise, average=average, age=age)
