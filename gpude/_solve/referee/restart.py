"""Lets a solve go on when its stored values have been refuted: they are taken again from the functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gpude_backends.records import RUNNING, TARGET, Ledger, Tree

from ...algorithms._parts.step import Members
from ..evaluation.checks.probes import Probes
from ..state import SolveState
from .standing import Scored, signed

# Of the new population. The old one may have closed in on a point that was never good, so most are drawn afresh.
KEPT_SHARE = 0.25


def _stored_points(state: Tree) -> Iterator[np.ndarray]:
    if isinstance(state, Members):
        yield from [] if state.x is None else [state.x]
    elif isinstance(state, tuple):
        for part in state:
            yield from _stored_points(part)


@np.errstate(all="ignore")
def restart(
    solve: SolveState, probes: Probes, evaluate: Callable[[np.ndarray, np.ndarray], Scored], runs: np.ndarray
) -> None:
    """The method begins again in these `runs`, from their best points by the functions. All others must have stopped.

    Points that were counted once are not counted again. Fresh ones are, so they are drawn only within the budget.
    """
    ops, options, ledger, probes = solve.ops, solve.options, solve.confirmed_ledger(), probes.of(runs)

    def for_each_run(points: np.ndarray) -> np.ndarray:
        return np.broadcast_to(points, (len(ledger.x), *points.shape[-2:]))[runs]

    stored = [ops.to_host(x)[runs] for x in _stored_points(solve.carry.state)]
    if options.grid:  # or no message could say that all of it was tried
        stored.append(for_each_run(options.space.all_points(options.dtype)))
    points = np.concatenate(stored, axis=1)
    old = evaluate(probes.decode(points), runs)

    sample = ops.to_host(solve.stepper.fresh_sample(solve.carry, solve.constants))
    rows = sample.shape[1]
    fresh = rows - min(max(1, int(KEPT_SHARE * rows)), points.shape[1])
    fresh *= not solve.stop and not options.grid and solve.nfev + fresh + rows <= solve.budget
    kept = old.order()[:, np.arange(rows - fresh) % points.shape[1]]
    sample[runs, fresh:], new = old._replace(x=points).taken(kept).x, old.taken(kept)
    if fresh:
        new = evaluate(probes.decode(sample[runs, :fresh]), runs).joined(new)
    values = np.full((*sample.shape[:2], new.values.shape[2]), np.nan, sample.dtype)
    values[runs] = new.values

    # These are known only as the functions see them, so they can be the result but not members.
    others = [ledger.x[runs, None], *([solve.confirmed.x[runs, None]] if solve.confirmed else [])]
    if options.starts is not None:
        others.append(for_each_run(options.starts.values))
    best = new.joined(evaluate(np.concatenate(others, axis=1), runs)).best()
    solve.nfev += fresh
    _reopen(solve, ledger, runs, best, fresh)
    solve.restart(ops.to_device(sample), ops.to_device(values.transpose(2, 0, 1)), ledger)


def _reopen(solve: SolveState, ledger: Ledger, runs: np.ndarray, best: Scored, evaluations: int) -> None:
    ledger.x[runs], ledger.values[runs] = best.x, signed(solve, best.values)
    ledger.summary[runs, 0] += evaluations
    ledger.summary[runs, 1], ledger.summary[runs, 2] = best.f, best.violation
    ledger.steps[runs] = solve.clock
    ledger.status[runs] = np.where((best.violation == 0) & (best.f <= solve.host.target), TARGET, RUNNING)
