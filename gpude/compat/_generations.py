"""The generations, with SciPy's stopping rule, callbacks and results."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._result import Result, Status
from .._solve.solver import Solver
from ._functions import EQ_TOL, Functions, feasible

_CONVERGED = "Optimization terminated successfully."


def evolve(
    optimize: Any,
    solver: Solver,
    functions: Functions,
    advance: Callable[[], None],
    tol: float,
    callback: Any,
    disp: bool,
) -> str:
    """Generations, until SciPy's rule stops them. Gives the reason."""
    advance()  # the first sample
    while not solver.done:
        advance()
        if disp or callback:
            report = make_report(optimize, solver, solver.result(), functions, "in progress")
            energies, eps = _energies(solver), np.finfo(float).eps
            with np.errstate(all="ignore"):  # NaN while any member is infeasible
                report.convergence = np.nan_to_num(tol / (energies.std() / (abs(energies.mean()) + eps) + eps))
            if disp:
                print(f"differential_evolution step {report.nit}: f(x)= {report.fun}")
            if callback and _wants_stop(callback, report):
                return "callback function requested stop early"
    return (
        _CONVERGED if solver.result().status == Status.CONVERGED else "Maximum number of iterations has been exceeded."
    )


def values_at(x: np.ndarray, functions: Functions, everywhere: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """f, ineq and eq. Unless `everywhere`, the objective is called only at feasible points, as in SciPy."""
    ineq, eq = functions.limits(x)
    f, wanted = np.zeros(len(x)), feasible(ineq, eq) | everywhere
    f[wanted] = functions.objective(x[wanted])
    return f, ineq, eq


def take_step(solver: Solver, functions: Functions, everywhere: bool) -> None:
    f, ineq, eq = values_at(solver._solve.ops.to_host(solver.ask()), functions, everywhere)
    solver.tell(f, ineq if ineq.size else None, eq if eq.size else None)


def _energies(solver: Solver) -> np.ndarray:
    _, f, violation = solver._solve.carry.state.members
    return np.where(solver._solve.ops.peek(violation)[0] == 0, solver._solve.ops.peek(f)[0], np.inf)


def make_report(
    optimize: Any, solver: Solver, best: Result, functions: Functions, message: str, with_constraints: bool = True
) -> Any:
    solve, energies = solver._solve, _energies(solver)
    with solve.ops.scope():
        x = solve.carry.state.members.x
        population = solve.ops.peek(solve.stepper.decode(x) if solve.stepper.decode else x)[0]
    order = np.argsort(energies, kind="stable")
    report = optimize.OptimizeResult(
        nfev=functions.nfev, nit=best.nit, message=message, success=message in (_CONVERGED, "in progress"),
        population=population[order], population_energies=energies[order],
    )  # fmt: skip
    set_best(report, best.x, best.fun if best.feasible else np.inf, functions if with_constraints else None)
    report.success &= report.get("maxcv", 0) <= EQ_TOL
    return report


def set_best(report: Any, x: np.ndarray, fun: float, functions: Functions | None) -> None:
    report.x, report.fun = x, np.float64(fun)
    report.population[0], report.population_energies[0] = x, fun
    if functions and functions.constraints:
        report.constr = functions.excesses(x)
        report.constr_violation = report.maxcv = np.concatenate(report.constr).max()


def _wants_stop(callback: Callable[..., Any], report: Any) -> bool:
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # a built-in
        names = set()
    try:
        return bool(
            callback(intermediate_result=report)
            if names == {"intermediate_result"}
            else callback(report.x, report.convergence)
        )
    except StopIteration:
        return True
