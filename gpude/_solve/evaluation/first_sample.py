"""Evaluates the first sample so as to see whether the functions are noisy, or mix their rows.

The sample's last point repeats an earlier one, and the two are passed in different calls. Sound functions
give both the same values, and are called no more. Only a difference costs further evaluations.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude_backends.records import Array

from ..._system.callers import warn_caller
from ..stepper import repeated_row
from .route import AsWritten

ROUNDING = 64  # units in the last place that the order of a sum may explain
HALF_BITS = 11, 8  # of the significand, in float16 and in bfloat16
HALF_ROUNDING = 4  # libraries sum those in float32, so only each layer's result is rounded
NEGLIGIBLE = 1e-6  # of an output's scale at the point: what cancellation or an inner solver's tolerance may leave
SPREAD_ROWS = 1000  # enough to tell a spread
REPEATS = 4  # of the short call. Noise that takes two values alike hides from these and the long call once in 32.

Span = Callable[[Array, int, int], Array]  # as `AsWritten.span`


class Findings(NamedTuple):
    noisy: bool = False
    mixing: bool = False
    extra_evals: int = 0
    is_doubtful: bool = False  # a difference that is negligible there, but may not be at the minimum


def _scale(sample: np.ndarray, value: float) -> float:
    """Of one output, where it has `value`: its spread over the sample, unless penalties or far points inflate that."""
    finite = sample[np.isfinite(sample)]
    if not len(finite):
        return 0.0
    small = np.quantile(abs(finite), 0.1, method="lower")  # for a value that is near 0 only by cancellation
    return float(min(np.median(abs(finite - np.median(finite))), np.fmax(abs(value), small)))


@np.errstate(all="ignore")
def differences(a: np.ndarray, b: np.ndarray, sample: np.ndarray, negligible: float = NEGLIGIBLE) -> np.ndarray:
    """Which outputs differ between two looks at one point, given their values (outputs, rows) over the `sample`.

    An output whose values all fit a shorter type was probably computed in it.
    """
    in_single = np.all((sample == sample.astype(np.float32)) | np.isnan(sample), axis=1)
    whole = np.all((sample == np.round(sample)) | np.isnan(sample), axis=1)
    rounding = ROUNDING * np.where(in_single & ~whole, np.finfo(np.float32).eps, np.finfo(sample.dtype).eps)
    for bits in HALF_BITS:
        digits = np.ldexp(np.frexp(sample)[0], bits)
        fits = np.all((digits == np.round(digits)) | np.isnan(sample), axis=1)
        are_counts = whole & ~np.any(np.isfinite(sample) & (np.abs(sample) > 2**bits), axis=1)
        rounding = np.where(fits & ~are_counts, HALF_ROUNDING * 2.0 ** (1 - bits), rounding)
    scales = np.array([_scale(row, value) for row, value in zip(sample, a, strict=True)])
    return ~np.isclose(a, b, rounding, negligible * scales, equal_nan=True)


@np.errstate(all="ignore")
def noise_in(sample: np.ndarray, width: int) -> Findings:
    """From one run's values (outputs, rows) at a first sample that repeats a point. A failure there is not noise."""
    a, b, some = sample[:, repeated_row(sample.shape[1], width)], sample[:, -1], sample[:, -SPREAD_ROWS:]
    clear, any_at_all = (np.any(differences(a, b, some, least) & np.isfinite(a + b)) for least in (NEGLIGIBLE, 0))
    return Findings(noisy=bool(clear), is_doubtful=bool(any_at_all))


def evaluate_first_sample(
    route: AsWritten, span: Span, x: Array, repeats: bool, spare: int, width: int
) -> tuple[Array, Findings]:
    """The values at `x`, whose last row `repeats` another, and what they show. `spare` more may be evaluated.

    `span` gives each row its first value. Any further looks go by the `route`.
    """
    ops, functions, (runs, rows, dim) = route.ops, route.reader.functions, x.shape
    total, last_run = runs * rows, (runs - 1) * rows

    def by_run(values: Array) -> Array:
        return ops.xp.reshape(values, (values.shape[0], runs, rows))

    if functions.builtin or not (repeats or functions.vectorized):
        return by_run(span(x, 0, total)), Findings()
    # Neither call should be square, nor of one row, which some functions would squeeze.
    lengths = [n for n in (max(3, width), width - 1, 3, 2, 1) if 0 < n < rows - repeated_row(rows, width)]
    cut = total - next((n for n in lengths if dim not in (n, total - n)), lengths[0])
    twin, end, extra = (last_run + repeated_row(rows, width), cut, 0) if repeats else (total - 1, total, total - cut)

    def column(values: Array, at: int) -> np.ndarray:
        return ops.to_host(values[:, at])

    if not functions.vectorized:
        values = span(x, 0, total)
    elif repeats:
        head, tail = span(x, 0, cut), span(x, cut, total)
        if head.shape[0] < tail.shape[0]:  # all of it failed, before the outputs were known
            head = ops.xp.full((tail.shape[0], cut), np.nan, dtype=ops.dtype)
        values = ops.xp.concat([head, tail], axis=1)
    elif extra <= spare:  # x0 fills the sample
        values = span(x, 0, total)
    else:
        return by_run(span(x, 0, total)), Findings()
    if not values.shape[0]:  # every point failed
        return by_run(values), Findings()
    # Another instance of data shows mixing too, but small blocks may have kept them all away from the twin.
    is_apart = functions.vectorized and runs > 1 and route.data is not None and route.block_rows(x) < 4 * rows

    def long_look() -> np.ndarray:
        return _beside_first_run(route, x) if is_apart else column(route.span(x, 0, end), twin)

    def short_look() -> np.ndarray:
        return column(route.span(x, cut, total), -1)

    in_long = long_look() if is_apart else column(values, twin)
    in_short = column(values, -1) if repeats else short_look()

    def differ(a: np.ndarray, b: np.ndarray, negligible: float = NEGLIGIBLE) -> np.ndarray:
        if np.array_equal(a, b, equal_nan=True):
            return np.zeros(len(a), bool)
        return differences(a, b, ops.to_host(values[:, max(last_run, total - SPREAD_ROWS) :]), negligible)

    # Noise changes when a call is repeated, and mixing does not.
    unequal = differ(in_long, in_short) & route.failed.keys().isdisjoint((twin, total - 1))
    if functions.gates:  # where they rule a point out, the first calls may lack their values
        unequal &= not np.isnan([in_long[0], in_short[0]]).all()
    suspect, tested = unequal & functions.vectorized, False
    short = short_look, total - cut, in_short  # with its cost to a run
    for look, cost, before in (short, (long_look, min(end, rows), in_long), *[short] * (REPEATS - 1)):
        if suspect.any() and extra + cost <= spare:
            suspect &= ~differ(look(), before)
            extra, tested = extra + cost, True
    if suspect.any():
        output = int(np.argmax(suspect))
        _report(route, ops.to_host(x[-1, -1, :]), runs - 1, suspect, (in_long[output], in_short[output]), tested)
    is_doubtful = bool(np.any(differ(in_long, in_short, 0) & np.isfinite(in_long) & np.isfinite(in_short) & ~unequal))
    return by_run(values), Findings(bool(np.any(unequal & ~suspect)), suspect.any(), extra, is_doubtful)


def _beside_first_run(route: AsWritten, x: Array) -> np.ndarray:
    """The values at the last point, in one call with the first run's first."""
    failed, route.failed = route.failed, {}
    pair = np.stack([route.ops.to_host(x[at, at, :]) for at in (0, -1)])
    values = route.own_values(pair[:, None], np.array([0, x.shape[0] - 1]))
    route.failed = failed
    return values[1, 0]


def _report(
    route: AsWritten, point: np.ndarray, run: int, suspect: np.ndarray, seen: tuple[float, float], certain: bool
) -> None:
    owners = dict.fromkeys(route.reader.layout.owners[output] for output in np.flatnonzero(suspect))
    culprits = [route.reader.functions.each[owner] for owner in owners]
    cause = "so a row's value depends on the other rows" + ("" if certain else ", or is noisy")
    text = f"{culprits[0].label} gave {seen[0]:.8g} for a point in one batch and {seen[1]:.8g} in another, {cause}."
    if certain and any(route.takes_one_point(function, point, run) for function in culprits):
        raise ValueError(
            f"{text} It is called with x of shape (n, {len(point)}), one point a row. If it is written for one point, "
            "pass vectorized=False; otherwise give each sum, mean or norm axis=1"
        )
    warn_caller(
        f"{text} The result may be wrong; give each sum, mean or norm axis=1, or pass vectorized=False for a "
        "function of one point"
    )
