"""SciPy's interface on gpude's solver: ``from gpude.compat import differential_evolution``."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpude_backends import open_backend
from gpude_jit import Unrecordable
from gpude_problems.inputs import real_number, unknown, whole_number

from .._solve.partial_results import attach
from .._solve.solver import Solver
from .._system.extras import require
from ..algorithms._parts.method import AnyMethod
from ._arguments import first_population, read_generator, read_method, read_space, wants_random_state, warn_of_overrides
from ._functions import EQ_TOL, Functions, mapper, refusing
from ._generations import evolve, make_report, take_step
from ._polish import polish_best
from ._recorded import RecordedFunctions
from ._strategy import CallableStrategy

__all__ = ["differential_evolution"]

_POLISHING_INFEASIBLE = (
    "differential evolution didn't find a solution satisfying the constraints, so the polish starts from the least "
    "violating point"
)
# SciPy's polish warns of such a constraint too.
_LINEAR = "constraint {} looks linear; as a LinearConstraint, it would cost one matrix product a generation"


def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: str = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: Any = (0.5, 1),
    recombination: float = 0.7,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: Any = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: Any = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    backend: Any = "numpy",
    jit: bool = False,
) -> Any:
    """``scipy.optimize.differential_evolution``, with its arguments and its ``OptimizeResult``.

    `backend` and `jit` are as in `gpude.minimize`; with ``jit=True`` the result's `jit` says what ran.
    Generations are always updated as a whole, ``polish=True`` is gpude's own SQP, and equalities hold
    to 1e-8. docs/scipy.md lists every difference. Needs SciPy.
    """
    optimize = require("scipy.optimize", "stats", "gpude.compat")
    if updating not in ("immediate", "deferred"):
        raise ValueError(unknown("updating", updating, ("immediate", "deferred")))
    if seed is not None and rng is not None:
        raise TypeError("give rng or seed, not both")
    warn_of_overrides(updating, workers, vectorized)
    generator = read_generator(seed if rng is None else rng)
    tol, atol = real_number("tol", tol), real_number("atol", atol)
    with refusing():
        space = read_space(bounds, integrality)
        if callable(strategy):
            method: AnyMethod = CallableStrategy.of(
                strategy, space, generator, wants_random_state(rng, seed), tol=tol, atol=atol
            )
        else:
            method = read_method(strategy, mutation, recombination, tol, atol)
        first = first_population(space, init, popsize, x0, generator, max(5, method.least_size()))
    budget = len(first) * (1 + max(0, whole_number("maxiter", 1000 if maxiter is None else maxiter)))
    common: dict[str, Any] = {"seed": int(generator.integers(2**63)), "eq_tol": EQ_TOL, "history": False}
    searching = "numpy" if callable(strategy) else backend
    solver = Solver(
        space.variables, method, pop_size=len(first), x0=first, max_evals=budget, backend=searching, **common
    )

    with mapper(workers, (func, args)) as spread:
        functions = Functions(func, args, constraints, bool(vectorized) and workers == 1, spread, open_backend(backend))
        recorded, obstacle = None, None
        try:
            try:
                if jit:
                    recorded = RecordedFunctions(solver, functions, space, stepwise=bool(disp or callback))
            except Unrecordable as error:
                obstacle = str(error)
            advance = recorded.advance if recorded else partial(take_step, solver, functions, everywhere=False)
            message = evolve(optimize, solver, functions, advance, tol, callback, disp)
            best = solver.result()
            report = make_report(optimize, solver, best, functions, message)
            if polish and not np.all(space.discrete | (space.lower == space.upper)):
                if report.get("maxcv", 0) > EQ_TOL:
                    warnings.warn(_POLISHING_INFEASIBLE, UserWarning, stacklevel=2)
                for position in () if callable(polish) or recorded else functions.linear_in_disguise():
                    warnings.warn(_LINEAR.format(position), UserWarning, stacklevel=2)
                polish_best(optimize, report, best, polish, space, functions, recorded, common)
        except (Exception, KeyboardInterrupt) as error:
            if solver._solve.clock and (recorded is None or recorded.vouch()):
                attach(
                    error, make_report(optimize, solver, solver.result(), functions, "stopped by an exception", False)
                )
            raise
        report.nfev = functions.nfev
    if jit:
        report.jit = recorded.path if recorded else f"not recorded: {obstacle}"
    if report.get("maxcv", 0) > EQ_TOL or not np.isfinite(report.fun):
        report.success = False
        report.message = (
            f"The solution does not satisfy the constraints, MAXCV = {report.maxcv}"
            if report.get("maxcv")
            else best.message
        )
    return report
