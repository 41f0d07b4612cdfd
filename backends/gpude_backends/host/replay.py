"""Stages as tapes. A stage runs as it is written until recording it would have paid, and then gives the same bits."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from gpude_jit import Unrecordable
from gpude_jit.graph import Op

from ..base import Build, Pinned
from ..recent import Recent
from ..records import Tree
from ..stages import Spec, Tracer, specs, trace
from ..tree import leaves, tree_map
from .extension import host_extension
from .instructions import has_too_long_a_sum
from .tape import Tape
from .thrift import thrifty

# Planning a tape costs as much as 50 to 150 small steps as written. A large step is no harder to plan, so time counts.
# The low end serves best: most polishes end before it, and a solve that passes it mostly goes on for long.
PLAIN_CALLS, PLAIN_SECONDS = 50, 0.03
# Beyond this, Python's share of a step is small, and a tape's copies and fixed arena would cost more than they save.
SMALL_BYTES = 1 << 24
LARGE_LEAF = 1 << 20  # bytes that are not worth copying out of caution


class Plan(NamedTuple):
    code: np.ndarray
    constants: np.ndarray
    arena_bytes: int
    outputs: tuple[Spec, ...]
    layout: Tree


@dataclass
class Spent:
    """What a stage has cost as it is written, over all solves, so that many short ones earn a tape too."""

    calls: int = 0
    seconds: float = 0.0


_plans: Recent[Plan | None] = Recent(256)  # None for a stage that is to run as it is written
_spent: Recent[Spent] = Recent(256)


def _plan(tracer: Tracer, thunks: Any, build: Build, arguments: tuple[Tree, ...]) -> Plan | None:
    try:
        traced = trace(tracer, build, *arguments)
        tape = Tape(thrifty(traced.nodes, traced.inputs), [*traced.inputs, *traced.outputs], thunks)
    except Unrecordable:
        return None
    if has_too_long_a_sum(traced.nodes):
        return None
    evaluates = any(node.op is Op.KERNEL and node.detail.kernel == "run_rows" for node in traced.nodes)
    is_lean = (
        evaluates and tape.has_pipeline and all(node.op is not Op.CONCAT and not node.guards for node in traced.nodes)
    )
    if tape.arena_bytes + sum(node.nbytes for node in traced.outputs) > SMALL_BYTES and not is_lean:
        return None
    return Plan(tape.code, tape.constants, tape.arena_bytes, specs(tuple(traced.outputs)), traced.layout)


class Replays:
    """What the tapes of one solve share: an arena, and the state that they overwrite."""

    def __init__(self) -> None:
        self.state: Tree = None
        self._arena = np.empty(0, np.uint8)

    def arena(self, size: int) -> np.ndarray:
        if size > len(self._arena):
            whole = np.empty(size + 64, np.uint8)
            self._arena = whole[-whole.ctypes.data % 64 :]
        return self._arena

    def own(self, state: Tree, others: Tree) -> Tree:
        """`state` in dense arrays that share no memory with each other, or with `others`."""
        if state is not self.state:
            every = [array for array in leaves((state, others)) if array.nbytes >= LARGE_LEAF]

            def own(array: np.ndarray) -> np.ndarray:
                is_alone = array.nbytes >= LARGE_LEAF and sum(np.may_share_memory(array, a) for a in every) == 1
                return array if is_alone and array.flags.c_contiguous and array.base is None else array.copy()

            self.state = tree_map(own, state)
        return self.state


class Replay:
    """A stage. Its outputs last until its next call."""

    def __init__(self, ops: Any, replays: Replays, build: Build, key: Hashable) -> None:
        self._ops, self._replays, self._build, self._key = ops, replays, build, key
        self._plain = build(ops)
        self._spent, self._is_new, self._is_settled = Spent(), True, False
        self.plan: Plan | None = None
        self._bound: tuple[Tree, Tree] = None, None  # the state and the constants in `bases`
        self.bases: list[np.ndarray] = []
        self._play = host_extension().play

    def __call__(self, state: Tree, constants: Tree, *inputs: Tree) -> tuple[Tree, Tree]:
        if not self._is_settled:
            self._consider(state, constants, *inputs)
        if self.plan is None:
            began, result = perf_counter(), self._plain(state, constants, *inputs)
            self._spent.calls += 1
            self._spent.seconds += perf_counter() - began
            self._replays.state = None  # it may have let its arrays be shared
            return result
        state = self.bind(state, constants, inputs)
        self._play([self.bases], 1, None)
        return state, self._outputs

    def _consider(self, *arguments: Tree) -> None:
        if self._is_new:
            self._is_new, self._key = False, (self._key, specs(arguments))
            self._is_settled, self.plan = _plans.get(self._key)
            if not self._is_settled:
                self._spent = _spent.get(self._key)[1] or self._spent
                _spent.put(self._key, self._spent)
        elif self._spent.calls >= PLAIN_CALLS or self._spent.seconds > PLAIN_SECONDS:
            is_known, self.plan = _plans.get(self._key)  # a solve that runs beside this one may have made it
            self._is_settled = True
            if not is_known:
                self._make_plan(arguments)

    def _make_plan(self, arguments: tuple[Tree, ...]) -> None:
        self.plan = _plan(self._ops.tracer(), self._ops.kernels.thunks, self._build, arguments)
        if self.plan and self.plan.arena_bytes <= SMALL_BYTES and not self._agrees(*arguments):
            self.plan = None
        if self.plan is None or self.plan.constants.nbytes < LARGE_LEAF:
            _plans.put(self._key, self.plan)
        else:  # too large to keep, so the next solve must earn its own
            self._spent.calls, self._spent.seconds = 0, 0.0

    def _agrees(self, state: Tree, constants: Tree, *inputs: Tree) -> bool:
        """Whether the tape gives the written stage's bits. It would not if NumPy chose its loops in a new way."""
        expected = self._plain(tree_map(np.copy, state), constants, *tree_map(np.copy, inputs))
        spare = self.bind(tree_map(np.copy, state), constants, tree_map(np.copy, inputs))
        self._play([self.bases], 1, None)
        pairs = zip(leaves(expected), leaves((spare, self._outputs)), strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def bind(self, state: Tree, constants: Tree, inputs: tuple[Tree, ...] = ()) -> Tree:
        """Readies `bases` for these arguments, and gives the state that the tape will overwrite."""
        plan = self.plan
        assert plan is not None
        if state is not self._bound[0] or constants is not self._bound[1] or state is not self._replays.state:
            state = self._replays.own(state, (constants, inputs))
            self._bound = state, constants
            self._fixed = [
                plan.code,
                self._replays.arena(plan.arena_bytes),
                plan.constants,
                *dense_leaves((state, constants)),
            ]
            self._written = [np.empty(*spec) for spec in plan.outputs]
            self._outputs = tree_map(self._written.__getitem__, plan.layout)
            self.bases = self._fixed + self._written
        if inputs:
            self.bases = self._fixed + dense_leaves(inputs) + self._written
        return state

    def pinned(self, state: Tree, constants: Tree, inputs: tuple[Tree, ...]) -> Pinned | None:
        if self.plan is None:
            return None
        state = self.bind(state, constants, inputs)
        return Pinned(partial(self._play, [self.bases], 1, None), state, self._outputs)


def dense_leaves(tree: Tree) -> list[np.ndarray]:
    return list(map(np.ascontiguousarray, leaves(tree)))


def repeat(cycle: Sequence[Replay], status: Any, state: Tree, constants: Tree, times: int) -> tuple[Tree, int]:
    """As `Backend.repeat`. While a stage has no tape, a cycle at a time."""
    for done in range(times):
        if all(stage.plan for stage in cycle):
            for stage in cycle:
                state = stage.bind(state, constants)
            return state, done + host_extension().play([stage.bases for stage in cycle], times - done, status(state))
        for stage in cycle:
            state, _ = stage(state, constants)
        if status(state).all():
            return state, done + 1
    return state, times
