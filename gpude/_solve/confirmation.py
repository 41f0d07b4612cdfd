"""Asks the user's own functions to confirm the values that a recording of them gave."""

from __future__ import annotations

import numpy as np

from gpude_problems.space import Space

from .evaluation import Evaluator
from .recording import ROUNDING, random_points

PROBES = 16  # points of each kind that show how much rounding matters
NUDGE = 16  # units in the last place: further than a fused operation moves an intermediate result
MOST_PROBED = 64  # runs. A stale recording is wrong for all of them.


def _close(found: np.ndarray, recorded: np.ndarray, eps: float, slack: np.ndarray | float) -> np.ndarray:
    return np.isclose(found, recorded, ROUNDING * eps, slack, equal_nan=True)


def confirm(evaluate: Evaluator, space: Space, x: np.ndarray, recorded: np.ndarray, runs: np.ndarray) -> None:
    """Raises unless the functions give `recorded` (runs, outputs) at `x` (runs, D), as far as rounding allows."""
    if not len(runs):
        return
    found, eps = evaluate.live(x[runs, None], runs)[:, :, 0].T, evaluate.eps
    with np.errstate(all="ignore"):
        doubtful = np.flatnonzero(~_close(found, recorded[runs], eps, 0).all(axis=1))[:MOST_PROBED]
    if not len(doubtful):
        return
    runs, found = runs[doubtful], found[doubtful]
    # An optimum is where terms cancel, or at the edge of a step. So rounding is judged by the outputs' size over the
    # box, and by how they move when the point is nudged.
    values = evaluate.live(_probes(space, x[runs]), runs).transpose(1, 0, 2)
    near, far = values[..., :PROBES], values[..., PROBES:]
    with np.errstate(all="ignore"):
        moves = np.nan_to_num(abs(near - found[..., None]), nan=0, posinf=0).max(axis=2)
        size = np.median(np.nan_to_num(abs(far), nan=0, posinf=0), axis=2)
        slack = ROUNDING * eps * size
        steady = _close(near[..., 0], found, eps, slack)  # else the moves are the function's own, and excuse nothing
        agree = _close(found, recorded[runs], eps, slack + 4 * moves * steady)
        agree |= ~np.isfinite(found) & np.isfinite(near).any(axis=2)  # at the edge of where it is defined
    if not agree.all():
        run, output = np.argwhere(~agree)[0]
        name = "the objective" if output == 0 else f"constraint {output - 1}"
        raise RuntimeError(
            f"{name} is {found[run, output]:.10g} at the best point, but its recording gave "
            f"{recorded[runs[run], output]:.10g}, so the result cannot be trusted. A recorded function must be pure: "
            "nothing that it reads may change during the solve. Pass jit=False to have it called for every batch"
        )


@np.errstate(all="ignore")
def _probes(space: Space, x: np.ndarray) -> np.ndarray:
    """(runs, 2 PROBES, D) allowed points: each of `x` itself, some next to it, then some anywhere."""
    rng, dtype, shape = np.random.default_rng(0), x.dtype.name, (len(x), PROBES, space.dim)
    nudges = NUDGE * np.finfo(x.dtype).eps * rng.uniform(-1, 1, shape) * ~(space.discrete | space.arranged)
    nudges[:, 0] = 0
    near = np.clip(x[:, None] * (1 + nudges), space.lower, space.upper)
    far = random_points(space, shape[:2], dtype, rng)
    return np.concatenate([near, far], axis=1).astype(dtype)
