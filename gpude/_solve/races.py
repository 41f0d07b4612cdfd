"""Under noise the best value seen is only the luckiest. So now and then, and at the end, the contenders *race*.

A race is a few batches outside the method's schedule. The first ones evaluate ever fewer contenders again, and choose a
winner (successive halving; Karnin, Koren and Somekh 2013). The others evaluate the winner alone. Only those make its
mean, so the choice does not bias it. All of this is on the host, since nothing compiled can stand in for noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algorithms._parts.step import in_whole_batches
from .options import Options

FIRST_RACE, GROWTH = 300, 1.3  # evaluations before the first, and their factor from one to the next
SHARE, FINAL_SHARE = 0.12, 0.05  # of the evaluations since the last race; and of the budget, for the last one
MEASURED = 0.4  # of a race's batches are the winner's
MOST_CONTENDERS, LOOKS_A_CONTENDER = 32, 6  # in all of its choosing, on average
SURE = 2.0  # standard errors: by so many a point must meet a limit, or beat the favourite
# A run has converged if its mean has not clearly fallen in the last three quarters of its evaluations. They must
# be so many a variable, or more if the user has named a budget, since more evaluations always average better.
QUIET, LEAST_EVALS, LEAST_OF_A_BUDGET = 4, 3000, 10_000
FAINT = 1e-3  # of the value: with less noise the method's own evidence counts too


class Tally(NamedTuple):
    """Of the proper evaluations at some points. Sums are taken from the first, so a noiseless output stays exact."""

    points: np.ndarray  # (runs, k, D), in the search box
    counts: np.ndarray  # (runs, k)
    first: np.ndarray  # (runs, k, outputs), as are the next; with the sign of a minimum
    sums: np.ndarray
    squares: np.ndarray

    @classmethod
    def empty(cls, points: np.ndarray, outputs: int) -> Tally:
        shape = points.shape[:2]
        return cls(points, np.zeros(shape), *(np.zeros((*shape, outputs)) for _ in range(3)))

    def add(self, which: np.ndarray, values: np.ndarray) -> None:
        """`values` (runs, rows, outputs) at the points `which` (runs, rows)."""
        is_proper = np.isfinite(values[..., 0]) & np.all(values < np.inf, axis=2)
        at, values = (np.nonzero(is_proper)[0], which[is_proper]), values[is_proper]
        is_first = self.counts[at] == 0
        self.first[at[0][is_first], at[1][is_first]] = values[is_first]
        change = np.where(values == self.first[at], 0.0, values - self.first[at])
        for total, terms in ((self.counts, 1), (self.sums, change), (self.squares, change**2)):
            np.add.at(total, at, terms)

    @property
    def means(self) -> np.ndarray:
        return self.first + self.sums / self.counts[..., None]

    @property
    def errors(self) -> np.ndarray:
        """Standard errors of the means; 0 after a single evaluation."""
        n = self.counts[..., None]
        return np.sqrt(np.maximum(self.squares - self.sums**2 / n, 0) / (n * np.maximum(n - 1, 1)))


class Progress(NamedTuple):
    """Each run's last clear gain, each (runs,)."""

    nfev: np.ndarray
    f: np.ndarray  # its mean then
    error: np.ndarray
    violation: np.ndarray


class Course(NamedTuple):
    """Where a solve is among its races."""

    due: int  # the count of evaluations at which the next begins
    last: int = 0  # and at which the last ended
    choosing: int = 0  # batches of the present race
    measuring: int = 0
    done: int = 0  # of those


class Races:
    def __init__(self, options: Options, n_ineq: int) -> None:
        self._options, self._n_ineq = options, n_ineq
        self.rows = in_whole_batches(max(8, options.size // 4), options.method.width)
        # The order of a grid's listing follows the clock.
        self.course = Course(max(FIRST_RACE, 2 * (options.size + options.grid)))
        self.contenders: Tally | None = None  # the favourite first
        self.winner: Tally | None = None
        self.answer: Tally | None = None  # each run's last winner
        self.progress: Progress | None = None

    @property
    def is_on(self) -> bool:
        return self.contenders is not None

    def batches_due(self, nfev: int, left: int, budget: int, coming: int) -> int:
        """Of a race that should begin now, or 0. `left` evaluations are, and the schedule has `coming` more next."""
        final = max(3, round(FINAL_SHARE * budget / self.rows)) if budget >= 15 * self.rows else 2
        if left < final * self.rows + coming:
            is_worth_it = left >= 2 * self.rows and nfev > self.course.last
            return min(left // self.rows, 2 * final) if is_worth_it else 0
        usual = max(3, round(SHARE * (nfev - self.course.last) / self.rows))
        return usual if nfev >= self.course.due and left >= 3 * (usual + final) * self.rows else 0

    def begin(self, batches: int, points: np.ndarray, seen_as: np.ndarray, outputs: int) -> None:
        """`points` (runs, k, D) are the most promising first, and `seen_as` is what the functions get for them."""
        measuring = max(1, round(MEASURED * batches))
        count = min(
            max(4, (batches - measuring) * self.rows // LOOKS_A_CONTENDER), MOST_CONTENDERS, self.rows * batches
        )
        is_repeat = np.tril(np.all(seen_as[:, :, None] == seen_as[:, None], axis=3), -1).any(axis=2)
        chosen = np.argsort(is_repeat, axis=1, kind="stable")[:, :count]
        self.contenders = Tally.empty(np.take_along_axis(points, chosen[..., None], axis=1), outputs)
        self.course = self.course._replace(choosing=batches - measuring, measuring=measuring, done=0)

    def _ranked(self, tally: Tally, favour: bool) -> np.ndarray:
        """(runs, k): best first. With `favour`, the first point leads unless another is clearly better."""
        means, errors = tally.means, tally.errors
        violation = self.violation(means, SURE * errors)
        f = means[..., 0].copy()
        if favour:
            f[:, 1:] += SURE * np.hypot(errors[:, 1:, 0], errors[:, :1, 0])
        return np.lexsort((np.nan_to_num(f, nan=np.inf), violation), axis=1)

    def violation(self, values: np.ndarray, margin: np.ndarray | float = 0.0) -> np.ndarray:
        """Of `values` (..., outputs), whose inequalities must be met by a `margin`."""
        ineq, eq = (values + margin)[..., 1 : 1 + self._n_ineq], values[..., 1 + self._n_ineq :]
        total = np.maximum(ineq, 0).sum(axis=-1) + np.maximum(abs(eq) - self._options.eq_tol, 0).sum(axis=-1)
        return np.where(np.isfinite(values[..., 0]), total, np.inf)

    def _lanes(self) -> np.ndarray:
        """(runs, rows): the contender in each row of a batch that chooses. The favourite stays in to the end."""
        assert self.contenders is not None
        (runs, count), course = self.contenders.counts.shape, self.course
        first_round = max(-(-2 * count // self.rows), course.choosing // 3)  # batches, in which all are looked at
        rows = course.done * self.rows + np.arange(self.rows)
        if course.done < first_round:
            return np.broadcast_to(rows % count, (runs, self.rows))
        share = (course.done + 1 - first_round) / (course.choosing - first_round)
        alive = max(min(2, count), round(count / 2 * (4 / count) ** share))
        ranked = self._ranked(self.contenders, favour=False)
        return np.take_along_axis(ranked, np.argsort(ranked != 0, axis=1, kind="stable"), axis=1)[:, rows % alive]

    @np.errstate(all="ignore")
    def ask(self) -> np.ndarray:
        """(runs, rows, D)"""
        assert self.contenders is not None
        if self.winner is not None:
            return np.repeat(self.winner.points, self.rows, axis=1)
        return np.take_along_axis(self.contenders.points, self._lanes()[..., None], axis=1)

    @np.errstate(all="ignore")
    def tell(self, values: np.ndarray) -> bool:
        """`values` is (outputs, runs, rows), as the functions gave them. Says whether the race is over."""
        assert self.contenders is not None
        values = values.transpose(1, 2, 0).astype(float)
        values[..., 0] *= self._options.sign
        if self.winner is None:
            self.contenders.add(self._lanes(), values)
        else:
            self.winner.add(np.zeros(values.shape[:2], np.int64), values)
        self.course = course = self.course._replace(done=self.course.done + 1)
        if course.done == course.choosing:
            best = self._ranked(self.contenders, favour=True)[:, :1, None]
            self.winner = Tally.empty(np.take_along_axis(self.contenders.points, best, axis=1), values.shape[2])
        return course.done == course.choosing + course.measuring

    @np.errstate(all="ignore")
    def finish(self, nfev: int, live: np.ndarray) -> np.ndarray:
        """Makes the winners the answers of the `live` runs. Gives (runs,): whether the favourite is outdone."""
        winner, contenders = self.winner, self.contenders
        assert winner is not None and contenders is not None
        is_new = live & (winner.counts[:, 0] > 1)
        self.answer = answer = self.answer or Tally.empty(winner.points.copy(), winner.first.shape[2])
        for kept, new in zip(answer, winner, strict=True):
            kept[is_new] = new[is_new]
        f, error, violation = answer.means[:, 0, 0], answer.errors[:, 0, 0], self.violation(answer.means[:, 0])
        now = Progress(np.full(len(f), nfev), f, error, violation)
        before = self.progress or now
        fell = (violation == 0) & ~(before.f - f <= 1.5 * SURE * np.hypot(error, before.error))
        has_gained = is_new & (fell | (violation < 0.9 * before.violation))
        self.progress = Progress(*(np.where(has_gained, new, old) for new, old in zip(now, before, strict=True)))
        self.course, self.contenders, self.winner = Course(round(GROWTH * nfev), nfev), None, None
        # One that only lacks the margin is where it should be.
        means, errors = contenders.means[:, 0], contenders.errors[:, 0]
        is_worse = (f < means[:, 0]) | (self.violation(means, -SURE * errors) > 0)
        return is_new & is_worse & np.any(winner.points[:, 0] != contenders.points[:, 0], axis=1)

    @np.errstate(all="ignore")
    def noise(self) -> np.ndarray:
        """(runs, outputs): the deviations at each answer."""
        assert self.answer is not None
        return np.nan_to_num(self.answer.errors[:, 0] * np.sqrt(self.answer.counts))

    @np.errstate(all="ignore")
    def converged(self, by_evidence: np.ndarray) -> np.ndarray:
        """(runs,), just after a race. `by_evidence` is what the method itself thinks."""
        assert self.answer is not None and self.progress is not None
        options, nfev, since = self._options, self.course.last, self.progress.nfev
        least = options.space.dim * (LEAST_EVALS if options.max_evals is None else LEAST_OF_A_BUDGET)
        is_faint = self.noise()[:, 0] <= FAINT * abs(self.answer.means[:, 0, 0])
        is_quiet = (by_evidence & is_faint & (nfev > since)) | (nfev >= np.maximum(QUIET * since, least))
        return is_quiet & (self.answer.counts[:, 0] > 0) & (options.tol > 0)
