"""Comparison rules and survivor selection."""

from __future__ import annotations

from math import inf, log10
from typing import TypeVar

from gpude_backends.records import Array
from gpude_backends.tree import tree_map

from .step import Members, Step

T = TypeVar("T")
EPSILON_SPAN, EPSILON_CUT = 0.1, 0.5  # T as a share of the run, and p (Wei et al. 2020, eq. 7)


def either(step: Step, condition: Array, first: T, second: T) -> T:
    """`where` over arrays or records of arrays, with `condition` on their leading axes."""

    where, ndim = step.xp.where, condition.ndim

    def pick(a: Array, b: Array) -> Array:
        return where(condition if b.ndim == ndim else condition[(..., *[None] * (b.ndim - ndim))], a, b)

    return tree_map(pick, first, second)


def subset(step: Step, record: T, index: Array) -> T:
    """Rows `index` (runs, k) of every array in `record`."""
    return tree_map(lambda array: step.ops.take(array, index), record)


def joined(step: Step, *records: T) -> T:
    return tree_map(lambda *arrays: step.xp.concat(arrays, axis=1), *records)


def duplicate(step: Step, record: T) -> T:
    """A copy, for a state that would otherwise hold one donated array twice."""
    return tree_map(lambda array: step.xp.asarray(array, copy=True), record)


def feasible_share(step: Step, members: Members) -> Array:
    """(runs, 1)"""
    return step.real(step.ops.count_feasible(members.violation))[:, None] / members.f.shape[1]


def beats(first: Members, second: Members) -> Array:
    """Whether `first` is strictly better under the feasibility rule."""
    return (first.violation < second.violation) | ((first.violation == second.violation) & (first.f < second.f))


def extremes(step: Step, values: Array, among: Array) -> tuple[Array, Array]:
    """Least and greatest of the `values` that are `among`, each (runs, 1). inf and -inf if there are none."""
    xp = step.xp
    return (
        xp.min(xp.where(among, values, inf), axis=1, keepdims=True),
        xp.max(xp.where(among, values, -inf), axis=1, keepdims=True),
    )


def normalised(step: Step, values: Array, among: Array) -> Array:
    """`values` mapped to [0, 1] over those `among`; 0 for the others, and where the range is zero."""
    least, greatest = extremes(step, values, among)
    span = 0.5 * greatest - 0.5 * least  # halves cannot overflow
    return step.xp.where(among & (span > 0), (0.5 * values - 0.5 * least) / span, 0.0)


def starting_epsilon(step: Step, sample: Members) -> Array:
    """(runs, 1): the violation ranked 0.2 NP, or the greatest finite one if that is infinite."""
    rank = max(1, round(0.2 * sample.f.shape[1]))
    level = step.ops.take(sample.violation, step.ops.order(sample.violation)[:, :rank])
    return step.xp.max(step.xp.where(level < inf, level, 0.0), axis=1, keepdims=True)


def epsilon_now(step: Step, start: Array | None) -> Array | None:
    """(runs, 1): eqs. 7 and 8 of Wei et al. (2020). None stands for the feasibility rule."""
    if start is None:
        return None
    xp, elapsed = step.xp, step.progress / EPSILON_SPAN
    power = -(xp.log10(start) + 6) / log10(1 - EPSILON_CUT)
    return xp.where(elapsed <= EPSILON_CUT, start * (1 - elapsed) ** xp.where(power > 2, power, 2.0), 0.0)


def rule_start(step: Step, rule: str, sample: Members) -> Array | None:
    return starting_epsilon(step, sample) if rule == "epsilon" else None


def relaxed(step: Step, members: Members, epsilon: Array | None) -> Members:
    """`members` as the epsilon rule sees them."""
    if epsilon is None:
        return members
    return members._replace(violation=step.xp.where(members.violation <= epsilon, 0.0, members.violation))


def select(
    step: Step,
    members: Members,
    trials: Members,
    epsilon: Array | None = None,
    archive: Array | None = None,
    among: Array | None = None,
    archived: Array | None = None,
) -> tuple[Members, Array, Array | None]:
    """Each member against the best of its trials, which wins ties. `members` and `archive` are donated.

    Gives the survivors, the winning view (-1 where the member stays), and the archive with each beaten
    member in the row of its own index, or only those that may be `archived` (runs, members). Runs that are not
    `among` (runs, 1) keep all their members.
    """
    ops = step.ops
    level = ops.constant(0.0, 2) if epsilon is None else epsilon
    view, f, violation = ops.tournament(members.f, members.violation, trials.f, trials.violation, level)
    if among is not None:
        view = step.xp.where(among, view, -1)
        f, violation = either(step, among, (f, violation), (members.f, members.violation))
    if archive is not None:
        is_stored = view >= 0 if archived is None else (view >= 0) & archived
        archive = ops.put_rows(archive, members.x, step.xp.astype(is_stored, step.xp.int64) - 1)
    return Members(ops.put_rows(members.x, trials.x, view), f, violation), view, archive
