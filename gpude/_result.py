"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from ._report.text import describe

if TYPE_CHECKING:
    from os import PathLike

    from gpude_problems.names import Names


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
    "nfail",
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
    nfail : Points at which the functions failed, with ``on_error="skip"``.
    seed, run : What repeats this run: ``seed=seed, runs=range(run, run + 1)``.
    history : "nfev", "fun", "violation" and "feasible_share" after each batch. Empty if it was off.
    optima : "x", "fun" and "violation" of the distinct local optima that `auto` found, best first. The first is the
        result. With `runs`, those that found fewer are filled with NaN. None for the other methods.
    jit : How `minimize` ran the functions, in words.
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
    nfail: Any = 0
    seed: int
    run: Any
    history: dict[str, np.ndarray]
    optima: dict[str, np.ndarray] | None = field(default_factory=lambda: None)  # so that it is no class attribute
    _eq_tol: float = field(default=0.0)
    _best_f: float | None = field(default=None)  # for the plot
    _sign: int = field(default=1)  # -1 if higher is better
    _names: Names | None = field(default=None)
    _jit: str | None = field(default=None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"nfail": state["nfev"] * 0, "optima": None} | state)  # a pickle may be older than these

    @property
    def named(self) -> dict[str, Any] | None:
        """`x` by name, with categories as themselves; None unless `bounds` is a mapping. With `runs`, arrays."""
        if self._names is None:
            return None
        return self._names.values(self.x) if self.x.ndim == 1 else self._names.columns(self.x.copy())

    @property
    def jit(self) -> str | None:
        """How `minimize` ran the functions, for a person to read: recorded, or not, and which line prevented it."""
        return self._jit

    def best(self) -> Result:
        """The best run of a batch, without the run axis. A single run gives itself."""
        if self.x.ndim == 1:
            return self
        return self._one(
            int(np.lexsort((np.where(np.isfinite(self.fun), self._sign * self.fun, np.inf), self.violation))[0])
        )

    def _one(self, position: int) -> Result:
        values = {name: getattr(self, name)[position] for name in PER_RUN}
        values = {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
        # After its stop, a run's records repeat. Its count alone would not tell, since known points add nothing to it.
        changes = [np.flatnonzero(column[position, 1:] != column[position, :-1]) for column in self.history.values()]
        records = max((int(at[-1]) + 2 for at in changes if len(at)), default=1)
        found = np.count_nonzero(~np.isnan(self.optima["violation"][position])) if self.optima else 0
        return replace(
            self,
            **values,
            history={name: column[position, :records] for name, column in self.history.items()},
            optima=self.optima and {name: column[position, :found] for name, column in self.optima.items()},
        )

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain Python data, fit for strict JSON: a number that is not finite becomes None."""
        names = [entry.name for entry in fields(self) if entry.name[0] != "_"] + ["named"] * (self._names is not None)
        return {name: plain(getattr(self, name)) for name in names}

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draws the convergence, with median and spread over runs, and returns the matplotlib figure.

        With `path` it is also saved there.
        """
        from ._report.plots import convergence

        return convergence(self, path)

    def __repr__(self) -> str:
        return describe(self)
