"""The route of `jit=True`: a recording of the functions, which is compared with them before it is used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gpude_backends.base import Backend, Recorded
from gpude_backends.records import Array, Data
from gpude_jit import TYPES, Recording, Unrecordable, faster_rival, may_never_end, shaken
from gpude_jit import record as record_model
from gpude_problems.calling.data import Instances, arrays_of, with_arrays
from gpude_problems.calling.functions import Functions
from gpude_problems.calling.reader import Reader
from gpude_problems.space import Space

from ..stepper import Fused
from .checks.agreement import SHAKES, Shake, shaking_the_point
from .checks.integrals import Integrals
from .checks.probes import Probes
from .checks.stand_in import BATCH_POINTS, SINGLE_POINTS, Sampler, StandIn, sampled_instances
from .data import is_masked, is_numeric
from .host import OnePointAtATime, OnHost
from .route import AsWritten, Route

BATCH_COMPARISONS, SINGLE_COMPARISONS = 4, 2  # at random points, before the recording is used
FIRST_ROWS = 2  # of a batch function's call before it is recorded: it might squeeze a single one
NUMBERS_A_CALL = 1 << 20  # in the functions' largest array, when they are compared
IMPURE = "the recording gave other values than the functions, which may not be pure"
INEXACT = ", or whose integrator may miss its tolerance, as by stepping over a pulse"

Recordings = dict[bytes, Recording]  # of the same functions, by the bounds that each relies on


class ByRecording(Route):
    """`written` serves its checks."""

    def __init__(self, written: OnHost, loaded: Recorded, stand_in: StandIn) -> None:
        self.written, self.loaded, self._stand_in, self.unseen = written, loaded, stand_in, stand_in.unseen
        self.fused: Fused = Fused(loaded.evaluate, loaded.arrays, loaded.fingerprint, True, stand_in.has_marks)
        self.otherwise: AsWritten = written  # the route after a drop

    @property
    def path(self) -> str:
        return f"recorded, as {self.loaded.path}"

    def values(self, x: Array, live: np.ndarray | None = None) -> Array:
        values = self.loaded.evaluate(self.written.ops, x, self.loaded.arrays)
        return values[:-2, ...] if self.fused.has_marks else values

    def stand_in(self) -> StandIn:
        return self._stand_in

    def count(self, points: int) -> None:
        self.loaded.count(points)

    def distrusted(self, reason: str) -> AsWritten:
        return replace(self.otherwise, reader=self.written.reader, obstacle=reason, is_pure=False)


def record(
    ops: Backend,
    functions: Functions,
    space: Space,
    data: Data,
    max_rows: int | None = None,
    is_costly: bool = False,
    must_gain: bool = False,
    known: Recordings | None = None,
) -> ByRecording:
    """Raises `Unrecordable`, with the reason. Faults of the functions are left for their real calls to raise.

    One that `is_costly` is not called before it has been recorded. If it `must_gain`, a recording that would be
    slower than the functions is refused too. One that is `known` is only checked, and a new one joins those.
    """

    def model(ready: Callable[[Any], Any], x: Any, instance: Sequence[Any]) -> Any:
        each = tuple(function._replace(call=ready(function.call)) for function in functions.each)
        reader = Reader(functions._replace(each=each, args=ready(functions.args)))
        return reader.outputs(x, None if data is None else Instances(with_arrays(data, instance)))

    if functions.names and functions.names.has_categories:
        raise Unrecordable("a Choice gives them values that are not numbers; index a table with an Integer instead")
    if is_masked(data):
        raise Unrecordable("data is a masked array; pass the values and the mask as two plain arrays")
    if not is_numeric(data):
        raise Unrecordable("data holds text, dates or other objects; pass numbers")
    arrays = list(map(np.asarray, arrays_of(data)))
    if odd := next((array.dtype for array in arrays if array.dtype not in TYPES), None):
        raise Unrecordable(f"data holds an array of {odd}; convert it with astype(float) or astype(int)")
    instances, rng = sampled_instances(len(arrays[0]) if arrays else space.runs), np.random.default_rng(0)
    rows = (BATCH_POINTS if functions.vectorized else SINGLE_POINTS) // len(instances)
    comparisons = BATCH_COMPARISONS if functions.vectorized else SINGLE_COMPARISONS
    probes = Probes(space, ops.host_dtype.name)
    samples = [probes.of(instances).anywhere(len(instances), rows, rng) for _ in range(comparisons)]
    typical = np.concatenate([x[0] for x in samples])
    reader = Reader(functions.wrapped(ops.as_outside), forgives_arithmetic=True)
    kind = OnHost if functions.vectorized else OnePointAtATime
    written = kind(ops, reader, data, obstacle="", is_pure=False, max_rows=max_rows)

    def own(x: np.ndarray, runs: np.ndarray) -> np.ndarray:
        try:
            return written.own_values(x, runs)
        except Exception as error:
            reason = f"they raised {type(error).__name__} at a random point, where their recording does not"
            raise Unrecordable(reason) from None

    def check(recording: Recording) -> None:
        if must_gain and (rival := faster_rival(recording.nodes, functions.vectorized)):
            raise Unrecordable(
                f"they run faster as they are, since they spend their time in {rival}, which is compiled"
            )
        sampled = ops.load(recording, [array[instances] for array in arrays], typical)

        def evaluate(x: np.ndarray) -> np.ndarray:
            with ops.scope():
                return ops.to_host(sampled.evaluate(ops, ops.to_device(x), sampled.arrays)).transpose(1, 2, 0)

        sampler = Sampler(instances, rows, evaluate, rows_a_call=max(2, NUMBERS_A_CALL // recording.largest))
        stand_in = _stand_in(recording, sampler, arrays, shaking_the_point(written.own_values, probes, recording.eps))
        stand_in = stand_in._replace(overlooks_errors=not functions.vectorized)
        for x in samples:
            if words := stand_in.contradiction(own, x):
                cause = IMPURE + INEXACT * bool(recording.rough)
                raise Unrecordable(words if words in recording.unseen else f"{cause}: {words}")
        if reader.counts is None:
            raise Unrecordable("they raise, or do not end, at every random point")
        has_all = not arrays or len(instances) == len(arrays[0])
        routes.append(ByRecording(written, sampled if has_all else ops.load(recording, arrays, typical), stand_in))

    # What the functions set up on their first call, such as reading a file, a recording could only half undo.
    if not is_costly and (functions.builtin or not may_never_end(functions)):
        with suppress(Unrecordable):
            first = typical[: FIRST_ROWS if functions.vectorized else 1, None]
            own(first, np.zeros(len(first), int))
    routes: list[ByRecording] = []
    examples, bounds = [typical[0], *(array[0] for array in arrays)], (probes.lower.min(0), probes.upper.max(0))
    known, key = {} if known is None else known, np.array(bounds).tobytes()
    if key in known:
        with suppress(Unrecordable):
            check(known[key])
    if not routes:
        known[key] = record_model(model, examples, functions.vectorized, bounds, check)
    return routes[0]


def _stand_in(recording: Recording, sampler: Sampler, arrays: list[np.ndarray], shake_point: Shake) -> StandIn:
    """Shaking a long loop's arithmetic in NumPy would take longer than the solve."""
    return StandIn(
        sampler,
        shake_point if recording.has_loops else lambda x, runs: shaken(recording, x, arrays, runs, SHAKES),
        recording.eps,
        overlooks_errors=False,
        has_marks=recording.has_marks,
        unseen=recording.unseen,
        may_never_end=recording.may_take_long,
        integrals=Integrals(recording.rough, arrays) if recording.rough else None,
    )
