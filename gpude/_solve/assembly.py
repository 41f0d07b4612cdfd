"""From the ledger to a `Result`, with its messages."""

from __future__ import annotations

import numpy as np

from gpude_backends.records import CONVERGED, NO_FINITE_VALUE, RUNNING, TARGET, Ledger

from .._report.text import violated
from .._result import Result, Status
from ..algorithms._parts.step import Shape
from .averaging import Means
from .options import Options

MESSAGES = {
    Status.RUNNING: "Still running.",
    Status.CONVERGED: "Converged: the search has stopped improving.",
    Status.TARGET: "Reached the target.",
    Status.MAX_EVALS: "Used the budget of evaluations.",
    Status.MAX_TIME: "Reached the time limit.",
    Status.CALLBACK: "Stopped by the callback.",
    Status.INTERRUPTED: "Interrupted.",
    Status.NO_FINITE_VALUE: "No point gave finite values; check the functions for NaN or inf, and the bounds.",
    Status.ERROR: "Stopped by an exception.",
}
NOTHING_NEW = "Converged: the search only came upon points that were already known."
NOISE = " The functions are noisy (one point gave two values), so these are the luckiest values seen; evaluate x again."


def _of_mean(count: int, error: float) -> str:
    words = f" The functions are noisy, so these are the means of {count:,} further evaluations at x"
    if np.isnan(error):
        return f"{words}. All were equal, so their error is unknown: the noise is rare there, or one for a whole batch."
    return f"{words}; fun has a standard error of {error:.2g}."


def failures(count: int) -> str:
    return f" The functions failed at {count:,} of the points." if count else ""


def assemble(
    ledger: Ledger,
    otherwise: Status,
    history: dict[str, np.ndarray],
    options: Options,
    shape: Shape,
    noisy: bool,
    grounds: np.ndarray | None,
    nfail: np.ndarray,
    optima: dict[str, np.ndarray] | None,
    means: Means | None,
) -> Result:
    """From a ledger on the host. `otherwise` is the status of the runs that did not stop by themselves."""
    violation, ineq, eq = (
        ledger.summary[:, 2],
        ledger.values[:, 1 : 1 + shape.n_ineq],
        ledger.values[:, 1 + shape.n_ineq :],
    )
    codes = np.where(
        np.isinf(violation) & (otherwise in (Status.MAX_EVALS, Status.CONVERGED)), NO_FINITE_VALUE, ledger.status
    )
    own = {CONVERGED: Status.CONVERGED, TARGET: Status.TARGET, NO_FINITE_VALUE: Status.NO_FINITE_VALUE}
    status, message = np.empty((2, len(codes)), dtype=object)
    for code in np.unique(codes).tolist():
        entry = own.get(code, otherwise)
        status[codes == code], message[codes == code] = np.array([[entry], [MESSAGES[entry]]], dtype=object)
    if otherwise == Status.CONVERGED:
        message[codes == RUNNING] = NOTHING_NEW
    if grounds is not None and not shape.is_raced:
        for run in np.flatnonzero((codes == CONVERGED) & ((violation == 0) | (shape.grid == 0))):
            message[run] = options.method.explain(grounds[run], shape, noisy) or message[run]
    if means:
        message += [_of_mean(count, error) if count else NOISE for count, error in zip(*means, strict=True)]
    else:
        message += NOISE * noisy
    for run in np.flatnonzero((violation > 0) & (violation < np.inf)):
        failing = violated(ineq[run], eq[run], options.eq_tol)
        message[run] += (
            f" No feasible point was found; the least violating one fails {failing}."
            " Check that the constraints can be met within the bounds, or search longer."
        )
    for run in np.flatnonzero(nfail):
        message[run] += failures(nfail[run])
    if history and options.maximize:
        history["fun"] = -history["fun"]
    result = Result(
        x=ledger.x,
        fun=options.sign * ledger.values[:, 0],
        feasible=violation == 0,
        violation=violation,
        ineq=ineq,
        eq=eq,
        success=violation == 0,
        status=status,
        message=message,
        nfev=ledger.summary[:, 0].astype(np.int64),
        nit=(ledger.steps - 1) // options.method.batches,
        nfail=nfail,
        seed=options.seed,
        run=np.array(options.run_numbers),
        history=history,
        optima=optima,
        _eq_tol=options.eq_tol,
        _sign=options.sign,
        _names=options.space.names,
    )
    return result if options.runs or options.shape.is_island else result._one(0)
