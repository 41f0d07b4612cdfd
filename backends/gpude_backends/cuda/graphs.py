"""Stages as CUDA graphs: run once plainly, capture, check the first replays, then replay.

A graph holds addresses, not arrays. So each has an arena of its own that nothing else allocates from, it
ends by copying the new state over the old, and all graphs of a solve share that one state.
"""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import cupy

from ..base import Stage
from ..records import Array, Tree
from ..tree import leaves, tree_map
from .arena import Arena
from .launch import compiling

T = TypeVar("T")
CHECKED_REPLAYS = 2
LARGE = 1 << 16  # numbers in an output that is not worth copying out of caution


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


def fft_plan_use() -> str:
    """Changes whenever a transform looks for its plan. A graph must hold none, since the cache may drop it."""
    return repr(cupy.fft.config.get_plan_cache())


def capture(work: Callable[[], T]) -> tuple[Any, Arena, T]:
    """The graph of `work`, which is not run; the memory that the graph needs; and what `work` returned."""
    arena, stream = Arena(), cupy.cuda.Stream(non_blocking=True)
    cupy.cuda.get_current_stream().synchronize()
    with stream, cupy.cuda.using_allocator(arena.allocate):
        stream.begin_capture()
        try:
            result = work()
        except BaseException:
            with suppress(Exception):
                stream.end_capture()
            raise
        return stream.end_capture(), arena, result


class Graphs:
    """The graphs of one solve. They live as long as the stages that `wrap` gave out."""

    def __init__(self) -> None:
        self.enabled = True
        self.faulty = False  # something could not be captured, or replayed wrongly
        self.has_replayed = False  # beyond the replays that were checked
        self._replays: weakref.WeakSet[_Replay] = weakref.WeakSet()
        self._owned: weakref.WeakValueDictionary[int, Array] = weakref.WeakValueDictionary()

    def wrap(self, stage: Stage) -> Stage:
        self._replays.add(replay := _Replay(self, stage))
        return replay

    def drop(self) -> None:
        """Gives back the memory of all graphs. Their stages run plainly from now on."""
        self.enabled = False
        for replay in self._replays:
            replay.captured = None

    def own(self, array: Array, copy: bool = True) -> Array:
        """An array at a fixed address with `array`'s contents: itself if a graph already uses it."""
        if id(array) not in self._owned:
            array = array.copy() if copy else array
            self._owned[id(array)] = array
        return array

    def fail(self, what: str, reason: str) -> None:
        if not self.faulty:
            message = f"{what} outside CUDA graphs ({reason}); results are not affected"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self.faulty = True


class _Captured(NamedTuple):
    graph: Any
    arena: Arena
    state: Tree
    slots: list[Array]  # the arrays of the state and the inputs
    outputs: Tree


class _Replay:
    def __init__(self, graphs: Graphs, stage: Stage) -> None:
        self.graphs, self.stage = graphs, stage
        self.captured: _Captured | None = None
        self.warm = self.plain = False
        self.checks = CHECKED_REPLAYS

    def __call__(self, state: Tree, constants: Tree, *inputs: Tree) -> tuple[Tree, Tree]:
        if not self.warm:
            return self._warm_up(state, constants, inputs)
        try:
            if self.captured is None and self.graphs.enabled and not self.plain:
                self._capture(state, constants, inputs)
            if self.captured is not None and self.checks:
                return self._checked_launch(self.captured, state, constants, inputs)
        except MemoryError:  # neither has touched `state` by then
            self.graphs.drop()
        if self.captured is None:
            return self.stage(state, constants, *inputs)
        self.graphs.has_replayed = True
        return self._launch(self.captured, state, inputs)

    def _warm_up(self, state: Tree, constants: Tree, inputs: Tree) -> tuple[Tree, Tree]:
        """Compiles the kernels and makes the constants, which a capture cannot."""
        plans = fft_plan_use()
        with compiling():
            result = self.stage(state, constants, *inputs)
        self.warm = True
        if fft_plan_use() != plans:
            self._give_up("it takes a Fourier transform")
        return result

    def _capture(self, state: Tree, constants: Tree, inputs: Tree) -> None:
        state, inputs = tree_map(self.graphs.own, (state, inputs))
        slots = leaves((state, inputs))

        def apart(array: Array) -> Array:
            """An output that is part of the state, or a constant, must not double as another graph's slot."""
            return array if array.size > LARGE and _root(array) not in map(_root, slots) else array.copy()

        def work() -> Any:
            new_state, outputs = self.stage(state, constants, *inputs)
            outputs = tree_map(apart, outputs)
            _copy_over(leaves(state), leaves(new_state))
            return outputs

        try:
            graph, arena, outputs = capture(work)
        except MemoryError:
            raise
        except Exception as error:  # a function may break any rule of capture; if it is faulty, it raises again
            self._give_up(f"capture failed with {type(error).__name__}: {error}")
            return
        tree_map(lambda array: self.graphs.own(array, copy=False), outputs)
        self.captured = _Captured(graph, arena, state, slots, outputs) if self.graphs.enabled else None

    def _launch(self, captured: _Captured, state: Tree, inputs: Tree) -> tuple[Tree, Tree]:
        _copy_over(captured.slots, leaves((state, inputs)))
        captured.graph.launch()
        return captured.state, captured.outputs

    def _checked_launch(self, captured: _Captured, state: Tree, constants: Tree, inputs: Tree) -> tuple[Tree, Tree]:
        self.checks -= 1
        spare_state, spare_inputs = tree_map(lambda array: array.copy(), (state, inputs))
        expected = self.stage(spare_state, constants, *spare_inputs)
        try:
            found = self._launch(captured, state, inputs)
            if _same(expected, found):
                return found
            self._give_up("a replay differed from the plain step; with jit=True the functions must be pure")
        except MemoryError:
            self.graphs.drop()
        return expected

    def _give_up(self, reason: str) -> None:
        self.captured, self.plain = None, True
        self.graphs.fail("part of this solve runs", reason)
