"""A solve in progress: its arrays, its place in the schedule, and the budget."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from math import inf
from time import monotonic
from typing import Any

import numpy as np

from gpude_backends.base import Backend, Stage
from gpude_backends.records import RUNNING, Array, Box, Ledger, Load
from gpude_backends.reference.streams import run_keys
from gpude_backends.tree import tree_map

from .._result import Result, Status
from ..algorithms._parts.step import Phase, Setting, Shape
from .assembly import assemble
from .history import History
from .options import Options
from .stepper import SAMPLE, Asked, Constants, Core, PureEvaluation, Run, running

Cycle = tuple[Phase, ...]


class Session:
    """Every method of this class, the constructor too, must be called within `ops.scope()`."""

    def __init__(self, ops: Backend, options: Options, data: Any = None, copies_input: bool = False) -> None:
        self.ops, self.options = ops, options
        method, shape, runs = options.method, options.shape, len(options.run_numbers)
        self._free_at_start, self._copies_input = ops.capacity(), copies_input
        self._refuse_if_too_large(shape)
        self.budget = options.max_evals or method.default_budget(shape)
        self.core = Core(ops, options, max(2, min(ops.ring, (1 << 18) // runs)) if options.history else 1)
        self.history = History(np.empty((runs, 0, 4))) if options.history else None
        self.clock = self.nfev = 0  # of the batch: a run that has stopped keeps its own
        self.live: np.ndarray | None = None  # which runs go on, as last polled; None for all
        self.ended = False
        self.noisy = False  # the functions gave one point two values
        self.stop: Status | None = None  # a reason from outside the runs
        self.began = monotonic()
        self.asked: Asked | None = None
        self._stages: dict[Hashable, Any] = {}
        self._stint: tuple[int, int, Cycle] = (0, 0, ())  # from this clock to that one, this cycle repeats

        generation = sum(phase.rows for phase in method.schedule(0, shape)[0])
        horizon = max(1, (self.budget - method.oversample * shape.size) // generation)
        lower, upper = options.space.search_box(options.dtype)
        setting = Setting(
            Box(lower[None], upper[None]),
            options.space.discrete,
            options.continuous,
            np.full(1, float(horizon), options.dtype),
        )
        target = np.full(1, -inf if options.target is None else options.target)
        self.constants = tree_map(ops.to_device, Constants(setting, target, options.starts, None))._replace(data=data)
        key = run_keys(options.seed, options.run_numbers)
        self.run = Run(None, tree_map(ops.to_device, Ledger(key, np.zeros(runs, np.int64), *[None] * 6)))

    def learn_counts(self, counts: tuple[int, int]) -> None:
        self.core.shape = self.core.shape._replace(n_ineq=counts[0], n_eq=counts[1])
        if not self.clock and any(counts):
            self._refuse_if_too_large(self.core.shape)

    def _refuse_if_too_large(self, shape: Shape) -> None:
        ops, options, free = self.ops, self.options, self._free_at_start
        if free is None:
            return
        needed = peak_bytes(ops, options, shape, self._copies_input)
        if needed > free:
            raise MemoryError(
                f"{len(options.run_numbers):,} run(s) of {options.size:,} members with {shape.dim:,} variables need "
                f"about {needed / 1e9:,.2f} GB, and the {ops.name} backend has {free / 1e9:,.2f} GB free; "
                "lower pop_size or runs" + (", or use dtype='float32'" if options.dtype == "float64" else "")
            )
        ops.expect(needed / free)

    def upcoming(self) -> tuple[Cycle, int]:
        """The cycle of phases that starts now, and how often the schedule repeats it."""
        if self.clock == 0:
            return (Phase(SAMPLE, self.options.method.oversample * self.options.size),), 1
        start, end, cycle = self._stint
        if self.clock >= end or (self.clock - start) % len(cycle):
            cycle, repeats = self.options.method.schedule(self.clock - 1, self.core.shape)
            start, end, cycle = self._stint = self.clock, self.clock + repeats * len(cycle), cycle
        return cycle, (end - self.clock) // len(cycle)

    @property
    def phase(self) -> Phase:
        return self.upcoming()[0][0]

    @property
    def exhausted(self) -> bool:
        return self.nfev + self.phase.rows > self.budget

    @property
    def done(self) -> bool:
        return self.ended or self.stop is not None or self.exhausted

    def _stage(self, half: Callable[..., Any], phase: Phase) -> Stage:
        key = half.__name__, phase
        if key not in self._stages:
            self._stages[key] = self.ops.compile(partial(half, phase), (key, self.core.signature()))
        return self._stages[key]

    def ask(self) -> Array:
        """The next points, (runs, rows, D). They stay the session's."""
        self.run, self.asked = self._stage(self.core.ask, self.phase)(self.run, self.constants)
        return self.asked.x

    def tell(self, values: Array) -> None:
        phase, asked, self.asked = self.phase, self.asked, None
        self.run, _ = self._stage(self.core.tell, phase)(self.run, self.constants, asked, values)
        self._count(1, phase.rows)

    def sweep(self, evaluate: PureEvaluation, fingerprint: Hashable, steps: int) -> None:
        """Up to `steps` steps with `evaluate` inside the compiled stage."""
        cycle, repeats = self.upcoming()
        times = min(self.budget - self.nfev, 1 << 62) // sum(phase.rows for phase in cycle)
        if self.history:
            if self.clock + len(cycle) > self.history.seen + self.core.ring:
                self.read_history()
            steps = min(steps, self.core.ring - (self.clock - self.history.seen))
        if not times or steps < len(cycle):
            cycle, times = cycle[:1], 1
        times = min(times, repeats, steps // len(cycle))

        for phase in cycle:
            if phase not in self._stages:
                key = phase, fingerprint, self.core.signature()
                self._stages[phase] = self.ops.compile(partial(self.core.whole_step, phase, evaluate), key)
        stages = [self._stages[phase] for phase in cycle]
        if self.ops.can_repeat and self.clock and not self.options.method.reshapes(cycle[0]):
            self.run, times = self.ops.repeat(stages, running, self.run, self.constants, times)
            self._count(times * len(cycle), times * sum(phase.rows for phase in cycle))
            return
        for phase, stage in list(zip(cycle, stages, strict=True)) * times:
            self.run, _ = stage(self.run, self.constants)
            self._count(1, phase.rows)

    def charge(self, evaluations: int) -> None:
        """Counts evaluations that were made beside the schedule's, against every run."""
        ledger = self.run.ledger
        summary = ledger.summary + self.ops.to_device(np.array([float(evaluations), 0, 0, 0]))
        self.run, self.nfev = self.run._replace(ledger=ledger._replace(summary=summary)), self.nfev + evaluations

    def _count(self, steps: int, rows: int) -> None:
        self.clock += steps
        self.nfev += rows
        if self.history and self.clock - self.history.seen >= self.core.ring:
            self.read_history()

    def read_history(self) -> None:
        if self.history and self.clock > self.history.seen:
            self.history.read(self.ops.peek(self.run.ledger.trace), self.clock)

    def poll(self) -> None:
        """Reads which runs have stopped, and the time."""
        status = self.ops.peek(self.run.ledger.status)
        if np.count_nonzero(status):
            self.live = status == RUNNING
            self.ended = not self.live.any()
        if self.options.max_time is not None and monotonic() - self.began >= self.options.max_time and not self.done:
            self.stop = Status.MAX_TIME

    def result(self) -> Result:
        ledger = tree_map(self.ops.to_host, self.run.ledger._replace(trace=None))
        self.read_history()
        history = self.history.table(int(ledger.steps.max()), ledger.summary) if self.history else {}
        otherwise = self.stop or (Status.MAX_EVALS if self.exhausted else Status.RUNNING)
        return assemble(ledger, otherwise, history, self.options, self.core.shape.n_ineq, self.noisy)


def peak_bytes(ops: Backend, options: Options, shape: Shape, copies_input: bool) -> int:
    """An estimate of the memory that a solve needs."""
    method, runs = options.method, len(options.run_numbers)
    rows = max(method.oversample, method.views(shape)) * shape.size
    outputs = 1 + shape.n_ineq + shape.n_eq
    load = Load(runs * shape.size, method.footprint(shape), runs * rows, shape.dim, outputs, copies_input)
    return ops.peak_bytes(load)
