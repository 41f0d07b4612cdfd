"""The reference backend: any Array API namespace, with the code as written."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from .memory import host_memory
from .records import Array
from .reference import ledger, qp, ranking, streams, trials

T = TypeVar("T")
# (state, constants, *inputs) -> (state, outputs), pure but for the donated state
Stage = Callable[..., tuple[Any, Any]]
# (start, stop) -> the (k, stop - start) blocks of outputs for those rows
RowFunction = Callable[[int, int], Iterable[Array]]


class Backend:
    """Where arrays live and how a step runs. One instance serves one solve."""

    name = "reference"
    on_host = True  # reading a value costs nothing, so the driver polls after every step
    jit_by_default = False
    least_steps = 1  # between two polls of a device; if 1, the driver goes by the time that steps take
    temporaries = 4  # peak memory, as a multiple of what a method itself holds
    ring = 1  # steps that the ledger's trace can hold between two reads

    def __init__(self, xp: Any, dtype: str = "float64") -> None:
        self.xp = xp
        self.dtype = getattr(xp, dtype)
        self.host_dtype = np.dtype(dtype)
        self._kept: dict[Hashable, Array] = {}

    uniform = streams.uniform
    scatter = streams.scatter
    normal = streams.normal
    donors = streams.donors
    trials = trials.trials
    score = ranking.score
    survey = ranking.survey
    count_feasible = ranking.count_feasible
    order = ranking.order
    duel = ranking.duel
    put_rows = ranking.put_rows
    peel = ranking.peel
    record = ledger.record
    solve_qp = qp.solve_qp

    @property
    def path(self) -> str:
        """What runs the hot operations, in words."""
        return f"Array API reference on {self.xp.__name__}"

    def scope(self) -> AbstractContextManager[Any]:
        """The context in which this backend's arrays must be made and used."""
        return nullcontext()

    def capacity(self) -> int | None:
        """Bytes that arrays may take, if known."""
        return host_memory()

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.array(array, order="C"))

    def to_host(self, array: Array) -> np.ndarray:
        """A NumPy copy."""
        try:
            return np.from_dlpack(array).copy()
        except (BufferError, RuntimeError):
            return np.from_dlpack(array_api_compat.to_device(array, "cpu")).copy()

    def peek(self, array: Array) -> np.ndarray:
        """As `to_host`, but to be read at once and never written: it may be the array itself."""
        return self.to_host(array)

    def keep(self, name: Hashable, make: Callable[[], Array]) -> Array:
        """A constant array, made once."""
        array = self._kept.get(name)
        if array is None:
            array = self._kept[name] = make()
        return array

    def arange(self, n: int) -> Array:
        return self.keep(n, lambda: self.xp.arange(n, dtype=self.xp.int64))

    def constant(self, value: float, ndim: int) -> Array:
        """`value` with `ndim` axes of length 1."""
        return self.keep((value, ndim), lambda: self.xp.full((1,) * ndim, value, dtype=self.dtype))

    @cached_property
    def quantiles(self) -> Array:
        return self.to_device(streams.normal_quantiles().astype(self.host_dtype))

    def take(self, array: Array, index: Array) -> Array:
        """``out[r, ...] = array[r, index[r, ...]]``, with any trailing axes of `array` kept."""
        xp = self.xp
        runs, n, *rest = array.shape
        if runs > 1:
            index = index + xp.reshape(self.arange(runs) * n, (runs,) + (1,) * (index.ndim - 1))
        rows = xp.take(xp.reshape(array, (runs * n, *rest)), xp.reshape(index, (-1,)), axis=0)
        return xp.reshape(rows, (*index.shape, *rest))

    def put_column(self, array: Array, position: Array, column: Array) -> Array:
        """`array` with ``array[:, position, :] = column``."""
        return self.xp.where(self.arange(array.shape[1])[:, None] == position, column[:, None, :], array)

    def when(self, needed: Array, compute: Callable[[], T], otherwise: T) -> T:
        """`compute()`, which a backend may skip for `otherwise` if nothing in `needed` is true.

        The caller sees to it that skipping changes no result.
        """
        return compute() if not self.on_host or self.xp.any(needed) else otherwise

    def loop(self, body: Callable[[T], T], carry: T, times: int, unfinished: Callable[[T], Array]) -> T:
        """`body` applied `times` times; a backend may stop once nothing is `unfinished`.

        `body` must leave finished entries as they are.
        """
        for _ in range(times):
            if self.on_host and not self.xp.any(unfinished(carry)):
                break
            carry = body(carry)
        return carry

    def settle(self, array: Array, clock: Array) -> Array:
        """`array`, computed once: a compiler may not round it differently for different readers."""
        return array

    def map_rows(self, fn: RowFunction, rows: int, dim: int, pure: bool) -> Array:
        """(outputs, rows): `fn` over all rows, in blocks if that is faster. If `pure`, on any threads."""
        return self.gather_blocks(fn(0, rows))

    def accelerate(
        self, fn: Callable[[Any], Iterable[Any]], x: Array, expected: Array
    ) -> Callable[[Array], Array] | None:
        """A faster equal of the pure `fn`, which yields its outputs for points (rows, D), or None.

        `expected` (outputs, rows) is what `fn` gave at `x`.
        """
        return None

    def gather_blocks(self, blocks: Iterable[Array]) -> Array:
        """One new array (outputs, rows) of this backend's type. Each block is read before the next is made."""
        return self.xp.concat([self.xp.astype(block, self.dtype) for block in blocks], axis=0)

    def fingerprint(self, fn: Callable[..., Any], shape: tuple[int, ...], data: Any) -> Hashable | None:
        """What identifies `fn(x, data)`, for x of `shape`, or None if it cannot run inside a stage."""
        return ()

    def compile(self, stage: Stage, key: Hashable) -> Stage:
        """A faster `stage`. Equal keys promise equal stages."""
        return stage

    def repeat(
        self, stage: Stage, key: Hashable, running: Callable[[Any], Array]
    ) -> Callable[[Any, Any, int], tuple[Any, int]]:
        """(state, constants, times) -> (state, times run). May stop early once nothing is `running`."""
        step = self.compile(stage, key)

        def run(state: Any, constants: Any, times: int) -> tuple[Any, int]:
            for _ in range(times):
                state, _ = step(state, constants)
            return state, times

        return run
