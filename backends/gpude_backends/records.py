"""The records that algorithms, the loop and the backends pass to each other."""

from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

# The array libraries share no base class, so these names tell a reader more than they tell a type checker.
Array: TypeAlias = Any  # of the backend at hand
Namespace: TypeAlias = Any  # an Array API module
Tree: TypeAlias = Any  # an array, None, or a (named) tuple of trees
Data: TypeAlias = Any  # `minimize`'s data=: None, an array, or containers of arrays, with one leading entry a run

RUNNING, CONVERGED, TARGET, NO_FINITE_VALUE = range(4)
# A run gives up when this many evaluations, over at least this many batches, gave nothing finite.
BARREN_EVALS, BARREN_STEPS = 5000, 3


class Crossover(IntEnum):
    BINOMIAL = 0
    EXPONENTIAL = 1


class Repair(IntEnum):
    MIDPOINT = 0
    REFLECT = 1
    CLIP = 2
    REDRAW = 3
    MIX = 4


class Box(NamedTuple):
    lower: Array  # (runs or 1, D)
    upper: Array


class Plan(NamedTuple):
    """Trials as a table: ``v = pool[base] + sum_k weight_k * (pool[plus_k] - pool[minus_k])``.

    Each member has one trial a view. Any axis but those of `index`'s runs, slots and members may have
    length 1, and then broadcasts.
    """

    index: Array  # (runs, views, 1 + 2 terms, members): base, plus_0, minus_0, plus_1, ...
    weight: Array  # (runs, views, terms, members)
    rate: Array  # (runs, views, members): CR, where 1 means no crossover


class Best(NamedTuple):
    row: Array  # (runs,): first index of the lowest (violation, f)
    feasible: Array  # (runs,): how many have no violation


class Ledger(NamedTuple):
    """Each run's best point, counts and status. Once a run has stopped, only `key`, `clock` and `trace` move.

    Until the first sample has been told, it has only the first two.
    """

    key: Array  # (runs,) int64: the random key of the coming step
    clock: Array  # (runs,) int64: steps taken by the whole batch
    steps: Array = None  # (runs,) int64: steps taken before the run stopped
    status: Array = None  # (runs,) int64
    x: Array = None  # (runs, D): the best point, as the functions saw it
    values: Array = None  # (runs, 1 + constraints): what they returned there
    summary: Array = None  # (runs, 4) float64: evaluations, best f, its violation, feasible share
    trace: Array = None  # (runs, ring, 4): the summary after step t is at t % ring


class Report(NamedTuple):
    """One step, as the ledger needs it."""

    x: Array  # (runs, n, D)
    values: Array  # (1 + constraints, runs, n)
    f: Array  # (runs, n)
    violation: Array  # (runs, n)
    best: Array  # (runs,)
    feasible: Array  # (runs,): feasible members of the population
    members: int
    converged: Array  # (runs or 1,) bool
    target: Array  # (1,) float64


class Footprint(NamedTuple):
    """The numbers that a method holds for each member. The tests compare them with a device's real peak."""

    kept: float  # coordinates, while a batch is evaluated, that batch aside
    peak: float  # coordinates, at the height of a step
    scores: float  # everything else at that height: values, parameters and indices


class Calls(NamedTuple):
    """What the size of a call of the functions depends on."""

    copies_input: bool = False  # they get a copy of the points
    instances: int = 0  # of the data
    instance_bytes: int = 0  # of one, which is copied for each point of a call
    max_rows: int | None = None  # the user's limit

    @property
    def data_bytes(self) -> int:
        return self.instances * self.instance_bytes

    def rows_within(self, rows: int, data_bytes: int) -> int:
        """How many of `rows` one call may have, if their data may take `data_bytes`."""
        if self.instance_bytes:  # at least two, or the check for functions that mix their rows could see nothing
            rows = min(rows, max(2, data_bytes // self.instance_bytes))
        return min(rows, self.max_rows or rows)


class Load(NamedTuple):
    """What a solve's memory depends on."""

    members: int  # of all runs
    each: Footprint
    rows: int  # of the largest batch, for all runs
    dim: int
    outputs: int
    calls: Calls


class QP(NamedTuple):
    """``min g d + d H d / 2 + ELASTIC * sum(max(0, c + A d))`` over ``lower <= d <= upper``, in float64."""

    H: Array  # (runs, starts, D, D)
    g: Array  # (runs, starts, D)
    A: Array  # (runs, starts, m, D)
    c: Array  # (runs, starts, m)
    lower: Array  # (runs, starts, D)
    upper: Array


ELASTIC = 1e4
