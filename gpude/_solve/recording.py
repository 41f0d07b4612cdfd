"""Records the user's functions for `jit=True`, and compares the recording with them before it is used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gpude_backends.base import Backend, Recorded
from gpude_backends.records import Data
from gpude_backends.tracing.graph import Unrecordable
from gpude_backends.tracing.recording import record
from gpude_backends.tracing.shaking import shaken
from gpude_backends.tree import leaves
from gpude_problems.reader import Functions, Reader, map_data

from .checks.agreement import SHAKES
from .checks.probes import Probes
from .checks.stand_in import BATCH_POINTS, SINGLE_POINTS, Sampler, StandIn, sampled_instances
from .data import is_masked

BATCH_COMPARISONS, SINGLE_COMPARISONS = 4, 2  # at random points, before the recording is used
FIRST_ROWS = 2  # of a batch function's call before it is recorded: it might squeeze a single one
NUMBERS_A_CALL = 1 << 20  # in the functions' largest array, when they are compared


class Checked(NamedTuple):
    recorded: Recorded
    reader: Reader  # which has seen the real functions' outputs
    stand_in: StandIn


def checked_recording(ops: Backend, functions: Functions, probes: Probes, data: Data) -> Checked:
    """Raises `Unrecordable`, with the reason. Faults of the functions are left for their real calls to raise."""

    def model(rebind: Callable[[Any], Any], x: Any, instance: Sequence[Any]) -> Any:
        each = tuple(function._replace(call=rebind(function.call)) for function in functions.each)
        reader = Reader(functions._replace(each=each, args=rebind(functions.args)))
        return reader.outputs(x, None if data is None else tuple(instance) if isinstance(data, tuple) else instance[0])

    if functions.names and functions.names.has_categories:
        raise Unrecordable("a Choice gives them values that are not numbers; index a table with an Integer instead")
    if is_masked(data):
        raise Unrecordable("data is a masked array; pass the values and the mask as two plain arrays")
    arrays = list(map(np.asarray, leaves(data)))
    instances, rng = sampled_instances(len(arrays[0]) if arrays else None), np.random.default_rng(0)
    rows = (BATCH_POINTS if functions.vectorized else SINGLE_POINTS) // len(instances)
    comparisons = BATCH_COMPARISONS if functions.vectorized else SINGLE_COMPARISONS
    samples = [probes.anywhere(len(instances), rows, rng) for _ in range(comparisons)]
    typical = np.concatenate([x[0] for x in samples])
    reader = Reader(functions.wrapped(ops.as_outside), forgives_arithmetic=True)

    def own(x: np.ndarray, runs: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                blocks = reader.blocks(x[:, 0], map_data(lambda array: array[runs], data))
                return np.concatenate([block.astype(x.dtype) for block in blocks]).T[:, None]
        except Exception as error:
            reason = f"they raised {type(error).__name__} at a random point, and a recording cannot"
            raise Unrecordable(reason) from None

    # What the functions set up on their first call, such as reading a file, a recording could only half undo.
    with suppress(Unrecordable):
        first = typical[: FIRST_ROWS if functions.vectorized else 1, None]
        own(first, np.zeros(len(first), int))
    recording = record(model, [typical[0], *(array[0] for array in arrays)], functions.vectorized, probes.lower)
    sampled = ops.load(recording, [array[instances] for array in arrays], typical)
    if sampled is None:
        raise Unrecordable("this backend runs no recordings")

    def evaluate(x: np.ndarray) -> np.ndarray:
        with ops.scope():
            return ops.to_host(sampled.evaluate(ops, ops.to_device(x), sampled.arrays)).transpose(1, 2, 0)

    stand_in = StandIn(
        Sampler(instances, rows, evaluate, rows_a_call=max(2, NUMBERS_A_CALL // recording.largest)),
        lambda x, runs: shaken(recording, x, arrays, runs, SHAKES),
        recording.eps,
        overlooks_errors=not functions.vectorized,
    )
    for x in samples:
        if words := stand_in.contradiction(own, x):
            raise Unrecordable(f"the recording gave other values than the functions, which may not be pure: {words}")
    recorded = ops.load(recording, arrays, typical) if arrays else sampled
    assert recorded is not None
    return Checked(recorded, reader, stand_in)
