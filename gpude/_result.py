"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude_backends.records import CONVERGED, NO_FINITE_VALUE, TARGET, Ledger

from ._text import describe, violated

if TYPE_CHECKING:
    from os import PathLike

    from ._options import Options


class Status(StrEnum):
    """Why a run stopped. Each member equals its name in lower case."""

    RUNNING = "running"
    CONVERGED = "converged"
    TARGET = "target"
    MAX_EVALS = "max_evals"
    MAX_TIME = "max_time"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    NO_FINITE_VALUE = "no_finite_value"
    ERROR = "error"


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
NOISE = " The functions are noisy (one point gave two values), so these are the luckiest values seen; evaluate x again."
PER_RUN = (
    "x",
    "fun",
    "feasible",
    "violation",
    "ineq",
    "eq",
    "success",
    "status",
    "message",
    "nfev",
    "nit",
    "run",
)


def plain(value: Any) -> Any:
    """`value` as strict JSON data, with None for numbers that are not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if abs(value) < np.inf else None
    return str(value) if isinstance(value, str) else value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The best point ever evaluated, feasible ones first. With `runs`, all but `seed` have a leading run axis.

    Attributes
    ----------
    x : The point, exactly as the functions saw it.
    fun, ineq, eq : What they returned there.
    violation : The sum of the constraints' excesses; inf if any value there is not a number.
    feasible, success : Whether the violation is 0 and `fun` is finite.
    status, message : Why the run stopped.
    nfev, nit : Points evaluated, and generations after the first sample.
    seed, run : What repeats this run: ``seed=seed, runs=range(run, run + 1)``.
    history : "nfev", "fun", "violation" and "feasible_share" after each batch. Empty if it was off.
    """

    x: np.ndarray
    fun: Any
    feasible: Any
    violation: Any
    ineq: np.ndarray
    eq: np.ndarray
    success: Any
    status: Any
    message: Any
    nfev: Any
    nit: Any
    seed: int
    run: Any
    history: dict[str, np.ndarray]
    _eq_tol: float = field(default=0.0)
    _best_f: float | None = field(default=None)  # for the plot

    def best(self) -> Result:
        """The best run of a batch, without the run axis. A single run gives itself."""
        if self.x.ndim == 1:
            return self
        return self._one(int(np.lexsort((np.where(np.isfinite(self.fun), self.fun, np.inf), self.violation))[0]))

    def _one(self, position: int) -> Result:
        values = {name: getattr(self, name)[position] for name in PER_RUN}
        values = {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
        records = int(np.searchsorted(self.history["nfev"][position], values["nfev"])) + 1 if self.history else 0
        return replace(
            self,
            **values,
            history={name: column[position, :records] for name, column in self.history.items()},
        )

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain Python data, fit for strict JSON: a number that is not finite becomes None."""
        return {entry.name: plain(getattr(self, entry.name)) for entry in fields(self) if entry.name[0] != "_"}

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draws the convergence, with median and spread over runs, and returns the matplotlib figure.

        With `path` it is also saved there.
        """
        from ._plots import convergence

        return convergence(self, path)

    def __repr__(self) -> str:
        return describe(self)


def assemble(
    ledger: Ledger, otherwise: Status, history: dict[str, np.ndarray], options: Options, n_ineq: int, noisy: bool
) -> Result:
    """From a ledger on the host. `otherwise` is the status of the runs that did not stop by themselves."""
    violation, ineq, eq = (
        ledger.summary[:, 2],
        ledger.values[:, 1 : 1 + n_ineq],
        ledger.values[:, 1 + n_ineq :],
    )
    codes = np.where(np.isinf(violation) & (otherwise == Status.MAX_EVALS), NO_FINITE_VALUE, ledger.status)
    own = {CONVERGED: Status.CONVERGED, TARGET: Status.TARGET, NO_FINITE_VALUE: Status.NO_FINITE_VALUE}
    status = np.array([own.get(code, otherwise) for code in codes.tolist()], dtype=object)
    message = np.array([MESSAGES[entry] + NOISE * noisy for entry in status], dtype=object)
    for run in np.flatnonzero((violation > 0) & (violation < np.inf)):
        failing = violated(ineq[run], eq[run], options.eq_tol)
        message[run] += (
            f" No feasible point was found; the least violating one fails {failing}."
            " Check that the constraints can be met within the bounds, or search longer."
        )
    result = Result(
        x=ledger.x, fun=ledger.values[:, 0], feasible=violation == 0, violation=violation, ineq=ineq, eq=eq,
        success=violation == 0, status=status, message=message, nfev=ledger.summary[:, 0].astype(np.int64),
        nit=(ledger.steps - 1) // options.method.batches, seed=options.seed, run=np.array(options.run_numbers),
        history=history, _eq_tol=options.eq_tol,
    )  # fmt: skip
    return result._one(0) if options.runs is None else result
