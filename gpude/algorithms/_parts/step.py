"""What a method sees of one step: the backend, the box, the clock and its random draws."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np

from gpude_backends.base import Backend
from gpude_backends.records import RUNNING, Array, Box, Crossover, Plan, Repair
from gpude_problems.arrangements import Arrangement


class Members(NamedTuple):
    """Scored points. An improper one has f = violation = inf."""

    x: Array  # (runs, n, D)
    f: Array  # (runs, n)
    violation: Array  # (runs, n)


class Shape(NamedTuple):
    """The sizes that a schedule may depend on."""

    size: int
    dim: int
    continuous: int  # variables that are neither discrete nor fixed
    may_grow: bool  # the user left the population size to the method
    n_ineq: int = 0
    n_eq: int = 0
    lattice: int = 0  # discrete variables whose levels are ordered, and evenly spaced in the search box
    categories: int = 0
    arrangements: tuple[Arrangement, ...] = ()
    grid: int = 0  # how many points there are, if they are to be listed
    width: int = 0  # points that can be evaluated at once, if the user has said
    is_raced: bool = False  # the functions are noisy, and races choose the result
    islands: int = 1  # of the whole solve, of which a shard has some

    @property
    def is_island(self) -> bool:
        """Whether the runs are islands. Only a meeting of all then decides that they have converged."""
        return self.islands > 1

    @property
    def movable(self) -> int:
        """Variables that a local search can move."""
        return self.continuous + self.lattice


def in_whole_batches(rows: int, width: int) -> int:
    """`rows`, rounded up to a multiple of a `width` that is not 0."""
    return -(-rows // width) * width if width else rows


class Phase(NamedTuple):
    name: str
    rows: int  # points a run
    stage: int = 0  # tells apart equal phases whose states differ in shape


class Setting(NamedTuple):
    """The arrays that stay constant through a solve."""

    box: Box  # (runs or 1, D)
    discrete: Array  # (D,) bool
    lattice: Array  # (D,) bool, as are the next two
    unordered: Array  # categories, and the arranged
    arranged: Array  # the coordinates of permutations and subsets
    is_movable: Array  # (D,) bool
    movable: Array  # (movable,): indices of those variables
    grid: Array | None  # (grid, D): every point, in a shuffled order
    horizon: Array  # (1,): generations that the budget allows


class Step:
    __slots__ = ("clock", "eq_tol", "key", "ops", "phase", "setting", "shape", "status", "tol", "values", "xp")
    values: Array  # (1 + constraints, runs, rows), once the step's points are evaluated

    def __init__(
        self,
        ops: Backend,
        shape: Shape,
        phase: Phase,
        setting: Setting,
        key: Array,
        clock: Array,
        status: Array | None,
        tol: float,
        eq_tol: float,
    ) -> None:
        self.ops, self.xp, self.shape, self.phase, self.setting = ops, ops.xp, shape, phase, setting
        self.key, self.clock, self.status, self.tol, self.eq_tol = key, clock, status, tol, eq_tol

    @property
    def box(self) -> Box:
        """(runs or 1, 1, D), to go with points (runs, rows, D)."""
        lower, upper = self.setting.box
        return Box(lower[:, None, :], upper[:, None, :])

    @property
    def running(self) -> Array:
        """(runs, 1): which runs had not stopped before this step. A result may read only what the others keep."""
        return self.full(0, 1) == 0 if self.status is None else self.status[:, None] == RUNNING

    @property
    def progress(self) -> Array:
        """(runs, 1): t / T, where the first generation after the sample is t = 0."""
        return self.real(self.clock - 1)[:, None] / self.setting.horizon

    @property
    def eps(self) -> float:
        """Machine epsilon of the solve's type."""
        return float(np.finfo(self.ops.host_dtype).eps)

    def real(self, array: Array) -> Array:
        return self.xp.astype(array, self.ops.dtype)

    def full(self, value: float, *shape: int) -> Array:
        """(runs, *shape) of `value`: integers for an int, else reals."""
        dtype = self.xp.int64 if isinstance(value, int) else self.ops.dtype
        return self.xp.full((self.key.shape[0], *shape), value, dtype=dtype)

    # A label names a draw's purpose: within a step, equal labels give equal numbers.

    def uniform(self, label: str, *shape: int) -> Array:
        return self.xp.reshape(self.ops.uniform(self.key, label, prod(shape)), (-1, *shape))

    def normal(self, label: str, *shape: int) -> Array:
        return self.xp.reshape(self.ops.normal(self.key, label, prod(shape)), (-1, *shape))

    def integers(self, label: str, limit: int, *shape: int) -> Array:
        """In [0, limit). The modulus is for float32, where the product can round up to `limit`."""
        index = self.xp.astype(self.uniform(label, *shape) * limit, self.xp.int64)
        return index if limit < 1 << 23 else index % limit

    def permutation(self, label: str, n: int) -> Array:
        return self.ops.order(self.uniform(label, n))

    def donors(self, label: str, n: int, count: int, archive: int = 0) -> Array:
        return self.ops.donors(self.key, label, n, count, archive)

    def scatter(self, label: str, n: int) -> Array:
        return self.ops.scatter(self.key, label, n, self.setting.box)

    def trials(
        self,
        parents: Array,
        plan: Plan,
        repair: Repair = Repair.MIDPOINT,
        crossover: Crossover = Crossover.BINOMIAL,
        archive: Array | None = None,
        box: Box | None = None,
    ) -> Array:
        return self.ops.trials(self.key, "trials", parents, plan, box or self.setting.box, crossover, repair, archive)

    def rescored(self, points: Members, power: int = 1, weights: Array | None = None) -> Members:
        """The step's points with a violation of the method's own."""
        return Members(points.x, *self.ops.score(self.values, self.shape.n_ineq, self.eq_tol, power, weights))
