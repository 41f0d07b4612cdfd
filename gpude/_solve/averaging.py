"""A solve under noise: it looks out for it, and joins the races to the method and to the ledger.

Their points are the solve's *guests*: batches outside the method's schedule.
"""

from __future__ import annotations

from math import inf
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from gpude_backends.records import CONVERGED, RUNNING, TARGET, Array, Ledger
from gpude_backends.tree import tree_map

from ..algorithms._parts.step import Step, in_whole_batches
from .evaluation.checks.repeats import Repeats
from .races import MOST_CONTENDERS, Races

# Noise that was lost in the first sample's large values is looked for at the best point: after so many evaluations,
# and then at each double of that. It matters once it is this share of a value, which differences no longer bear.
FIRST_LOOK, LOOKS, MATTERS = 100, 4, 1e-6
TARGET_ERRORS = 4  # standard errors by which a mean must beat the target, since every race has a chance to be lucky
RACE_BY = 0.97  # of a time limit: the last race should end by then, though its pace may differ a little


class Means(NamedTuple):
    """Of each run's result, each (runs,)."""

    counts: np.ndarray  # 0 where it is still a single value
    errors: np.ndarray  # of f; NaN if no output varied at all


class Averaging(NamedTuple):
    solve: Any  # the `SolveState`, which holds all that lasts, and whose module imports this one

    @property
    def is_active(self) -> bool:
        return not (self.solve.races is self.solve.second_look is self.solve.repeats is None)

    def heard_of(self, is_noisy: bool, is_doubtful: bool) -> None:
        """By the first sample's check, before that is told."""
        solve = self.solve
        solve.noisy = is_noisy
        if is_noisy and solve.options.method.races:
            self.open_races()
        elif is_doubtful and solve.options.method.races and not solve.options.grid:
            solve.second_look = FIRST_LOOK

    def open_races(self) -> None:
        """From now on, no single value meets the target."""
        solve = self.solve
        solve.stepper.shape = solve.stepper.shape._replace(is_raced=True)
        solve.races = Races(solve.options, solve.stepper.shape.n_ineq)
        solve.constants = solve.constants._replace(target=solve.ops.to_device(np.full(1, -inf)))

    def _step(self) -> Step:
        solve = self.solve
        return solve.stepper.step(solve.phase, solve.carry.ledger, solve.constants)

    def _decoded(self, points: np.ndarray) -> np.ndarray:
        """On the backend, so that they are the very points that the functions get."""
        ops, decode = self.solve.ops, self.solve.stepper.decode
        return ops.to_host(decode(ops.to_device(points), self.solve.constants.limits)) if decode else points

    @np.errstate(all="ignore")
    def after_step(self, values: Array, x: Array, had_guests: bool) -> None:
        """Its points `x` (runs, rows, D) had these `values` (outputs, runs, rows)."""
        solve, races = self.solve, self.solve.races
        if solve.repeats:
            self._watch(x, values)
        if had_guests and races and races.tell(solve.ops.to_host(values)):
            self._finish_race()
        elif had_guests and solve.second_look is not None:
            self._after_look(solve.ops.to_host(values))
        self.invite()

    @np.errstate(all="ignore")
    def invite(self) -> None:
        """Sets the next batch, if it is one of a race or a look."""
        solve, races = self.solve, self.solve.races
        if races:
            if not races.is_on and (batches := races.batches_due(solve.nfev, *self._room(), solve.phase.rows)):
                self._begin_race(batches)
            solve.guests = solve.ops.to_device(races.ask()) if races.is_on else None
        elif solve.second_look is not None and solve.nfev >= solve.second_look:
            rows = in_whole_batches(LOOKS, solve.options.method.width)
            solve.guests = solve.ops.to_device(np.repeat(self._contenders()[:, :1], rows, axis=1))

    def watch_if_needed(self, values: Array) -> None:
        """Given the first sample's, unless the functions are known to be pure."""
        solve, options = self.solve, self.solve.options
        if options.method.races and not (self.is_active or options.grid):
            solve.repeats = Repeats.if_needed(solve.ops.to_host(values[:, -1, :]))

    def _watch(self, x: Array, values: Array) -> None:
        solve = self.solve
        if solve.repeats.show_noise(solve.ops.to_host(x[-1, ...]), solve.ops.to_host(values[:, -1, :])):
            self.seen_late()
        elif solve.repeats.is_over:
            solve.repeats = None

    def _after_look(self, values: np.ndarray) -> None:
        solve, spread = self.solve, np.ptp(values, axis=2)
        solve.second_look = 2 * solve.nfev
        if np.any((spread > MATTERS * abs(values).max(axis=2))[:, solve.ops.to_host(solve.carry.ledger.status) == 0]):
            self.seen_late()

    def seen_late(self) -> None:
        solve, phase = self.solve, self.solve.phase
        solve.noisy, solve.second_look, solve.repeats = True, None, None
        self.open_races()
        step = solve.stepper.step(phase, solve.carry.ledger, solve.constants)
        state, place = solve.options.method.with_noise(solve.carry.state, step)
        solve.carry = solve.carry._replace(state=state)
        solve.go_on_from(place)

    def _room(self) -> tuple[int, int]:
        """How many evaluations are left, and of how many. A time limit counts as a budget, at the pace so far."""
        solve, budget, limit = self.solve, self.solve.budget, self.solve.options.max_time
        if limit is not None and (made := solve.nfev - solve.nfev_at_start) > 0:
            seconds = monotonic() - solve.began
            budget = int(min(budget, solve.nfev + made * (RACE_BY * limit - seconds) / max(seconds, 1e-9)))
        return budget - solve.nfev, budget

    def _contenders(self) -> np.ndarray:
        """(runs, k, D): the method's favourite, the last winner, and the best of the method's other points."""
        solve, answer = self.solve, self.solve.races and self.solve.races.answer
        favourite, others = tree_map(
            solve.ops.to_host, solve.options.method.contenders(solve.carry.state, self._step())
        )
        best = np.lexsort((others.f, others.violation), axis=1)[:, : 2 * MOST_CONTENDERS, None]
        parts = favourite, answer and answer.points, np.take_along_axis(others.x, best, axis=1)
        return np.concatenate([part for part in parts if part is not None], axis=1)

    def _begin_race(self, batches: int) -> None:
        points = self._contenders()
        self.solve.races.begin(batches, points, self._decoded(points), self.solve.carry.ledger.values.shape[1])

    def _finish_race(self) -> None:
        """The method learns who won, and only now may a run stop."""
        solve, races, step = self.solve, self.solve.races, self._step()
        ops, method, (state, ledger, _) = solve.ops, solve.options.method, solve.carry
        live = (status := ops.to_host(ledger.status)) == RUNNING
        is_upset = races.finish(solve.nfev, live)
        means, noise = races.answer.means[:, 0], races.noise().astype(ops.host_dtype)
        margin = TARGET_ERRORS * races.answer.errors[:, 0, 0]
        status[live & races.converged(ops.to_host(method.converged(state, step)))] = CONVERGED
        status[live & (races.violation(means) == 0) & (means[:, 0] + margin <= solve.host.target)] = TARGET
        news = map(ops.to_device, (races.answer.points.copy(), is_upset[:, None], noise))
        ledger = ledger._replace(status=ops.to_device(status))
        solve.carry = solve.carry._replace(state=method.after_race(state, step, *news), ledger=ledger)

    @np.errstate(all="ignore")
    def put_means(self, ledger: Ledger) -> Means | None:
        """Writes the answers into a `ledger` on the host, in the place of the luckiest values."""
        races = self.solve.races
        if not races or (answer := races.answer) is None:
            return None
        runs, means = answer.counts[:, 0] > 0, answer.means[:, 0]
        ledger.x[runs], ledger.values[runs] = self._decoded(answer.points)[runs, 0], means[runs]
        ledger.summary[runs, 1], ledger.summary[runs, 2] = ledger.values[runs, 0], races.violation(means)[runs]
        errors = answer.errors[:, 0]
        return Means(answer.counts[:, 0].astype(np.int64), np.where(errors.any(axis=1), errors[:, 0], np.nan))

    def summary(self) -> np.ndarray:
        """The ledger's, with any means."""
        if not self.solve.races:
            return self.solve.ops.to_host(self.solve.carry.ledger.summary)
        self.put_means(ledger := self.solve.confirmed_ledger())
        return ledger.summary
