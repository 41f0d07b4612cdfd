"""`result.optima`: from the points that a method keeps to arrays as users read them."""

from __future__ import annotations

import numpy as np

from ..algorithms._parts.step import Members


def listed(x: np.ndarray, f: np.ndarray, violation: np.ndarray, others: Members, sign: int) -> dict[str, np.ndarray]:
    """Each run's best point `x`, then those `others` (runs, k) that are not it, filled up with NaN.

    All is on the host. `others` are best first, as the functions see them, and have an f of inf where there is none.
    """
    x, f, violation = x[:, None], f[:, None], violation[:, None]
    is_listed = (others.f < np.inf) & (others.f >= f) & (violation == 0) & np.any(others.x != x, axis=2)
    order = np.argsort(~is_listed, axis=1, kind="stable")[:, : is_listed.sum(axis=1).max()]
    chosen = np.arange(len(order))[:, None], order
    is_listed = is_listed[chosen]
    return {
        "x": np.concatenate([x, np.where(is_listed[..., None], others.x[chosen], np.nan)], axis=1),
        "fun": sign * np.concatenate([f, np.where(is_listed, others.f[chosen], np.nan)], axis=1),
        "violation": np.concatenate([violation, np.where(is_listed, 0.0, np.nan)], axis=1),
    }


def merged(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Those of several batches of runs, as one."""
    longest = max(part["fun"].shape[1] for part in parts)

    def filled(array: np.ndarray) -> np.ndarray:
        missing = np.full((len(array), longest - array.shape[1], *array.shape[2:]), np.nan, array.dtype)
        return np.concatenate([array, missing], axis=1)

    return {name: np.concatenate([filled(part[name]) for part in parts]) for name in parts[0]}
