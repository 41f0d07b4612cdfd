"""Stages of many small runs, a *tile* of them at a time: each thread takes one through its steps while it is in cache.

A run pays only for the branches that it takes, and for nothing once it has stopped. The bits are the written stage's.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude_jit import Unrecordable

from ..base import SHARED, Build, Pinned, Runs
from ..recent import Recent
from ..records import RUNNING, Tree
from ..reference.ledger import wait_until
from ..stages import Spec, specs, trace
from ..tree import leaves, tree_map
from . import replay
from .extension import host_extension
from .instructions import has_too_long_a_sum
from .lanes import SideBySide
from .replay import Replay, Replays, dense_leaves
from .rooms import new_rooms
from .tile_tape import TileTape
from .tracer import RunTracer

FEWEST_RUNS = 64  # below this, a step is too short to share among threads, or to pay for its recording at once
FEWEST_LANES = 8  # runs so large that fewer fit a tile have long loops of their own
LARGEST_RUN = 1 << 16  # bytes of state, beyond which that is certain, and not worth a recording
CHECKED_RUNS = 2  # on which a new tape is compared with its stage


class Plan(NamedTuple):
    tape: TileTape
    outputs: tuple[Spec, ...]  # of one run
    layout: Tree


_plans: Recent[Plan | None] = Recent(256)  # None for a stage that is to run on the whole batch


def _some_runs(arguments: Tree, axes: Tree, runs: range) -> Tree:
    """Copies, of all but the shared arrays."""
    return tree_map(lambda array, axis: array if axis == SHARED else array.take(runs, axis), arguments, axes)


def _plan(ops: Any, build: Build, one_run: Tree, axes: Tree) -> Plan | None:
    try:
        traced = trace(RunTracer(ops.host_dtype.name, ops.kernels.parameters.__getitem__), build, *one_run)
        own = {node for node, axis in zip(traced.inputs, leaves(axes), strict=True) if axis != SHARED}
        tape = TileTape(SideBySide(traced, own | set(traced.outputs)), ops.kernels.thunks)
    except Unrecordable:
        return None
    is_shallow = max(len(node.guards) for node in traced.nodes) + 2 <= host_extension().tile_limits()[0]
    if tape.lanes < FEWEST_LANES or not is_shallow or has_too_long_a_sum(traced.nodes):
        return None
    return Plan(tape, specs(tuple(traced.outputs)), traced.layout)


class Tiled:
    """A stage. Sizes alone decide whether it is tiled, since that changes what becomes of runs that have stopped."""

    def __init__(self, ops: Any, replays: Replays, whole: Replay, build: Build, key: Hashable, runs: Runs) -> None:
        self.ops, self.replays, self.whole, self.runs = ops, replays, whole, runs
        self._build, self._key = build, key
        self._plan: Plan | None = None
        self._is_settled = False
        self._axes: Tree = None
        self._bound: Tree = None, None  # the state and the constants in `_fixed`
        self._fixed: list[Any] = []
        self._outputs: list[np.ndarray] = []

    def __call__(self, state: Tree, constants: Tree, *inputs: Tree) -> tuple[Tree, Tree]:
        if not (plan := self.plan(state, constants, *inputs)):
            return self.whole(state, constants, *inputs)
        state = self.replays.own(state, (constants, inputs))
        arguments, ledger = (state, constants, *inputs), self.runs.ledger(state)
        if not plan.outputs:
            _step([self], arguments, 1)
        elif self._outputs and not self.runs.shows_stopped:
            _play([self], arguments, 1, ledger.status)
        else:
            self._outputs = self._outputs or _new_outputs(plan, len(ledger.key))
            _play([self], arguments, 1, None)
        return state, tree_map(self._outputs.__getitem__, plan.layout)

    def pinned(self, state: Tree, constants: Tree, inputs: tuple[Tree, ...]) -> Pinned | None:
        return self.whole.pinned(state, constants, inputs)

    def plan(self, *arguments: Tree) -> Plan | None:
        if self._is_settled or len(self.runs.ledger(arguments[0]).key) < FEWEST_RUNS:
            return self._plan
        self._is_settled, self._axes = True, (axes := self.runs.axes(*arguments))
        one_run = _some_runs(arguments, axes, range(1))
        if sum(array.nbytes for array in leaves(one_run[0])) > LARGEST_RUN:
            return None
        key = self._key, specs(one_run), tuple(leaves(axes))
        is_known, self._plan = _plans.get(key)
        if not is_known:
            plan = _plan(self.ops, self._build, one_run, axes)
            self._plan = plan if plan and self._agrees(plan, arguments, axes) else None
            if self._plan is None or self._plan.tape.constants.nbytes < replay.LARGE_LEAF:
                _plans.put(key, self._plan)
        return self._plan

    def _agrees(self, plan: Plan, arguments: Tree, axes: Tree) -> bool:
        """Whether a run gets in a tile the bits that the written stage gives it alone.

        In a whole batch it would also go through other runs' branches, which may change arrays that it no longer reads.
        """
        for first in range(CHECKED_RUNS):  # each as the first of its batch, so that both give it the same data
            expected = self._build(self.ops)(*_some_runs(arguments, axes, range(first, first + 1)))
            tile = _some_runs(arguments, axes, range(first, first + FEWEST_LANES))
            outputs = _new_outputs(plan, FEWEST_LANES)
            tapes, lanes = [_bases(plan, tile, axes) + outputs], np.arange(FEWEST_LANES)
            host_extension().play_tiles(tapes, 1, None, lanes, len(lanes), _rooms(1, [plan]))
            pairs = zip(leaves(expected), leaves((tile[0], tuple(outputs))), strict=True)
            if not all(np.array_equal(alone, beside[:1], equal_nan=True) for alone, beside in pairs):
                return False
        return True

    def bases(self, arguments: Tree) -> list[Any]:
        assert self._plan is not None
        if self._bound[0] is not arguments[0] or self._bound[1] is not arguments[1]:
            self._bound, self._fixed = arguments[:2], _bases(self._plan, arguments[:2], self._axes[:2])
        return [*self._fixed, *_by_run(arguments[2:], self._axes[2:]), *self._outputs]


def _by_run(arguments: Tree, axes: Tree) -> list[np.ndarray]:
    """With each run's share of an array in one block."""
    return dense_leaves(tree_map(lambda array, axis: array.swapaxes(0, axis) if axis > 0 else array, arguments, axes))


def _bases(plan: Plan, arguments: Tree, axes: Tree) -> list[Any]:
    """The arena's place is left to the player."""
    return [plan.tape.code, None, plan.tape.constants, *_by_run(arguments, axes)]


def _new_outputs(plan: Plan, runs: int) -> list[np.ndarray]:
    return [np.empty((runs, *shape[1:]), dtype) for shape, dtype in plan.outputs]


def _rooms(threads: int, plans: Sequence[Plan]) -> np.ndarray:
    return new_rooms(threads, host_extension().tile_limits()[2] + max(plan.tape.arena_bytes for plan in plans))


def _play(cycle: Sequence[Tiled], arguments: Tree, times: int, status: np.ndarray | None) -> int:
    """For the runs whose `status` is RUNNING, or all. Gives how many cycles ran."""
    threads, plans = cycle[0].ops.threads, [plan for stage in cycle if (plan := stage.plan(*arguments))]
    everyone = len(cycle[0].runs.ledger(arguments[0]).key)
    runs = np.arange(everyone) if status is None else np.flatnonzero(status == RUNNING)
    lanes = max(1, min(-(-len(runs) // threads), *(plan.tape.lanes for plan in plans)))
    tapes = [stage.bases(arguments) for stage in cycle]
    return max(1, host_extension().play_tiles(tapes, times, status, runs, lanes, _rooms(threads, plans)))


def _step(cycle: Sequence[Tiled], arguments: Tree, times: int) -> int:
    """As `_play`, for stages that each end a step."""
    ledger = cycle[0].runs.ledger(arguments[0])
    start = int(ledger.clock[0])
    done = _play(cycle, arguments, times, ledger.status)
    wait_until(ledger, start + done * len(cycle))
    return done


def repeat(cycle: Sequence[Tiled], status: Any, state: Tree, constants: Tree, times: int) -> tuple[Tree, int]:
    """As `Backend.repeat`."""
    plans = [plan for stage in cycle if (plan := stage.plan(state, constants))]
    if not plans:
        return replay.repeat([stage.whole for stage in cycle], status, state, constants, times)
    if len(plans) < len(cycle):
        for stage in cycle:
            state, _ = stage(state, constants)
        return state, 1
    state = cycle[0].replays.own(state, constants)
    return state, _step(cycle, (state, constants), times)
