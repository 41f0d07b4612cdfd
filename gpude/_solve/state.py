"""A solve in progress: its arrays, its place in the schedule, and the budget."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from gpude_backends.base import Backend, Runs, Stage
from gpude_backends.records import RUNNING, Array, Calls, Ledger
from gpude_backends.reference.ledger import wait_until
from gpude_backends.reference.streams import run_keys
from gpude_backends.tree import tree_map
from gpude_problems.starts import Starts, joined_starts

from .._result import Result, Status
from ..algorithms._parts.method import FOREVER
from ..algorithms._parts.step import Phase
from . import meetings, optima
from .archipelago import one_result
from .assembly import assemble
from .averaging import Averaging
from .evaluation.checks.repeats import Repeats
from .history import History, tempered
from .host_side import HostSide
from .memory import MemoryCheck
from .options import Options
from .races import Races
from .stepper import SAMPLE, Alarm, Asked, Carry, Fused, Stepper, ledger_of, run_axes, status

Cycle = tuple[Phase, ...]
MOST_TRACED = 1 << 18  # summaries of all runs that wait on the device to be read: 8 MB


class Stretch(NamedTuple):
    """Part of the schedule: from clock `start` to clock `end`, `cycle` repeats."""

    start: int
    end: int
    cycle: Cycle


class PinnedStep(NamedTuple):
    """`ask` fills `x` (points of all runs, D), and `tell` reads `values` (outputs, points of all runs)."""

    ask: Callable[[], Any]
    x: Array
    values: Array
    tell: Callable[[], Any]
    rows: int


class Confirmed(NamedTuple):
    """What the functions themselves gave for each run's best point, on the host.

    It stays beside the ledger, so that the search does not depend on when they were asked.
    """

    proposed: np.ndarray  # (runs, D): the ledger's best point then; NaN for a run that has had no turn
    x: np.ndarray  # (runs, D): that point, or the one that it gave way to
    values: np.ndarray  # (runs, outputs), with the ledger's sign
    scores: np.ndarray  # (runs, 2): f and the violation


class SolveState:
    """What `minimize` and `Solver` both advance. It must be made and used within `ops.scope()`."""

    def __init__(self, ops: Backend, options: Options, calls: Calls | None = None) -> None:
        self.ops, self.options = ops, options
        shape, runs = options.shape, len(options.run_numbers)
        self._memory = MemoryCheck(ops, options, calls or Calls())
        self._memory.refuse_if_too_large(shape)
        self.budget = options.budget
        ring = max(2, min(ops.ring, MOST_TRACED // runs)) if options.history else 1
        self.stepper = Stepper(ops, options, ring)
        self.history = History(np.empty((runs, 0, 4))) if options.history else None
        self.clock = self.nfev = 0  # of the batch: a run that has stopped keeps its own
        self.live: np.ndarray | None = None  # which runs go on, as last polled; None for all
        self.ended = False
        self.hands_out_points = False  # of every run, even one that has stopped
        self.nfail = np.zeros(runs, np.int64)
        self.noisy = False  # the functions gave one point two values
        self.second_look: int | None = None  # the count of evaluations at which to look for noise again
        self.repeats: Repeats | None = None  # a watch for noise, which a checkpoint does not keep
        self.races: Races | None = None
        self.stop: Status | None = None  # a reason from outside the runs
        self.began, self.nfev_at_start = monotonic(), 0
        self.asked: Asked | None = None
        self.confirmed: Confirmed | None = None
        self.dropped: str | None = None  # why nothing stands in for the functions any more
        self.restarts = 0
        self.meeting = meetings.meeting_after(0) if shape.is_island else FOREVER  # the clock of the islands' next
        self.round_ends = FOREVER  # the clock at which a cluster's shard waits for its client
        self.grace = 0.0  # seconds by which a shard may overrun the time limit, so that all stop at one clock
        # After a migration or a restart: how far the method's schedule is ahead of the clock, and points that an
        # earlier release handed out. These are the next batch, outside the schedule.
        self.schedule_shift = 0
        self.guests: Array | None = None
        self._stages: dict[Hashable, Stage] = {}
        self._stretch = Stretch(0, 0, ())

        self.host = HostSide(options)
        self.constants = tree_map(ops.to_device, self.host.constants)
        key = run_keys(options.seed, options.run_numbers)
        self.carry = Carry(None, tree_map(ops.to_device, Ledger(key=key, clock=np.zeros(runs, np.int64))))

    @property
    def noise(self) -> Averaging:
        return Averaging(self)

    def learn_counts(self, counts: tuple[int, int]) -> None:
        self.stepper.shape = self.stepper.shape._replace(n_ineq=counts[0], n_eq=counts[1])
        if not self.clock and any(counts):
            self._memory.refuse_if_too_large(self.stepper.shape)

    def go_on_from(self, place: int) -> None:
        """In the method's schedule."""
        self.schedule_shift, self._stretch, self._stages = place - (self.clock - 1), Stretch(0, 0, ()), {}

    def upcoming(self) -> tuple[Cycle, int]:
        """The cycle of phases that starts now, and how often the schedule repeats it."""
        if self.clock == 0:
            return (self.stepper.sample_phase,), 1
        if self.guests is not None:
            return (Phase("guests", self.guests.shape[1], self.schedule_at(self.clock)[0][0].stage),), 1
        start, end, cycle = self._stretch
        if self.clock >= end or (self.clock - start) % len(cycle):
            cycle, repeats = self.schedule_at(self.clock)
            start, end, cycle = self._stretch = Stretch(self.clock, self.clock + repeats * len(cycle), cycle)
        return cycle, (end - self.clock) // len(cycle)

    def schedule_at(self, clock: int) -> tuple[Cycle, int]:
        return self.options.method.schedule(clock - 1 + self.schedule_shift, self.stepper.shape)

    @property
    def phase(self) -> Phase:
        return self.upcoming()[0][0]

    @property
    def exhausted(self) -> bool:
        return self.nfev + self.phase.rows > self.budget

    @property
    def done(self) -> bool:
        return self.ended or self.stop is not None or self.exhausted

    @property
    def steps_to_pause(self) -> int:
        return min(self.meeting, self.round_ends) - self.clock

    def _stage(self, half: Callable[..., Any], phase: Phase, fused: Fused | None = None) -> Stage:
        stage = self._stages.get((half, phase))
        if stage is None:
            stepper, first = self.stepper, (phase, fused.evaluate) if fused else (phase,)
            key = half.__name__, phase, fused and fused.fingerprint, stepper.signature()
            is_recorded = fused is not None and fused.is_recorded and self._keeps_shapes(phase)

            def build(ops: Backend) -> Stage:
                return partial(half, stepper.on(ops), *first)

            stage = self.ops.compile(build, key, is_recorded)
            if self._keeps_shapes(phase):
                stage = self.ops.by_runs(stage, build, key, Runs(run_axes, ledger_of, self.hands_out_points))
            self._stages[half, phase] = stage
        return stage

    def _keeps_shapes(self, phase: Phase) -> bool:
        return phase.name != SAMPLE and not self.options.method.reshapes(phase)

    def ask(self) -> Array:
        """The next points, (runs, rows, D). They stay the solve's."""
        if self.guests is not None:
            decode = self.stepper.decode
            self.asked = Asked(self.guests, decode(self.guests, self.constants.limits) if decode else None, None)
            return self.asked.x
        self.carry, self.asked = self._stage(Stepper.ask, self.phase)(self.carry, self.constants)
        return self.asked.x

    def tell(self, values: Array, beside: np.ndarray | None = None) -> None:
        """`beside` (runs,) is added to the count of evaluations: further ones, less the points that were known."""
        phase, asked, self.asked = self.phase, self.asked, None
        self.carry, _ = self._stage(Stepper.tell, phase)(self.carry, self.constants, asked, values)
        if self.guests is not None:
            self.guests, self.schedule_shift, self._stretch = None, self.schedule_shift - 1, Stretch(0, 0, ())
        self.count(1, phase.rows if beside is None else self._charge(beside))
        self.noise.after_step(values, asked and asked.x, had_guests=phase.name == "guests")

    def pinned(self, steps: int) -> list[PinnedStep]:
        """Up to `steps` coming steps, if the backend can pin them. The caller must `count` each that it takes."""
        ops, shape, (cycle, times) = self.ops, self.stepper.shape, self._cycles_within(steps)
        found = []
        for phase in cycle:
            asking, telling = (self._stages.get((half, phase)) for half in (Stepper.ask, Stepper.tell))
            if not (asking and telling and (ask := ops.pin(asking, self.carry, self.constants))):
                return []
            self.carry, x = ask.state, ask.outputs.x
            values = ops.xp.empty((1 + shape.n_ineq + shape.n_eq, *x.shape[:2]), dtype=ops.dtype)
            if not (tell := ops.pin(telling, self.carry, self.constants, ask.outputs, values)):
                return []
            found.append(
                PinnedStep(ask.run, x.reshape(-1, shape.dim), values.reshape(len(values), -1), tell.run, phase.rows)
            )
        return found * times

    def run_fused(self, fused: Fused, steps: int) -> None:
        """At least one step and at most `steps`, with the functions inside each compiled step."""
        cycle, times = self._cycles_within(steps)
        stages = [self._stage(Stepper.whole_step, phase, fused) for phase in cycle]
        if self.constants.data is not fused.data:
            self.constants = self.constants._replace(data=fused.data)
        if fused.has_marks and self.carry.alarm is None:
            shape = len(self.options.run_numbers), self.stepper.shape.dim
            alarm = Alarm(np.zeros(shape[0], self.options.dtype), np.zeros(shape, self.options.dtype))
            self.carry = self.carry._replace(alarm=tree_map(self.ops.to_device, alarm))
        if self.ops.can_repeat and self._keeps_shapes(cycle[0]):
            self.carry, times = self.ops.repeat(stages, status, self.carry, self.constants, times)
            self.count(times * len(cycle), times * sum(phase.rows for phase in cycle))
            return
        for _cycle in range(times):
            for phase, stage in zip(cycle, stages, strict=True):
                self.carry, _ = stage(self.carry, self.constants)
                self.count(1, phase.rows)

    def idle(self) -> None:
        """For a shard whose runs have all stopped: moves towards `round_ends` as they would among others that go on."""
        ops, shape, (cycle, times) = self.ops, self.stepper.shape, self._cycles_within(self.steps_to_pause)
        if all(map(self._keeps_shapes, cycle)):
            ledger = tree_map(ops.to_host, self.carry.ledger)
            wait_until(ledger, self.clock + times * len(cycle))
            self.carry = self.carry._replace(ledger=tree_map(ops.to_device, ledger))
            self.count(times * len(cycle), times * sum(phase.rows for phase in cycle))
        else:
            outputs = 1 + shape.n_ineq + shape.n_eq
            self.tell(ops.to_device(np.full((outputs, *self.ask().shape[:2]), np.nan, ops.host_dtype)))

    def _cycles_within(self, steps: int) -> tuple[Cycle, int]:
        """The coming cycle and how often it fits; or its first phase, once, if it does not fit whole."""
        (cycle, scheduled), steps = self.upcoming(), min(steps, self.steps_to_pause)
        affordable = (self.budget - self.nfev) // sum(phase.rows for phase in cycle)
        if self.history:  # the ledger's trace is a ring, which must be read before it is overwritten
            if self._room_in_trace() < len(cycle):
                self.read_history()
            steps = min(steps, self._room_in_trace())
        times = min(scheduled, affordable, steps // len(cycle))
        return (cycle, times) if times else (cycle[:1], 1)

    def _room_in_trace(self) -> int:
        assert self.history is not None
        return self.stepper.ring - (self.clock - self.history.seen)

    def _charge(self, evaluations: np.ndarray) -> int:
        """Corrects the step that has just been recorded. Gives what it adds to the greatest count of any run."""
        ops, ledger = self.ops, self.carry.ledger
        summary = ledger.summary + ops.to_device(np.outer(evaluations, [1.0, 0, 0, 0]))
        trace = ops.put_column(ledger.trace, self.clock % self.stepper.ring, summary)
        self.carry = self.carry._replace(ledger=ledger._replace(summary=summary, trace=trace))
        return int(ops.to_host(summary)[:, 0].max()) - self.nfev

    def draw_again(self, seeds: Starts | None = None) -> None:
        """The next first sample is another one, or has `seeds` beside any `x0`, as far as there is room."""
        ledger, rows = self.carry.ledger, self.phase.rows
        if seeds is None:
            self.carry = self.carry._replace(ledger=ledger._replace(key=ledger.key + 1))
            return
        starts = joined_starts(self.options.starts, seeds, rows)
        self.constants = self.constants._replace(starts=tree_map(self.ops.to_device, starts))
        self.stepper.repeats_a_point, self._stages = starts.points.shape[1] < rows, {}

    def count(self, steps: int, rows: int) -> None:
        self.clock += steps
        self.nfev += rows
        if self.history and self.clock - self.history.seen >= self.stepper.ring:
            self.read_history()

    def read_history(self) -> None:
        if self.history and self.clock > self.history.seen:
            self.history.read(self.ops.peek(self.carry.ledger.trace), self.clock)

    def poll(self) -> None:
        """Reads which runs have stopped, and the time."""
        status = self.ops.peek(self.carry.ledger.status)
        if np.count_nonzero(status):
            self.live = status == RUNNING
            self.ended = not self.live.any()
        limit = self.options.max_time
        if limit is not None and monotonic() - self.began >= limit + self.grace and not self.done:
            self.stop = Status.MAX_TIME

    def meet_if_due(self) -> None:
        """A shard has only some of the islands, and is told the outcome."""
        if self.clock == self.meeting and self.options.runs is None:
            self.after_meeting(meetings.held(self.host.step(self.stepper.shape), meetings.offers(self.ops, self.carry)))

    def after_meeting(self, outcome: meetings.Outcome) -> None:
        step = self.host.step(self.stepper.shape)
        self.carry = meetings.after(step, self.ops, self.carry, outcome, self.options.run_numbers)
        self.meeting = meetings.meeting_after(self.clock)
        self.poll()

    def restart(self, sample: Array, values: Array, ledger: Ledger) -> None:
        """The method and its schedule begin anew from `sample`, with a corrected `ledger`, which is on the host."""
        self.read_history()
        if self.history:
            self.history.records[:] = tempered(self.history.records, ledger.summary)
        state = self.stepper.new_state(self.carry, self.constants, sample, values)
        self.carry = Carry(state, tree_map(self.ops.to_device, ledger)._replace(trace=self.carry.ledger.trace))
        self.schedule_shift, self._stretch = 1 - self.clock, Stretch(0, 0, ())
        self.confirmed, self.live, self.ended = None, None, False
        self.restarts += 1
        self.poll()

    def confirmed_ledger(self) -> Ledger:
        """On the host, without the trace, and with the functions' own word on each best point that has had it."""
        ledger = tree_map(self.ops.to_host, self.carry.ledger._replace(trace=None))
        if self.confirmed:
            runs = np.all(self.confirmed.proposed == ledger.x, axis=1)
            ledger.x[runs], ledger.values[runs], ledger.summary[runs, 1:3] = (part[runs] for part in self.confirmed[1:])
        return ledger

    def _optima(self, ledger: Ledger) -> dict[str, np.ndarray] | None:
        if self.stepper.shape.is_island or (kept := self.options.method.kept_optima(self.carry.state)) is None:
            return None
        others = self.host.other_optima(tree_map(self.ops.peek, kept), self.stepper.shape)
        return optima.listed(ledger.x, ledger.values[:, 0], ledger.summary[:, 2], others, self.options.sign)

    def result(self) -> Result:
        ledger, history = self.confirmed_ledger(), {}
        means = self.noise.put_means(ledger)
        self.read_history()
        if self.history:
            history = self.history.table(int(ledger.steps.max()), ledger.summary, bool(self.confirmed or means))
        otherwise = self.stop or (Status.MAX_EVALS if self.exhausted else Status.RUNNING)
        grounds = tree_map(self.ops.to_host, self.options.method.grounds(self.carry.state))
        shape, nfail = self.stepper.shape, self.nfail.copy()
        result = assemble(
            ledger, otherwise, history, self.options, shape, self.noisy, grounds, nfail, self._optima(ledger), means
        )
        if shape.is_island and self.options.runs is None:
            return one_result(result, meetings.offers(self.ops, self.carry), self.host, shape)
        return result
