"""With `evaluations=`: a point that the table holds is looked up, and any other joins it as soon as it ends."""

from __future__ import annotations

from array import array

import numpy as np

from gpude_backends.host.backend import NumpyBackend
from gpude_backends.records import Array
from gpude_problems.starts import Starts, starting_points, usable_points

from ...algorithms._auto.restarts import PENALTY
from ..options import Options
from ..storage.evaluations import Evaluations
from ..storage.evaluations.points import Variables
from ..storage.evaluations.sheet import Row
from .checks.table import Verdict, Witness, rounding_slack
from .failures import Part
from .route import AsWritten

# Batches in a row with no point that this call had not met. A population that is stuck restarts within a few hundred.
STALE_BATCHES = 1000
SPARE_REPEATS = 2  # good points that are evaluated again when they next come, if the first sample's check was blind
SEEDS_APART = 0.02  # of a range. A converged run's best points are all one, and would make a population of one.
MOST_SEEDS, MOST_CANDIDATES = 200, 20_000  # each seed costs a pass over the candidates: the best rows, and some others


def _key(point: np.ndarray) -> bytes:
    return (point.astype(float) + 0.0).tobytes()  # -0.0 is 0.0


class Recall:
    """It knows the rows that the table had at the start, and its own. So other solves on one file do not change it."""

    def __init__(self, table: Evaluations, options: Options) -> None:
        self.table, self._options, self._variables = table, options, Variables(options.space)
        x, values = table._open_for(self._variables)
        x, is_usable = usable_points(options.space, x, options.dtype)
        if not np.isfinite(values[:, 0]).any():  # the fault may have been the machine's
            is_usable[:] = False
        self._x, self._values = x[is_usable], values[is_usable]
        self._known = {_key(point): row for row, point in enumerate(self._x)}  # the last of equal points counts
        self._old = len(self._x)  # rows from here on are this call's own
        self._own: list[array[float] | None] = []  # their values
        self._is_met = np.zeros(self._old, bool)
        self._stale = 0
        self._uncounted = np.zeros(len(options.run_numbers), np.int64)
        self.is_noisy = False  # then every point is evaluated
        self.may_repeat, self._spare_repeats = False, SPARE_REPEATS
        self._seeds = self._best_apart()

    @property
    def finds_nothing_new(self) -> bool:
        return self._stale >= STALE_BATCHES

    def _best_apart(self) -> list[int]:
        """Rows for up to half of the first sample, best first."""
        options, header = self._options, self.table._sheet().header
        if not self._old or header is None:
            return []
        rows = np.fromiter(self._known.values(), np.int64)
        values = self._values[rows].T[:, None] * np.r_[options.sign, [1] * (len(header.values) - 1)][:, None, None]
        (f,), (violation,) = NumpyBackend("float64").score(
            np.ascontiguousarray(values), len(header.ineq), options.eq_tol
        )
        order = np.lexsort((f, violation))
        rows = rows[order[np.isfinite(f[order])]]
        rows = np.r_[rows[: MOST_CANDIDATES // 2], rows[MOST_CANDIDATES // 2 :: 1 + 2 * len(rows) // MOST_CANDIDATES]]
        reach = SEEDS_APART * np.max(np.atleast_2d(options.space.upper - options.space.lower), axis=0)
        chosen: list[int] = []
        while len(rows) and len(chosen) < min(options.method.oversample * options.size // 2, MOST_SEEDS):
            chosen.append(int(rows[0]))
            rows = rows[np.any(abs(self._x[rows] - self._x[rows[0]]) > reach, axis=1)]
        return chosen

    def seeds(self) -> Starts | None:
        options = self._options
        return starting_points(options.space, self._x[self._seeds], options.dtype) if self._seeds else None

    def check(self, route: AsWritten) -> None:
        """Evaluates the table's best point again, to see whether its values are these functions'."""
        if not self._seeds:
            self._known.clear()
            return
        best, rows = self._seeds[0], np.fromiter(self._known.values(), np.int64)
        witness = Witness(self._x[best].astype(self._options.dtype), route, self.table._blamed)
        now = witness.look()
        self.table._refuse_other_counts(route.reader.counts or (0, 0))
        slack = rounding_slack(
            self._x[rows], self._values[rows], self._x[best], self._values[best], self._options.space
        )
        verdict = witness.verdict(self._values[best], now, slack, np.median(abs(self._values[self._seeds]), axis=0))
        self.is_noisy = verdict is Verdict.NOISY
        if verdict is Verdict.SAME:
            self._values[best] = now
        elif verdict is Verdict.ROUNDED:
            self._known.clear()

    def take_uncounted(self) -> np.ndarray:
        """How many of each run's points were looked up, since this was last asked."""
        counts, self._uncounted = self._uncounted, np.zeros_like(self._uncounted)
        return counts

    def values(self, route: AsWritten, x: Array, live: np.ndarray | None) -> Array:
        """As `Route.values`."""
        runs, rows, _ = x.shape
        wanted = np.arange(runs * rows) if live is None else np.flatnonzero(np.repeat(live, rows))
        values = np.full((1 + sum(route.reader.counts or ()), runs * rows), np.nan)
        some = self._some(route, x, wanted, repeated=None)
        if len(some) != len(values):  # after a checkpoint, they had yet to show their outputs
            values = np.full((len(some), runs * rows), np.nan)
        values[:, wanted] = some
        return self._placed(route, values.reshape(-1, runs, rows))

    def span(self, route: AsWritten, x: Array, start: int, stop: int, repeated: int | None = None) -> Array:
        """As `AsWritten.span`. The row `repeated` is a check, and is evaluated although this call has met its point."""
        return self._placed(route, self._some(route, x, np.arange(start, stop), repeated))

    @staticmethod
    def _placed(route: AsWritten, values: np.ndarray) -> Array:
        with np.errstate(all="ignore"):
            return route.ops.to_device(np.ascontiguousarray(values, route.ops.host_dtype))

    def _some(self, route: AsWritten, x: Array, wanted: np.ndarray, repeated: int | None) -> np.ndarray:
        """(outputs, wanted), for those rows among all runs' points."""
        points = route.ops.to_host(x).reshape(-1, x.shape[2])[wanted]
        rows, is_new = np.empty(len(points), np.int64), np.zeros(len(points), bool)
        self._stale += 1
        for at, point in enumerate(points):
            row = self._known.get(key := _key(point), -1)
            is_fresh = 0 <= row < self._old and not self._is_met[row]
            if (
                row < 0
                or (self.is_noisy and not is_fresh)
                or (row >= self._old and self._repeats(row, wanted[at] == repeated))
            ):
                row, is_new[at] = self._old + len(self._own), True
                self._own.append(None)
                if not self.is_noisy:
                    self._known.setdefault(key, row)
            elif is_fresh:
                self._is_met[row] = True
            rows[at], self._stale = row, 0 if is_fresh or is_new[at] else self._stale
        if is_new.any():
            self._evaluate(route, points[is_new], rows[is_new] - self._old, wanted[is_new])
        self._uncounted += np.bincount(wanted[~is_new] // x.shape[1], minlength=len(self._uncounted))
        values = np.full((len(points), 1 + sum(route.reader.counts or ())), np.nan)
        for at, row in enumerate(rows.tolist()):
            own = self._values[row] if row < self._old else self._own[row - self._old]
            if own is not None and len(own) == values.shape[1]:
                values[at] = own
        return values.T

    def _repeats(self, row: int, is_check: bool) -> bool:
        own, sign = self._own[row - self._old], self._options.sign
        is_spare = not is_check and self.may_repeat and self._spare_repeats > 0
        is_spare = is_spare and own is not None and sign * own[0] < PENALTY
        self._spare_repeats -= is_spare
        return is_check or is_spare

    def _evaluate(self, route: AsWritten, x: np.ndarray, slots: np.ndarray, places: np.ndarray) -> None:
        """`slots` are the points' places in `_own`, and `places` those in the batch."""

        def keep(start: int, part: Part) -> None:
            n_ineq, rows = (route.reader.counts or (0, 0))[0], []
            for at in range(part.rows):
                cells, extras = self._variables.cells(x[start + at]), part.extras[at] if part.extras else {}
                if part.values is None:
                    rows.append(Row(cells, np.nan, None, None, extras))
                else:
                    values = part.values[:, at].astype(float).tolist()
                    self._own[slots[start + at]] = array("d", values)
                    rows.append(Row(cells, values[0], values[1 : 1 + n_ineq], values[1 + n_ineq :], extras))
            self.table._keep(rows)
            if part.error is not None:
                route.failed[int(places[start])] = part.error

        route.each_part(x, keep)
