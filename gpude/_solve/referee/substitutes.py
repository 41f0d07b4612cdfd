"""Points that can take the place of a best point which rounding has made worse by the functions' own values."""

from __future__ import annotations

import numpy as np

from ..evaluation.checks.agreement import Values
from ..evaluation.checks.probes import Probes

DEPTHS = (1, 4, 32, 256)  # how far inside the limits to aim, in units of what rounding the point does to each
NEAR = 64  # times that depth: a limit this close could be crossed on the way, so it is held
MOST_MOVED = 256  # variables, each of which costs an evaluation
NUDGES = 2.0 ** np.arange(1, 17)  # units in the last place


def beside(probes: Probes, x: np.ndarray) -> np.ndarray:
    """(n, k, D) a few digits' rounding away from `x` (n, D). Some lie on the good side of a penalty's edge."""
    return probes.nudged(x, probes.eps * NUDGES, np.abs(x))


@np.errstate(all="ignore")
def inward(
    probes: Probes, own: Values, x: np.ndarray, runs: np.ndarray, values: np.ndarray, n_ineq: int, eq_tol: float
) -> np.ndarray:
    """(n, k, D): the shortest steps from `x` (n, D) that lead inside all of its nearly active constraints.

    At a corner of many constraints, hardly any random step does. `values` (n, outputs) are the functions' at `x`.
    """
    share = np.sqrt(probes.eps)
    steps = share * np.abs(x)
    steps = np.where(probes.free & (x - steps > probes.lower) & (x + steps < probes.upper), steps, 0)
    moved = np.flatnonzero(steps.any(axis=0))[:MOST_MOVED]
    if not len(moved):
        return x[:, None]
    offsets = steps[:, None] * (moved[:, None] == np.arange(x.shape[1]))  # (n, moved, D)

    is_equality = np.arange(values.shape[1] - 1) >= n_ineq
    side = np.where(is_equality & (values[:, 1:] < 0), -1.0, 1.0)  # an equality is near only one edge of its band
    excess = side * values[:, 1:] - eq_tol * is_equality
    changes = side[:, None] * (own(probes.inside(x[:, None] + offsets), runs) - values[:, None])[..., 1:]
    slopes = np.where(np.isfinite(changes), changes, 0).mT  # (n, constraints, moved)
    unit = share * np.abs(slopes).sum(axis=2) + np.maximum(excess, 0)

    def step(depth: int) -> np.ndarray:
        weight = np.where((excess > -NEAR * depth * unit) & (unit > 0) & (unit < np.inf), 1 / unit, 0)
        wanted = np.where(weight > 0, np.minimum(-excess * weight - depth, 0), 0)
        inverse = np.linalg.pinv(weight[..., None] * slopes, 100 * share)  # differences have half of the digits
        return x[:, None] + (inverse @ wanted[..., None]).mT @ offsets

    points = np.concatenate([step(depth) for depth in DEPTHS], axis=1)
    return np.where(probes.free & np.isfinite(points), probes.inside(points), x[:, None])
