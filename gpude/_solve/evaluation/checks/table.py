"""Whether a table of evaluations holds these functions' values, going by its best point."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import NamedTuple, NoReturn

import numpy as np

from gpude_problems.space import Space

from ...._report.text import printable
from ...._system.callers import warn_caller
from ..failures import HOPELESS, Part
from ..route import AsWritten

# Of a value: a table that is more than the first off has few digits saved; beyond the second it is another function's.
EXACT, ROUNDED = 1e-6, 1e-2
NEAR_ZERO = 1e-3  # of an output's typical size. It only chooses between a warning and an error, so it may be generous.
SAVED_DIGITS, NEIGHBOURS = 1e-9, 32  # a spreadsheet keeps ten of x; the rows that show what that may change
TRIES = 6  # a function that fails half of the time is then taken for a changed one once in 64
NOISY_LOOKS, LUCKY = 8, 12  # deviations: the luckiest of many values is within 5, and 8 looks may show half of one
REMEDY = "If they have changed, choose another file; x0= takes the old best points"


class Verdict(Enum):
    SAME = auto()
    ROUNDED = auto()
    NOISY = auto()


@np.errstate(all="ignore")
def rounding_slack(x: np.ndarray, values: np.ndarray, point: np.ndarray, own: np.ndarray, space: Space) -> np.ndarray:
    """How far the `own` values at `point` may move if it was rounded: by the slopes towards the nearest rows."""
    distance = abs(x - point).max(axis=1) / (abs(point).max() or 1)
    near = np.argsort(np.where(distance > 0, distance, np.inf))[:NEIGHBOURS]
    slopes = abs(values[near] - own) / distance[near, None]
    slope = np.where(slopes < np.inf, slopes, 0.0).max(axis=0)
    slope[0] = np.where(slopes[:, 0] > 0, slopes[:, 0], np.inf).min()  # a penalty may be the next row's
    is_exact = np.all(space.discrete | space.arranged)  # then only the order of a sum may differ
    return np.where(slope < np.inf, slope, 0.0) * (1e-4 * SAVED_DIGITS if is_exact else SAVED_DIGITS)


class Witness(NamedTuple):
    """Asks the functions about one `point`. `blamed` makes a ValueError the table's."""

    point: np.ndarray
    route: AsWritten
    blamed: Callable[[], AbstractContextManager[None]]

    def _refuse(self, words: str) -> NoReturn:
        with self.blamed():
            raise ValueError(f"at its best point, {self._where}, {words}. {REMEDY}")

    @property
    def _where(self) -> str:
        return self.route.reader.functions.describe(self.point)

    def look(self) -> np.ndarray:
        """(outputs,). Raises if it keeps failing."""
        parts: list[Part] = []
        for _ in range(TRIES):
            self.route.each_part(self.point[None], lambda _, part: parts.append(part))
            _, values, error, _ = parts[-1]
            if error is None and values is not None and not np.isnan(values).any():
                return values[:, 0].astype(float)
        if isinstance(error, HOPELESS):
            raise error
        self._refuse(
            f"the functions now fail ({printable(repr(error))})" if error else "the functions now give no value"
        )

    @np.errstate(all="ignore")
    def verdict(self, stored: np.ndarray, now: np.ndarray, slack: np.ndarray, typical: np.ndarray) -> Verdict:
        """Raises if the `stored` values are clearly not the functions'."""
        share = max(EXACT, 100 * float(np.finfo(self.point.dtype).eps))
        gap = np.where(stored == now, 0.0, abs(stored - now))
        size = np.fmin(np.fmax(abs(now), abs(stored)), np.finfo(float).max)
        if np.all(gap <= share * size + slack):
            return Verdict.SAME
        looks = [now, self.look(), self.look()]
        if is_noisy := np.any(np.ptp(looks, axis=0) > 0.01 * share * size):
            while len(looks) < NOISY_LOOKS and np.any(
                gap > LUCKY * np.std(looks, axis=0, ddof=1) + share * size + slack
            ):
                looks.append(self.look())
            gap = gap - LUCKY * np.std(looks, axis=0, ddof=1)
        apart = np.nan_to_num(gap / np.fmax(size, np.fmax(NEAR_ZERO * typical, 0.1 * slack / SAVED_DIGITS)))
        worst = int(apart.argmax())
        words = f"it has {stored[worst]:.8g} where the functions now give {now[worst]:.8g}"
        if apart[worst] > ROUNDED:
            self._refuse(words)
        if is_noisy and np.all(gap <= share * size + slack):
            return Verdict.NOISY
        warn_caller(
            f"the table's values are rounded, or the functions have changed: at its best point, {self._where}, "
            f"{words}. Its points seed the search, but their values are taken again"
        )
        return Verdict.ROUNDED
