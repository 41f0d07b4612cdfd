"""Records the user's functions for `jit=True`, and compares the recording with them before it is used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude_backends.base import Backend, Recorded
from gpude_backends.records import Data
from gpude_backends.tracing.graph import Unrecordable
from gpude_backends.tracing.recording import record
from gpude_backends.tree import leaves
from gpude_problems.namespaces import namespace
from gpude_problems.reader import Functions, Reader, map_data
from gpude_problems.space import Space

ROUNDING = 256  # units in the last place by which a compiler's arithmetic may differ from NumPy's
# Points of the comparison. A batch is one call however long, but a function of one point may take a while for each.
BATCH_POINTS, SINGLE_POINTS = 256, 16
CHECKED_RUNS = 4  # whose instances of the data those points are shared among


class Checked(NamedTuple):
    recorded: Recorded
    reader: Reader  # which has seen the real functions' outputs
    eps: float  # of the coarsest type that they compute with


def random_points(space: Space, shape: tuple[int, ...], dtype: str, rng: np.random.Generator) -> np.ndarray:
    """(*shape, D) allowed points."""
    lower, upper = space.search_box(dtype)
    u = rng.uniform(lower, upper, (*shape, space.dim)).astype(dtype)
    with np.errstate(all="ignore"):
        return space.decoder(namespace(u), np.asarray, dtype)(u)


def checked_recording(ops: Backend, functions: Functions, space: Space, data: Data) -> Checked:
    """Raises `Unrecordable`, with the reason. Faults of the functions are left for their real calls to raise."""

    def model(rebind: Callable[[Any], Any], x: Any, instance: Sequence[Any]) -> Any:
        each = tuple(function._replace(call=rebind(function.call)) for function in functions.each)
        reader = Reader(functions._replace(each=each, args=rebind(functions.args)))
        return reader.outputs(x, None if data is None else tuple(instance) if isinstance(data, tuple) else instance[0])

    if functions.names and functions.names.has_categories:
        raise Unrecordable("a Choice gives them values that are not numbers; index a table with an Integer instead")
    if any(map(np.ma.isMaskedArray, arrays := leaves(data))):
        raise Unrecordable("data is a masked array; pass the values and the mask as two plain arrays")
    runs = np.unique(np.linspace(0, len(arrays[0]) - 1, CHECKED_RUNS).astype(int)) if arrays else np.zeros(1, int)
    rows = (BATCH_POINTS if functions.vectorized else SINGLE_POINTS) // len(runs)
    x = random_points(space, (len(runs), rows), ops.host_dtype.name, np.random.default_rng(0))
    recording = record(model, [x[0, 0], *(array[0] for array in arrays)], functions.vectorized)
    sampled = ops.load(recording, [array[runs] for array in arrays], x[0])
    if sampled is None:
        raise Unrecordable("this backend runs no recordings")

    reader, instances = Reader(functions.wrapped(ops.as_outside)), map_data(lambda a: a[runs.repeat(rows)], data)
    try:
        with np.errstate(all="ignore"):
            expected = np.concatenate([b.astype(x.dtype) for b in reader.blocks(x.reshape(-1, space.dim), instances)])
    except Exception as error:
        raise Unrecordable(f"they raised {type(error).__name__} at a random point, and a recording cannot") from None
    found = ops.to_host(sampled.evaluate(ops, ops.to_device(x), sampled.arrays)).reshape(-1, expected.shape[1])
    if not _agree(found, expected, recording.eps):
        raise Unrecordable("the recording gave other values than the functions, which may not be pure")
    recorded = ops.load(recording, arrays, x[0]) if arrays else sampled
    assert recorded is not None
    return Checked(recorded, reader, recording.eps)


@np.errstate(all="ignore")
def _agree(found: np.ndarray, expected: np.ndarray, eps: float) -> bool:
    """Terms may cancel at a point, so rounding is also judged by each output's typical size."""
    if found.shape != expected.shape:
        return False
    size = np.median(np.nan_to_num(abs(expected), nan=0, posinf=0), axis=1, keepdims=True)
    return bool(np.isclose(found, expected, ROUNDING * eps, ROUNDING * eps * size, equal_nan=True).all())
