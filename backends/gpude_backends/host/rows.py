"""A user's recorded functions on the host: as a tape at once, and as native code when that is there and faster.

The two give the same bits, so the moment of the change shows in no result.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from gpude_jit import Recording
from gpude_jit.codegen import RowsSource, c_loops_source, c_rows_source, lanes_for
from gpude_jit.graph import Graph, Node, Op
from gpude_jit.graph.views import broadcast

from ..base import Recorded
from ..records import Array
from .extension import host_extension
from .instructions import numpy_loop
from .native import Library
from .rooms import new_rooms
from .tape import Tape

BLOCK_NUMBERS = 1 << 12  # in a block of the largest array, so that the few that are alive stay near the first cache
LONGEST_BLOCK = 256
TAPE_GRAINS = 2  # in a block with loops. More would hide the calls better, and leave threads idle in a small batch.
# The tape does some 3 operations a nanosecond. Writing the source and looking for its library take as long as this
# many for each node; and a compiler, on another core, about as long as the second number.
LOOKUP_WORK, COMPILER_WORK = 300_000, 2e8
MOST_SCRATCH_BYTES = 1 << 27  # generated code reuses none
THREADED_WORK, MOST_WORK = 1 << 15, 1 << 24  # as in kernels/host/module.cpp; and beyond which more changes nothing
BLOCK_WORD = 8  # of the header
TRIAL_WORK = 200_000  # operations on which native code is compared with the tape, in values and in time


class HostRows(Recorded):
    def __init__(self, ops: Any, recording: Recording, data: Sequence[np.ndarray], points: np.ndarray) -> None:
        self._ops, self._recording, self._points = ops, recording, points
        self._data = [np.ascontiguousarray(array) for array in data]
        x, *instances = recording.inputs
        block = max(1, min(LONGEST_BLOCK, BLOCK_NUMBERS // max(node.size for node in recording.nodes)))
        self._grain = 1  # points that go to a thread together
        if recording.has_loops:
            self._grain = lanes_for(recording)
            block = self._grain * TAPE_GRAINS
        inputs = [Node(Op.INPUT, (block, *x.shape), x.dtype), *instances]
        with (graph := Graph(shares=False)).open():
            shapes = [(block, *node.shape) for node in recording.inputs]
            result = recording.over(
                (block,), [broadcast(n.whole(), s) for n, s in zip(inputs, shapes, strict=True)]
            ).node
        self._tape = tape = Tape(graph.nodes, inputs, block=block, kept=result)
        self._rooms, words = self._new_rooms(tape.arena_bytes)
        self._result_bytes = result.nbytes
        header = [0, 0, *words, tape.offsets[result], tape.code.ctypes.data, tape.constants.ctypes.data, block]
        header += [x.size, recording.result.size, len(data)]  # as RowsHeader of kernels/host/rows.h
        self.arrays = np.array(header + [n for a in self._data for n in (a.ctypes.data, a[0].nbytes)], np.int64)
        # It is rounded, so that similar functions share a stage's tape.
        self._work = self._grain << min(recording.work // 4, MOST_WORK).bit_length()
        if recording.may_take_long:  # the kernel must then let go of the interpreter, and look for Ctrl-C
            self._work = max(self._work, THREADED_WORK)
        self.fingerprint = recording.result.size, self._work, self._grain
        self._spent, self._has_looked, self._is_settled = 0, False, False

    def _new_rooms(self, scratch_bytes: int) -> tuple[np.ndarray, list[int]]:
        """Working memory for each thread, as kernels/host/rows.h lays it out, and the header's words for it."""
        rooms = new_rooms(self._ops.threads, 8 * (4 + len(self._data)) + scratch_bytes)
        return rooms, [rooms.ctypes.data, len(rooms), rooms[0].nbytes]

    @property
    def path(self) -> str:
        failure = f" ({self.library.failure})" if self._is_settled and self.library.failure else ""
        return "native code" if self.arrays[0] else f"a tape of NumPy's loops{failure}"

    def evaluate(self, ops: Any, x: Array, arrays: Array, status: Array | None = None) -> Array:
        runs, rows, _ = x.shape
        out = ops.xp.empty((self._recording.result.size, runs, rows), dtype=x.dtype)
        ops.kernels.run_rows(
            -(-runs * rows // self._grain),
            self._work,
            out=out,
            x=x,
            total=runs * rows,
            each=rows,
            grain=self._grain,
            first_run=0,
            code=arrays,
            status=arrays if status is None else status,
            has_status=int(status is not None),
        )
        return out

    @cached_property
    def _source(self) -> RowsSource:
        write = c_loops_source if self._recording.has_loops else c_rows_source
        return write(self._recording, self._tape.constant_offsets)

    @cached_property
    def library(self) -> Library:
        return Library(self._source.text)

    def count(self, points: int) -> None:
        self._spent += points * self._recording.work
        if self._is_settled or self._spent < LOOKUP_WORK * len(self._recording.nodes):
            return
        if not self._has_looked:
            self._has_looked = True
            self._is_settled = self._source.scratch_bytes > MOST_SCRATCH_BYTES or self.take_native()
        elif self._spent >= COMPILER_WORK and not self.library.build().is_alive():
            self._is_settled = True
            self.take_native()

    def take_native(self, even_if_slower: bool = False) -> bool:
        """Changes to the library, if it agrees with the tape and beats it. Says whether there was one."""
        address = self.library.address()
        if address is None:
            return False
        code, memory = self.native_code(address)
        rows = max(len(self._points), min(1024, TRIAL_WORK // self._recording.work))
        x = np.resize(self._points, (1, rows, self._points.shape[1]))
        (old, old_time), (new, new_time) = self._timed(x, self.arrays), self._timed(x, code)
        if np.array_equal(old, new, equal_nan=True) and (new_time < old_time or even_if_slower):
            self.arrays[:], self._rooms = code, memory
        return True

    def native_code(self, address: int) -> tuple[np.ndarray, Any]:
        """What to evaluate with in the place of `arrays`, and the memory that it points to."""
        calls, scratch_bytes = self._source.calls, self._source.scratch_bytes
        called = [numpy_loop(node.detail, *(view.dtype for view in node.args), node.dtype) for node in calls]
        loops = np.array([(host_extension().poll_address(), 0), *called], np.int64)
        rooms, words = self._new_rooms(scratch_bytes + self._result_bytes)  # a block of results follows the scratch
        code = self.arrays.copy()
        code[:6] = address, loops.ctypes.data, *words, scratch_bytes
        if self._recording.has_loops:
            code[BLOCK_WORD] = self._grain
        return code, (rooms, loops)

    def _timed(self, x: np.ndarray, code: np.ndarray) -> tuple[np.ndarray, float]:
        times = []
        for _ in range(3):
            began, values = perf_counter(), self.evaluate(self._ops, x, code)
            times.append(perf_counter() - began)
        return values, min(times)
