"""The two pure halves of a step, ask and tell, as every backend runs them."""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable
from functools import cached_property
from hashlib import sha256
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpude_backends.base import SHARED, Backend
from gpude_backends.records import RUNNING, Array, Box, Ledger, Report, Tree
from gpude_backends.tree import tree_map
from gpude_problems.starts import Starts

from ..algorithms._parts.selection import duplicate
from ..algorithms._parts.step import Members, Phase, Setting, Step
from .options import Options

SAMPLE = "sample"
# (the backend, x (runs, rows, D), data, the runs' status or None) -> (1 + constraints, runs, rows)
PureEvaluation = Callable[[Backend, Array, Any, Array | None], Array]


class Fused(NamedTuple):
    """The user's functions, as a compiled step can hold them."""

    evaluate: PureEvaluation
    data: Tree  # to give it
    fingerprint: Hashable  # equal ones promise equal functions
    is_recorded: bool
    has_marks: bool = False  # whether two rows of a recording's marks follow the values


class Alarm(NamedTuple):
    """Each run's first point of the gravest mark that it has met."""

    mark: Array  # (runs,)
    x: Array  # (runs, D)


class Carry(NamedTuple):
    """What one step hands to the next."""

    state: Tree  # the method's; None before the first sample
    ledger: Ledger
    alarm: Alarm | None = None  # while a recording with marks runs; it is not saved


class Constants(NamedTuple):
    setting: Setting
    target: Array  # (1,) float64
    starts: Starts | None
    data: Tree  # the user's, or a recording's arrays
    limits: Box | None = None  # (runs, 1, D): of the decoded values, if they differ by run


class Asked(NamedTuple):
    points: Array  # (runs, rows, D) in the search box
    decoded: Array | None  # as the functions see them, where that differs
    memo: Tree

    @property
    def x(self) -> Array:
        return self.points if self.decoded is None else self.decoded


def status(carry: Carry) -> Array:
    return carry.ledger.status


def ledger_of(carry: Carry) -> Ledger:
    return carry.ledger


def run_axes(carry: Carry, constants: Constants, *inputs: Tree) -> Tree:
    """For the arguments of a stage after the first sample: the axis of runs of each array, or SHARED."""

    def first(tree: Tree) -> Tree:
        return tree_map(lambda array: 0 if array.shape[0] > 1 else SHARED, tree)

    shared = tree_map(lambda _: SHARED, constants)
    setting = shared.setting._replace(box=first(constants.setting.box))
    shared = shared._replace(setting=setting, limits=first(constants.limits))
    return first(carry), shared, *((first(inputs[0]), 1) if inputs else ())  # what was asked, and its values


def repeated_row(rows: int, width: int) -> int:
    """The row of the first sample that its last row repeats. `width` rows, or three, follow it if they fit."""
    return rows - width - 1 if 3 < width < rows else max(0, rows - 4)


class Stepper:
    """Wraps a method's `ask` and `tell` with decoding, scoring and the ledger. It holds nothing that changes."""

    def __init__(self, ops: Backend, options: Options, ring: int) -> None:
        self.ops, self.method, self.shape, self.ring = ops, options.method, options.shape, ring
        self.tol, self.eq_tol, self.maximize, self._options = options.tol, options.eq_tol, options.maximize, options
        space, starts = options.space, 0 if options.starts is None else options.starts.points.shape[1]
        self.sample_phase = Phase(SAMPLE, options.method.oversample * options.size)
        self.repeats_a_point = starts < self.sample_phase.rows
        self.decode = None if space.plain else space.decoder(ops.xp, ops.to_device, options.dtype)

    @cached_property
    def _mapping(self) -> Hashable:
        """What `decode` holds as constants."""
        space = self._options.space
        if space.plain:
            return None
        ends = None if space.runs else sha256(space.variables.ends.tobytes()).digest()
        return json.dumps(space.variables.facts()), ends

    def on(self, ops: Backend) -> Stepper:
        if ops is self.ops:
            return self
        other = Stepper(ops, self._options, self.ring)
        other.shape = self.shape
        return other

    def signature(self) -> Hashable:
        """Everything but its inputs that a compiled stage depends on."""
        settings = self.method, self.shape, self.ring, self.tol, self.eq_tol, self.repeats_a_point
        return *settings, self.maximize, self._mapping, self.ops.host_dtype

    def step(self, phase: Phase, ledger: Ledger, constants: Constants) -> Step:
        return Step(
            self.ops,
            self.shape,
            phase,
            constants.setting,
            key=ledger.key,
            clock=ledger.clock,
            status=ledger.status,
            tol=self.tol,
            eq_tol=self.eq_tol,
        )

    def ask(self, phase: Phase, carry: Carry, constants: Constants) -> tuple[Carry, Asked]:
        with np.errstate(all="ignore"):
            step, materialise = self.step(phase, carry.ledger, constants), self.ops.materialise
            points, memo = (
                (self.method.sample(step), None) if phase.name == SAMPLE else self.method.ask(carry.state, step)
            )
            points = materialise(points, step.clock)
            decoded = None if self.decode is None else materialise(self.decode(points, constants.limits), step.clock)
            if phase.name == SAMPLE and constants.starts is not None:
                points = self._seeded(points, constants.starts.points)
                decoded = None if decoded is None else self._seeded(decoded, constants.starts.values)
            if phase.name == SAMPLE and self.repeats_a_point:
                points, decoded = tree_map(self._with_repeat, (points, decoded))
            return carry, Asked(points, decoded, memo)

    def _seeded(self, sample: Array, starts: Array) -> Array:
        xp, (runs, rows, dim), count = self.ops.xp, sample.shape, starts.shape[1]
        return xp.concat([xp.broadcast_to(starts, (runs, count, dim)), sample[:, : rows - count, :]], axis=1)

    def _with_repeat(self, sample: Array) -> Array:
        rows = sample.shape[1]
        return self.ops.put_column(sample, rows - 1, sample[:, repeated_row(rows, self.shape.width), :])

    def tell(self, phase: Phase, carry: Carry, constants: Constants, asked: Asked, values: Array) -> tuple[Carry, None]:
        """`values` is (1 + constraints, runs, rows). `carry` is donated."""
        ops, method, ledger = self.ops, self.method, carry.ledger
        with np.errstate(all="ignore"):
            step = self.step(phase, ledger, constants)
            trials = self._scored(step, asked.points, values)
            if phase.name == SAMPLE:
                state, ledger = method.init(trials, step), self._opened(ledger, values.shape[0])
            else:
                state = method.tell(carry.state, trials, asked.memo, step)
            _, f, violation = state.members
            may_stop = self.tol and not (self.shape.is_raced or self.shape.is_island)
            converged = method.converged(state, step) if may_stop else ops.keep("no", lambda: ops.arange(1) < 0)
            best, feasible = ops.find_best(trials.f, trials.violation, counted=violation)
            report = Report(
                x=asked.x,
                values=step.values,
                f=trials.f,
                violation=trials.violation,
                best=best,
                feasible=feasible,
                members=f.shape[1],
                converged=converged,
                target=constants.target,
            )
            return Carry(state, ops.record(ledger, report)), None

    def _scored(self, step: Step, points: Array, values: Array) -> Members:
        """Also gives `step` the values, with the objective as one to minimise."""
        if self.maximize:
            values = self.ops.xp.concat([-values[:1, ...], values[1:, ...]], axis=0) if values.shape[0] > 1 else -values
        step.values = values
        return Members(points, *self.ops.score(values, self.shape.n_ineq, self.eq_tol))

    def fresh_sample(self, carry: Carry, constants: Constants) -> Array:
        """Points of the search box, as for the first sample, but by the draws of the coming step."""
        return self.method.sample(self.step(self.sample_phase, carry.ledger, constants))

    def new_state(self, carry: Carry, constants: Constants, sample: Array, values: Array) -> Tree:
        """The method's state, as if `sample` were the first."""
        step = self.step(self.sample_phase, carry.ledger, constants)
        return duplicate(step, self.method.init(self._scored(step, sample, values), step))

    def whole_step(
        self, phase: Phase, evaluate: PureEvaluation, carry: Carry, constants: Constants
    ) -> tuple[Carry, None]:
        carry, asked = self.ask(phase, carry, constants)
        values, alarm = evaluate(self.ops, asked.x, constants.data, carry.ledger.status), carry.alarm
        if alarm is not None:
            values, alarm = values[:-2, ...], self._raised(alarm, asked.x, values[-2:, ...], carry.ledger.status)
        return self.tell(phase, carry, constants, asked, values)[0]._replace(alarm=alarm), None

    def _raised(self, alarm: Alarm, x: Array, marks: Array, status: Array | None) -> Alarm:
        xp = self.ops.xp
        marks = xp.maximum(marks[0, ...], marks[1, ...])
        gravest, row = xp.max(marks, axis=1), xp.argmax(marks, axis=1, keepdims=True)
        is_new = gravest > alarm.mark if status is None else (gravest > alarm.mark) & (status == RUNNING)
        point = self.ops.take(x, row)[:, 0, :]
        return Alarm(xp.where(is_new, gravest, alarm.mark), xp.where(is_new[:, None], point, alarm.x))

    def _opened(self, ledger: Ledger, outputs: int) -> Ledger:
        """The whole ledger, once the first sample has shown how many outputs there are."""
        xp, runs = self.ops.xp, ledger.key.shape[0]
        nothing_yet = xp.concat([xp.full((runs, 1), value, dtype=xp.float64) for value in (0, inf, inf, 0)], axis=1)
        return ledger._replace(
            steps=xp.zeros(runs, dtype=xp.int64),
            status=xp.zeros(runs, dtype=xp.int64),
            x=xp.zeros((runs, self.shape.dim), dtype=self.ops.dtype),
            values=xp.zeros((runs, outputs), dtype=self.ops.dtype),
            summary=nothing_yet,
            trace=xp.zeros((runs, self.ring, 4), dtype=xp.float64),
        )
