"""When `auto` evolves, searches locally and grows. It depends on sizes alone, never on values."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from .._parts.method import FOREVER
from .._parts.step import Phase, Shape, in_whole_batches
from .scouts import climbs
from .sqp import LENGTHS, MEMORY, is_dense, stencil_parts, stencil_rows

MOST_NUMBERS = 4000**2  # in a matrix of a local search, whose several then take a gigabyte
# The opening has this many iterations and two a variable, which is a few searches of a large problem. A small one gets
# this many evaluations, which are two dozen. A valley along curved limits takes a hundred iterations a variable.
OPENING_ITERATIONS, OPENING_EVALUATIONS = 120, 2700
CONSTRAINED_OPENING, LONGEST_CONSTRAINED_OPENING = 100, 1000
SIDE_BY_SIDE = 4  # searches: more share the cost of a step in Python, but each then advances more slowly
BLOCK_ITERATIONS = 6  # in a row, so that a compiled loop has something to repeat
# Of the evaluations after the opening. Only local searches land on limits, and only they polish an arrangement's hops.
LOCAL_SHARE, CONSTRAINED_SHARE, ARRANGED_SHARE = 0.12, 0.3, 0.6
EPOCH_GENERATIONS = 1000  # and twenty a variable: a few lives of each population
SECOND_LOOKS = 4  # at the best point of a grid. Noise that takes two values alike hides from them once in 16.
NOISY_OPENING = 30  # iterations, and two a variable. Each has a generation of the tracker beside it.
TRACKED, TRACKERS_ROWS = 6, 10  # its evaluations to each of a generation. A small one follows a valley in the fewest.
GROWTH, GROWTHS = 1.5, 5
WIDE, RIDERS = 256, 8  # a given population this large, and this many times a local iteration, carries the searches


class Stint(NamedTuple):
    cycle: tuple[Phase, ...]
    repeats: int


class Epoch(NamedTuple):
    block: tuple[Stint, ...]
    blocks: int

    @property
    def block_steps(self) -> int:
        return sum(len(cycle) * repeats for cycle, repeats in self.block)


def is_wide(shape: Shape) -> bool:
    """Whether the user has hardware to fill. Every batch then holds a generation."""
    return not shape.may_grow and not shape.width and shape.size >= max(WIDE, 2 * shape.movable)


def tracks(shape: Shape) -> bool:
    return shape.is_raced and not climbs(shape)


def matrix_numbers(shape: Shape) -> int:
    """In the largest array of a local search's model."""
    limits = shape.n_ineq + 2 * shape.n_eq
    return shape.movable * (shape.movable if is_dense(shape) else max(1 + 2 * MEMORY, limits))


def searches(shape: Shape, local: bool) -> int:
    """How many local searches run side by side after the opening."""
    if not local or shape.grid or not 0 < matrix_numbers(shape) <= MOST_NUMBERS:
        return 0
    affordable = int(max(_evolution_cost(shape), 1e6) / _search_cost(shape))
    if shape.width:  # as many as fill a batch with the larger half of an iteration
        return max(1, min(shape.width // max(stencil_rows(shape), len(LENGTHS)), MOST_NUMBERS // matrix_numbers(shape)))
    riding = shape.size // (RIDERS * (shape.movable + len(LENGTHS)))
    return max(1, min(max(SIDE_BY_SIDE, riding), affordable, 256))


def opening_searches(shape: Shape, local: bool) -> int:
    """One at a time, so that a small budget takes it to its end, unless there are rows to fill."""
    return searches(shape, local) if is_wide(shape) or shape.width else min(1, searches(shape, local))


def plain_opening(shape: Shape) -> int:
    """Iterations that any opening has."""
    return (NOISY_OPENING if shape.is_raced else OPENING_ITERATIONS) + 2 * shape.movable


def _opening_iterations(shape: Shape) -> int:
    least = plain_opening(shape)
    if shape.arrangements or shape.is_raced:  # which it cannot change, or in which it soon sticks
        return least
    if shape.n_ineq + shape.n_eq:
        least = max(least, min(CONSTRAINED_OPENING * shape.movable, LONGEST_CONSTRAINED_OPENING))
    return max(least, OPENING_EVALUATIONS // (shape.movable + len(LENGTHS)))


def _local_share(shape: Shape) -> float:
    if shape.arrangements:  # less where they can move few of the variables
        return ARRANGED_SHARE * min(1, 2 * shape.movable / shape.dim)
    return CONSTRAINED_SHARE if shape.n_ineq + shape.n_eq else LOCAL_SHARE


def _search_cost(shape: Shape) -> float:
    """Of one iteration, in rough nanoseconds on a CPU."""
    n, m = shape.movable, shape.n_ineq + 2 * shape.n_eq
    return 2 * n * n * (m + n / 3 if is_dense(shape) else 10) + 2000 * (n + m)


def _evolution_cost(shape: Shape) -> float:
    return shape.size * (8 * shape.dim + 4 * (shape.n_ineq + shape.n_eq) + 100) + 5e5


def listing(shape: Shape) -> Stint:
    """The grid in equal batches, about as large as a generation."""
    batches = -(-shape.grid // (in_whole_batches(64, shape.width) if shape.width else max(shape.size, 64)))
    return Stint((Phase("list", -(-shape.grid // batches)),), batches)


@lru_cache(maxsize=64)
def epochs(shape: Shape, local: bool) -> tuple[Epoch, ...]:
    count, size = searches(shape, local), shape.size

    def iteration(count: int, stage: int, beside: int = 0) -> tuple[Phase, ...]:
        names = [*["part"] * (stencil_parts(shape) - 1), "stencil"]
        rows = [*[stencil_rows(shape)] * len(names), len(LENGTHS)]
        return tuple(
            Phase(name, in_whole_batches(count * each, shape.width) + beside, stage)
            for name, each in zip([*names, "line"], rows, strict=True)
        )

    def tracked(stage: int) -> tuple[Phase, ...]:
        rows = in_whole_batches(max(TRACKERS_ROWS, size // 4), shape.width) if shape.may_grow else size
        return (Phase("track", rows, stage),) * round(TRACKED * size / rows) * tracks(shape)

    def mixed(generations: int) -> Epoch:
        evolve = (*tracked(size), Phase("evolve", size, size))
        if not count:
            return Epoch((Stint(evolve, generations),), 1)
        share = _local_share(shape)
        ratio = count * (shape.movable + len(LENGTHS)) * (1 - share) / share / size  # generations to an iteration
        between = max(1, round(BLOCK_ITERATIONS * ratio))
        return Epoch(
            (Stint(evolve, between), Stint(iteration(count, size), BLOCK_ITERATIONS)), -(-generations // between)
        )

    if count and is_wide(shape):
        return (Epoch((Stint((*iteration(count, size, size), *tracked(size)), FOREVER),), 1),)
    table = [Epoch((listing(shape), Stint((Phase("again", SECOND_LOOKS),), 1)), 1)] if shape.grid else []
    if count:
        first = opening_searches(shape, local)
        cycle = *iteration(first, 0), *tracked(0)[:1]
        opening = Stint(cycle, max(_opening_iterations(shape) // first, plain_opening(shape)))
        table += [Epoch((opening, Stint((Phase("widen", size),), 1)), 1)]
    for _ in range(GROWTHS if shape.may_grow else 0):
        table += [mixed(round((EPOCH_GENERATIONS + 20 * shape.dim) * (size / shape.size) ** 0.5))]
        newcomers = in_whole_batches(round((GROWTH - 1) * size), shape.width)
        table += [Epoch((Stint((Phase("grow", newcomers, size),), 1),), 1)]
        size += newcomers
    return (*table, mixed(FOREVER))


def schedule(done: int, shape: Shape, local: bool) -> Stint:
    return stint_at(done, epochs(shape, local))


def first_step_with(size: int, shape: Shape, local: bool) -> int:
    """After the opening, with a population of that `size`; or in it, for 0."""
    done = 0
    for epoch in epochs(shape, local):
        if epoch.block[0].cycle[0].stage == size:
            break
        done += epoch.block_steps * epoch.blocks
    return done


def stint_at(done: int, table: tuple[Epoch, ...]) -> Stint:
    """What is left of the stint in which step `done` lies."""
    for epoch in table:
        if done < epoch.block_steps * epoch.blocks:
            break
        done -= epoch.block_steps * epoch.blocks
    done %= epoch.block_steps
    for cycle, repeats in epoch.block:
        if done < len(cycle) * repeats:
            break
        done -= len(cycle) * repeats
    begun, within = divmod(done, len(cycle))
    return Stint(cycle[within:], 1) if within else Stint(cycle, repeats - begun)
