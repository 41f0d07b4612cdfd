"""How much rounding matters to a recording at a point: it is played with a random error in every inexact result.

This is Monte Carlo arithmetic (Parker 1997). It needs no scale from any other point.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from . import Node, Op
from .playback import Player
from .recording import Recording

# These give back one of their operands, or its sign or whole part, so all machines agree on them.
EXACT = {"copy", "where", "minimum", "maximum", "fmin", "fmax", "absolute", "fabs", "negative", "positive", "copysign"}
EXACT |= {"sign", "floor", "ceil", "trunc", "rint", "heaviside"}
NUMBERS_AT_ONCE = 1 << 18  # in the largest array of a block of points, so that shaking takes little memory


def tolerance(eps: float) -> float:
    """The relative error of a shake: more than a long sum loses in another order, or another library's exp."""
    return max(256 * eps, eps**0.75)


def shaken(recording: Recording, x: np.ndarray, data: Sequence[np.ndarray], runs: np.ndarray, times: int) -> np.ndarray:
    """(n, 1 + times, outputs) at points `x` (n, D), whose instances in `data` are `runs`. The first is not shaken."""
    rng, block = np.random.default_rng(0), max(1, NUMBERS_AT_ONCE // recording.largest)
    parts = []
    for start in range(0, len(x) * (1 + times), block):
        point, turn = np.divmod(np.arange(start, min(start + block, len(x) * (1 + times))), 1 + times)
        inputs = [x[point, None], *(array[runs[point]] for array in data)]
        parts.append(_Shaker(recording, rng, turn > 0).play(inputs))
    values = np.concatenate(parts).reshape(len(x), 1 + times, -1)
    return values[..., :-2] if recording.has_marks else values


class _Shaker(Player):
    """For a block of points, of which some are `chosen` to be shaken."""

    def __init__(self, recording: Recording, rng: np.random.Generator, chosen: np.ndarray) -> None:
        super().__init__(recording)
        self.rng, self.chosen = rng, chosen

    def apply(self, node: Node, operation: Callable[..., np.ndarray], operands: list[np.ndarray]) -> np.ndarray:
        if node.dtype.kind != "f" or (node.detail.name if node.op is Op.REDUCE else node.detail) in EXACT:
            return operation(*operands)
        if node.op is not Op.MAP:  # the terms of a sum may cancel
            operands = [self._shake(operands[0], _is_inexact(operands[0]))]
        result = operation(*operands)
        inexact = _is_inexact(result)
        for operand in operands if node.op is Op.MAP else ():
            inexact = inexact | _is_inexact(operand)  # as in cos(1e-9), which is 1 only by rounding
        return self._shake(result, inexact)

    def _shake(self, values: np.ndarray, inexact: np.ndarray) -> np.ndarray:
        shape = (len(self.chosen), *values.shape[1:])
        errors = tolerance(float(np.finfo(values.dtype).eps)) * self.rng.uniform(-1, 1, shape)
        chosen = self.chosen.reshape(-1, *[1] * (values.ndim - 1))
        return (values * (1 + errors * (inexact & chosen))).astype(values.dtype)


def _is_inexact(values: np.ndarray) -> np.ndarray:
    """Whole numbers are exact, up to where all numbers are whole. Shaking them would put `x[0] == 3` on an edge."""
    if values.dtype.kind != "f":
        return np.zeros((), bool)
    return (values != np.rint(values)) | (np.abs(values) * np.finfo(values.dtype).eps >= 1)
