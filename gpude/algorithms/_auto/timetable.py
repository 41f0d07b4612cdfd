"""When `auto` evolves, searches locally and grows. It depends on sizes alone, never on values."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from .._parts.method import FOREVER
from .._parts.step import Phase, Shape
from .sqp import LENGTHS

MOST_CONTINUOUS = 500  # beyond this a quadratic program costs more than it gives
OPENING_ITERATIONS, BLOCK_ITERATIONS = 50, 6
LOCAL_SHARES = (0.5, 0.25)  # of the evaluations: in the first epoch, and later
FIRST_EPOCH, EPOCH_GENERATIONS = 60, 1000
GROWTH, GROWTHS = 1.5, 5


class Stint(NamedTuple):
    cycle: tuple[Phase, ...]
    repeats: int


class Epoch(NamedTuple):
    block: tuple[Stint, ...]
    blocks: int


def searches(shape: Shape, local: bool) -> int:
    """How many local searches run side by side after the opening."""
    if not local or not 0 < shape.continuous <= MOST_CONTINUOUS:
        return 0
    affordable = int(max(_evolution_cost(shape, shape.size), 1e6) / _search_cost(shape))
    return max(1, min(max(4, shape.size // (8 * (shape.continuous + len(LENGTHS)))), affordable, 256))


def opening_searches(shape: Shape, local: bool) -> int:
    """Few, so that a small budget takes them to the end."""
    count = searches(shape, local)
    return min(count, max(1, count // 4))


def _search_cost(shape: Shape) -> float:
    """Of one iteration, in rough nanoseconds on a CPU."""
    n, m = shape.continuous, shape.n_ineq + 2 * shape.n_eq
    return 2 * n * n * (m + n / 3) + 2000 * (n + m)


def _evolution_cost(shape: Shape, size: int) -> float:
    return size * (8 * shape.dim + 4 * (shape.n_ineq + shape.n_eq) + 100) + 5e5


@lru_cache(maxsize=64)
def epochs(shape: Shape, local: bool) -> tuple[Epoch, ...]:
    count, size, table = searches(shape, local), shape.size, []

    def iteration(count: int) -> tuple[Phase, ...]:
        return Phase("stencil", count * shape.continuous, size), Phase("line", count * len(LENGTHS), size)

    def mixed(share: float, generations: int) -> Epoch:
        evolve = (Phase("evolve", size, size),)
        if not count:
            return Epoch((Stint(evolve, generations),), 1)
        by_evaluations = count * (shape.continuous + len(LENGTHS)) * (1 - share) / share / size
        by_time = count * _search_cost(shape) / _evolution_cost(shape, size)
        ratio = max(by_evaluations, by_time)  # generations to an iteration
        between = max(1, round(BLOCK_ITERATIONS * ratio))
        local_stint = Stint(iteration(count), min(BLOCK_ITERATIONS, max(1, round(between / ratio))))
        return Epoch((Stint(evolve, between), local_stint), -(-generations // between))

    if count:
        opening = tuple(phase._replace(stage=0) for phase in iteration(opening_searches(shape, local)))
        table += [Epoch((Stint(opening, OPENING_ITERATIONS), Stint((Phase("widen", size),), 1)), 1)]
        table += [mixed(LOCAL_SHARES[0], FIRST_EPOCH)]
    for _ in range(GROWTHS if shape.may_grow else 0):
        table += [mixed(LOCAL_SHARES[1], round((EPOCH_GENERATIONS + 20 * shape.dim) * (size / shape.size) ** 0.5))]
        newcomers = round((GROWTH - 1) * size)
        table += [Epoch((Stint((Phase("grow", newcomers, size),), 1),), 1)]
        size += newcomers
    return (*table, mixed(LOCAL_SHARES[1], FOREVER))


def schedule(done: int, shape: Shape, local: bool) -> Stint:
    for block, blocks in epochs(shape, local):
        length = sum(len(cycle) * repeats for cycle, repeats in block)
        if done < length * blocks:
            break
        done -= length * blocks
    done %= length
    for cycle, repeats in block:
        if done < len(cycle) * repeats:
            break
        done -= len(cycle) * repeats
    begun, within = divmod(done, len(cycle))
    return Stint(cycle[within:], 1) if within else Stint(cycle, repeats - begun)
