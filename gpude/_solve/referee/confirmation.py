"""Asks the functions themselves for the values at a solve's best points, which the result then reports."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpude_backends.records import TARGET

from ..evaluation.checks.agreement import Values, in_words
from ..evaluation.checks.probes import Probes
from ..evaluation.checks.stand_in import StandIn
from ..state import Confirmed, SolveState
from . import substitutes
from .standing import Scored, scored, signed

SUBSTITUTE_MEMBERS = 32  # the best of a run's members, as far as their stored values say


class Fault(NamedTuple):
    words: str
    runs: np.ndarray | None = None  # if only rounding is to blame, the runs that it leaves without a good point
    is_gap: bool = False  # a point has taken a way that was not recorded


class Confirmation:
    def __init__(self, solve: SolveState, own: Values) -> None:
        self.solve, self.own = solve, own

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.solve.options.space, self.solve.options.dtype)

    def scored(self, x: np.ndarray, runs: np.ndarray) -> Scored:
        return scored(self.solve, x, self.own(x, runs))

    def confirm(self, runs: np.ndarray, stand_in: StandIn) -> Fault | None:
        """Notes in the solve what the functions give at the best points of `runs`, or at substitutes for them."""
        solve, ledger, probes = self.solve, self.solve.carry.ledger, self.probes
        if stand_in.may_never_end:  # a run with nothing but NaN may have no point at which they do
            runs = runs[~np.isnan(solve.ops.peek(ledger.values)[runs, 0])]
            if not len(runs):
                return None
        x, stored, summary = (solve.ops.peek(array)[runs] for array in (ledger.x, ledger.values, ledger.summary))
        f, seemed_feasible, stored = summary[:, 1], summary[:, 2] == 0, signed(solve, stored)
        best = Scored(*(array[:, 0].copy() for array in self.scored(x[:, None], runs)))
        own, is_outside = best.values.copy(), (best.violation > 0) & (best.violation < np.inf)
        # SciPy's rule gives an infeasible point no objective, so only its constraints are compared.
        stored[:, 0] = np.where(seemed_feasible & ~is_outside, stored[:, 0], own[:, 0])
        contradiction, noise = stand_in.verdict(own, stored, x, runs)
        if contradiction:
            return Fault(contradiction)

        target = np.where(solve.ops.peek(ledger.status)[runs] == TARGET, solve.host.target, np.inf)
        enough = f + noise[:, 0]
        if len(rows := np.flatnonzero(seemed_feasible & is_outside)):
            is_low = best.f[rows] <= enough[rows] + np.sqrt(probes.eps) * np.abs(f[rows])
            limits = solve.stepper.shape.n_ineq, solve.options.eq_tol
            points = substitutes.inward(probes.of(runs[rows]), self.own, x[rows], runs[rows], own[rows], *limits)
            self._offer(best, rows, runs, points)
            enough[rows] = np.where(is_low, np.maximum(enough[rows], best.f[rows]), enough[rows])  # the step's price
        lacking = self._substitute(best, runs, seemed_feasible, np.minimum(enough, target))
        self._note(runs, x, best)
        if not len(lacking):
            return None
        at = lacking[0]
        output = self._violated(own[at]) if is_outside[at] else 0
        return Fault(in_words(output, own[at, output], stored[at, output]), runs[lacking])

    def _violated(self, values: np.ndarray) -> int:
        """The position of the first constraint that `values` (outputs,) fail."""
        first_eq = 1 + self.solve.stepper.shape.n_ineq
        return 1 + int(np.argmax(np.r_[values[1:first_eq], abs(values[first_eq:]) - self.solve.options.eq_tol] > 0))

    def _offer(self, best: Scored, rows: np.ndarray, runs: np.ndarray, points: np.ndarray) -> None:
        """Each of these `rows` of `best` gives way to a better one of its `points`."""
        present = Scored(*(array[rows, None] for array in best))
        for array, better in zip(best, present.joined(self.scored(points, runs[rows])).best(), strict=True):
            array[rows] = better

    @np.errstate(all="ignore")
    def _substitute(self, best: Scored, runs: np.ndarray, promised: np.ndarray, enough: np.ndarray) -> np.ndarray:
        """Mends the rows of `best` that were `promised` to be feasible, with an f of at most `enough`.

        Gives those that still fall short.
        """
        solve, probes = self.solve, self.probes

        def lacking() -> np.ndarray:
            return np.flatnonzero(promised & ((best.violation > 0) | (best.f > enough)))

        if len(rows := lacking()):
            self._offer(best, rows, runs, substitutes.beside(probes.of(runs[rows]), best.x[rows]))
        if len(rows := lacking()):
            x, f, violation = (solve.ops.peek(array)[runs[rows]] for array in solve.carry.state.members)
            leaders = np.lexsort((f, violation), axis=1)[:, :SUBSTITUTE_MEMBERS, None]
            self._offer(best, rows, runs, probes.of(runs[rows]).decode(np.take_along_axis(x, leaders, axis=1)))
        if len(rows := lacking()) and solve.confirmed:
            self._offer(best, rows, runs, solve.confirmed.x[runs[rows], None])
        return lacking()

    def _note(self, runs: np.ndarray, proposed: np.ndarray, best: Scored) -> None:
        solve = self.solve
        if solve.confirmed is None:
            x = solve.ops.to_host(solve.carry.ledger.x)
            values = np.zeros((len(x), best.values.shape[1]), x.dtype)
            solve.confirmed = Confirmed(np.full_like(x, np.nan), x, values, np.zeros((len(x), 2)))
        found = proposed, best.x, signed(solve, best.values), np.stack([best.f, best.violation], axis=1)
        for array, rows in zip(solve.confirmed, found, strict=True):
            array[runs] = rows
