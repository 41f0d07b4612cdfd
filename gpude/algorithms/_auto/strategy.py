"""One evolution strategy that learns from whole generations, and grows with each restart.

Rugged problems want a larger population after each restart, but shapes are fixed. So a life pools the lessons of
several generations into one update.
"""

from __future__ import annotations

from typing import NamedTuple

from gpude_backends.records import Array
from gpude_backends.tree import tree_map

from .._parts.selection import either, relaxed
from .._parts.step import Members, Step
from . import gaussian as gaussians
from .evidence import BASIN
from .gaussian import FIRST_SPREAD, Draws, Gaussian, Lesson
from .regions import region, surroundings

POOLED_POINTS_A_VARIABLE = 64  # at most: a life of more would take most of the usual budgets


class Strategy(NamedTuple):
    gaussian: Gaussian  # of one search
    pooled: Array  # (runs, 1): generations to an update
    gathered: Array  # (runs, 1): generations since the last update
    lessons: Lesson  # their sum
    age: Array  # (runs, 1): updates


def _fresh(step: Step, mean: Array, width: Array, pooled: Array) -> Strategy:
    xp, gaussian = step.xp, gaussians.begin(step, mean, FIRST_SPREAD * width + step.full(0.0, 1, 1))
    nothing = Lesson(xp.zeros_like(mean), xp.zeros_like(gaussian.matrix) if gaussians.is_dense(step.shape) else None)
    return Strategy(gaussian, pooled, step.full(0.0, 1), nothing, step.full(0.0, 1))


def begin(step: Step, sample: Members) -> Strategy:
    """At the weighted mean of the sample's better half."""
    xp, ops = step.xp, step.ops
    ranked = ops.take(sample.x, ops.order(sample.f, sample.violation))
    mean = xp.sum(gaussians.weights(step, ranked.shape[1])[0, :, None] * ranked, axis=1, keepdims=True)
    return _fresh(step, mean, step.box.upper - step.box.lower, step.full(1.0, 1))


def restarted(step: Step, strategy: Strategy, spent: Array, n: int, elite: Members) -> Strategy:
    """Where `spent`, a new life that spans a random region."""
    doubled = 2 * strategy.pooled
    most = max(1, POOLED_POINTS_A_VARIABLE * step.shape.dim // n)
    pooled = step.xp.where(doubled < most, doubled, float(most))
    lower, upper = region(step, "the strategy's region", elite.x, 1)
    mean = lower + (0.1 + 0.8 * step.uniform("new mean", 1, step.shape.dim)) * (upper - lower)
    return either(step, spent, _fresh(step, mean, upper - lower, pooled), strategy)


def learn(
    step: Step, strategy: Strategy, points: Members, draws: Draws, epsilon: Array, turn: Array, is_exact: bool = True
) -> Strategy:
    """After a generation, in the runs whose `turn` it was. Noisy values need pooling within a basin too."""
    xp, ops, gaussian, pooled = step.xp, step.ops, strategy.gaussian, strategy.pooled
    narrow = xp.all(gaussians.deviations(step, gaussian) <= BASIN * surroundings(step, gaussian.mean), axis=2)
    pooled = xp.where(narrow, 1.0, pooled) if is_exact else pooled  # within one basin, a small population is faster
    seen, parents = relaxed(step, points, epsilon), gaussians.parents_among(points.f.shape[1]) * pooled[..., None]
    learnt = gaussians.lesson(step, gaussian, draws, ops.order(seen.f, seen.violation, turn)[:, None, :], parents)
    lessons = tree_map(xp.add, strategy.lessons, learnt)
    waiting = strategy._replace(gathered=strategy.gathered + 1, lessons=lessons)
    due = waiting.gathered >= pooled

    def updated() -> Strategy:
        mean = tree_map(lambda total: total / xp.reshape(pooled, (-1, *[1] * (total.ndim - 1))), lessons)
        nothing, none = tree_map(xp.zeros_like, (lessons, pooled))
        after = Strategy(
            gaussians.updated(step, gaussian, mean, parents), strategy.pooled, none, nothing, strategy.age + 1
        )
        return either(step, due, after, waiting)

    return either(step, turn, ops.when(due & turn, updated, waiting), strategy)
