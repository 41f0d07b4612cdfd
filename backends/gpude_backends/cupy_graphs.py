"""Stages as CUDA graphs: run once plainly, capture, check the first replays, then replay.

A graph holds addresses, not arrays. So each has a memory pool of its own that nothing else allocates
from, it ends by copying the new state over the old, and all graphs of a solve share that one state.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import cupy

from .base import Stage
from .records import Array
from .tree import leaves, tree_map

CHECKED_REPLAYS = 2


def _root(array: Array) -> int:
    return id(array if array.base is None else array.base)


def _copy_over(targets: list[Array], sources: list[Array]) -> None:
    """``targets[k][...] = sources[k]`` for every k, as if all at once."""
    moves = [(target, source) for target, source in zip(targets, sources, strict=True) if target is not source]
    overwritten = {_root(target) for target, _ in moves}
    for target, source in [(to, a.copy() if _root(a) in overwritten else a) for to, a in moves]:
        cupy.copyto(target, source)


def _same(first: Any, second: Any) -> bool:
    pairs = zip(leaves(first), leaves(second), strict=True)
    return all(bool(cupy.all((a == b) | ((a != a) & (b != b)))) for a, b in pairs)


class Graphs:
    """The graphs of one solve."""

    def __init__(self) -> None:
        self.warned = False
        self.capturable = True
        self._owned: dict[int, Array] = {}

    def wrap(self, stage: Stage) -> Stage:
        return _Replay(self, stage)

    def cannot_capture(self) -> None:
        """Tells the stage that is warming up that it calls a library which CuPy does not capture."""
        self.capturable = False

    def own(self, array: Array, copy: bool = True) -> Array:
        """An array at a fixed address with `array`'s contents: itself if a graph already uses it."""
        if id(array) not in self._owned:
            array = array.copy() if copy else array
            self._owned[id(array)] = array
        return array

    def warn(self, reason: str) -> None:
        if not self.warned:
            message = f"CUDA graph replay is off for part of this solve ({reason}); results are not affected"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self.warned = True


class _Replay:
    def __init__(self, graphs: Graphs, stage: Stage) -> None:
        self.graphs, self.stage = graphs, stage
        self.graph: Any = None
        self.warm = self.plain = False
        self.checks = CHECKED_REPLAYS

    def __call__(self, state: Any, constants: Any, *inputs: Any) -> tuple[Any, Any]:
        if self.warm and not self.plain and self.graph is None:
            self._capture(state, constants, inputs)
        if self.graph is None:
            self.graphs.capturable = True
            result = self.stage(state, constants, *inputs)  # compiles kernels and makes constants
            self.warm, self.plain = True, self.plain or not self.graphs.capturable
            return result
        _copy_over(self.slots, leaves((state, inputs)))
        if self.checks:
            return self._checked_launch(constants)
        self.graph.launch()
        return self.state, self.outputs

    def _capture(self, state: Any, constants: Any, inputs: Any) -> None:
        self.state, self.inputs = tree_map(self.graphs.own, (state, inputs))
        self.slots = leaves((self.state, self.inputs))
        self.pool, self.stream = cupy.cuda.MemoryPool(), cupy.cuda.Stream(non_blocking=True)
        cupy.cuda.get_current_stream().synchronize()
        cupy.get_default_memory_pool().free_all_blocks()  # the graph's own pool cannot reuse them
        try:
            with self.stream, cupy.cuda.using_allocator(self.pool.malloc):
                self.stream.begin_capture()
                try:
                    new_state, outputs = self.stage(self.state, constants, *self.inputs)
                    # An output that is part of the state, or a constant, must not double as another graph's slot.
                    self.outputs = tree_map(lambda a: a if a.size > 1 << 16 and self._fresh(a) else a.copy(), outputs)
                    _copy_over(leaves(self.state), leaves(new_state))
                except BaseException:
                    with suppress(Exception):
                        self.stream.end_capture()
                    raise
                self.graph = self.stream.end_capture()
        except Exception as error:  # a function may break any rule of capture; if it is faulty, it raises again
            self._give_up(f"capture failed with {type(error).__name__}: {error}")
            return
        tree_map(lambda array: self.graphs.own(array, copy=False), self.outputs)

    def _fresh(self, array: Array) -> bool:
        return _root(array) not in {_root(slot) for slot in self.slots}

    def _checked_launch(self, constants: Any) -> tuple[Any, Any]:
        self.checks -= 1
        state, inputs = tree_map(lambda array: array.copy(), (self.state, self.inputs))
        expected = self.stage(state, constants, *inputs)
        self.graph.launch()
        if _same(expected, (self.state, self.outputs)):
            return self.state, self.outputs
        self._give_up("a replay differed from the plain step; with jit=True the functions must be pure")
        return expected

    def _give_up(self, reason: str) -> None:
        self.graph, self.plain = None, True
        self.graphs.warn(reason)
