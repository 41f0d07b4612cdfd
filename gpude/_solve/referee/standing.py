"""Points with the functions' own values, ranked on the host as a solve ranks them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpude_backends.host.backend import NumpyBackend

from ..state import SolveState


class Scored(NamedTuple):
    """Every array starts with (runs, rows), or with (runs,) if each run has one point."""

    x: np.ndarray
    values: np.ndarray  # as the functions gave them
    f: np.ndarray  # to be minimised
    violation: np.ndarray

    def order(self) -> np.ndarray:
        """(runs, rows): best first, and the earlier of equals."""
        return np.lexsort((self.f, self.violation), axis=1)

    def taken(self, rows: np.ndarray) -> Scored:
        """Each run's own `rows`, (runs, k)."""
        return Scored(*(array[np.arange(len(rows))[:, None], rows] for array in self))

    def best(self) -> Scored:
        return Scored(*(array[:, 0] for array in self.taken(self.order()[:, :1])))

    def joined(self, other: Scored) -> Scored:
        return Scored(*(np.concatenate(both, axis=1) for both in zip(self, other, strict=True)))


def signed(solve: SolveState, values: np.ndarray) -> np.ndarray:
    """`values` (..., outputs) as the ledger holds them, where the objective is minimised; or back again."""
    return np.concatenate([solve.options.sign * values[..., :1], values[..., 1:]], axis=-1)


@np.errstate(all="ignore")
def scored(solve: SolveState, x: np.ndarray, values: np.ndarray) -> Scored:
    """From points (runs, rows, D) and their values (runs, rows, outputs)."""
    host, by_output = NumpyBackend(solve.options.dtype), signed(solve, values).transpose(2, 0, 1)
    return Scored(x, values, *host.score(by_output, solve.stepper.shape.n_ineq, solve.options.eq_tol))
