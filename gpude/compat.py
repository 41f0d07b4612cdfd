"""SciPy's interface on gpude's solver: ``from gpude.compat import differential_evolution``."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gpude_backends import open_backend
from gpude_problems.space import Space
from gpude_problems.support import real_number, unknown, whole_number
from gpude_problems.variables import Integer, Real

from ._extras import require
from ._partial_results import attach
from ._result import Result
from ._scipy_functions import EQ_TOL, Functions, feasible, mapper, refusing
from ._scipy_strategy import CallableStrategy
from ._solver import Solver
from .algorithms import DE
from .algorithms._method import Method

__all__ = ["differential_evolution"]

_MUTATIONS = {
    "best1": "best/1", "best2": "best/2", "rand1": "rand/1", "rand2": "rand/2",
    "randtobest1": "rand-to-best/1", "currenttobest1": "current-to-best/1",
}  # fmt: skip
_STRATEGIES = {
    name + crossover: (mutation, crossover) for name, mutation in _MUTATIONS.items() for crossover in ("bin", "exp")
}
_SAMPLERS = {"latinhypercube": "LatinHypercube", "sobol": "Sobol", "halton": "Halton", "random": None}
_CONVERGED = "Optimization terminated successfully."
_POLISHING_INFEASIBLE = (
    "differential evolution didn't find a solution satisfying the constraints, so the polish starts from the least "
    "violating point"
)
# SciPy's polish warns of such a constraint too.
_LINEAR = "constraint {} looks linear; as a LinearConstraint, it would cost one matrix product a generation"


class _BadPolish(ValueError, AttributeError):
    """SciPy raises the first for this, and programs written for gpude may catch the second."""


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
) -> Any:
    """``scipy.optimize.differential_evolution``, with its arguments and its ``OptimizeResult``, plus `backend`.

    Generations are always updated as a whole, ``polish=True`` is gpude's own SQP, and equalities hold
    to 1e-8. docs/scipy.md lists every difference. Needs SciPy.
    """
    optimize = require("scipy.optimize", "stats", "gpude.compat")
    if updating not in ("immediate", "deferred"):
        raise ValueError(unknown("updating", updating, ("immediate", "deferred")))
    if seed is not None and rng is not None:
        raise TypeError("give rng or seed, not both")
    _warn_of_overrides(updating, workers, vectorized)
    generator = _generator(seed if rng is None else rng)
    with refusing():
        space = _space(bounds, integrality)
        if callable(strategy):
            method: Method = CallableStrategy.of(strategy, space, generator, legacy=_is_legacy(rng, seed))
        else:
            method = _method(strategy, mutation, recombination)
        first = _population(space, init, popsize, x0, generator, max(5, method.least_size()))
    budget = len(first) * (1 + max(0, whole_number("maxiter", 1000 if maxiter is None else maxiter)))
    tol, atol = real_number("tol", tol), real_number("atol", atol)
    common: dict[str, Any] = {"seed": int(generator.integers(2**63)), "eq_tol": EQ_TOL, "history": False}
    searching = "numpy" if callable(strategy) else backend
    solver = Solver(
        space.variables, method, pop_size=len(first), x0=first, max_evals=budget, backend=searching, **common
    )

    with mapper(workers, (func, args)) as spread:
        functions = Functions(func, args, constraints, bool(vectorized) and workers == 1, spread, open_backend(backend))
        try:
            message = _evolve(optimize, solver, functions, tol, atol, callback, disp)
            best = solver.result()
            report = _report(optimize, solver, best, functions, message)
            if polish and not np.all(space.discrete | (space.lower == space.upper)):
                if report.get("maxcv", 0) > EQ_TOL:
                    warnings.warn(_POLISHING_INFEASIBLE, UserWarning, stacklevel=2)
                for position in () if callable(polish) else functions.linear_in_disguise():
                    warnings.warn(_LINEAR.format(position), UserWarning, stacklevel=2)
                _polish(optimize, report, best, polish, space, functions, common)
        except (Exception, KeyboardInterrupt) as error:
            if solver._session.clock:
                attach(error, _report(optimize, solver, solver.result(), functions, "stopped by an exception", False))
            raise
        report.nfev = functions.nfev
    if report.get("maxcv", 0) > EQ_TOL or not np.isfinite(report.fun):
        report.success = False
        report.message = (
            f"The solution does not satisfy the constraints, MAXCV = {report.maxcv}"
            if report.get("maxcv")
            else best.message
        )
    return report


def _evolve(
    optimize: Any, solver: Solver, functions: Functions, tol: float, atol: float, callback: Any, disp: bool
) -> str:
    """Generations, until SciPy's rule stops them. Gives the reason."""
    _step(solver, functions, everywhere=False)
    while not solver.done:
        _step(solver, functions, everywhere=False)
        energies = _energies(solver)
        with np.errstate(all="ignore"):
            size, spread = abs(energies.mean()), energies.std()  # NaN while any member is infeasible
            convergence = np.nan_to_num(tol / (spread / (size + np.finfo(float).eps) + np.finfo(float).eps))
        if disp or callback:
            report = _report(optimize, solver, solver.result(), functions, "in progress")
            report.convergence = convergence
            if disp:
                print(f"differential_evolution step {report.nit}: f(x)= {report.fun}")
            if callback and _wants_stop(callback, report):
                return "callback function requested stop early"
        if spread <= atol + tol * size:
            return _CONVERGED
    return "Maximum number of iterations has been exceeded."


def _warn_of_overrides(updating: str, workers: Any, vectorized: bool) -> None:
    """Where SciPy warns, and beginning as it does, so that a program's filters still apply."""
    for applies, text in (
        (workers != 1 and updating == "immediate", "'workers' keyword has overridden updating='immediate'"),
        (workers != 1 and vectorized, "'workers' keyword overrides the 'vectorized' keyword"),
        (
            workers == 1 and vectorized and updating == "immediate",
            "'vectorized' keyword has overridden updating='immediate'",
        ),
    ):
        if applies:
            warnings.warn(f"differential_evolution: the {text}", UserWarning, stacklevel=3)


def _generator(rng: Any) -> np.random.Generator:
    """Without one, the run follows NumPy's global generator, and so `np.random.seed`."""
    if rng is None or rng is np.random:
        return np.random.default_rng(np.random.randint(2**31, size=4))
    return np.random.default_rng(rng.randint(2**31, size=4) if isinstance(rng, np.random.RandomState) else rng)


def _is_legacy(rng: Any, seed: Any) -> bool:
    """Whether SciPy would hand a strategy a RandomState, and not a Generator."""
    return isinstance(rng, np.random.RandomState) or (rng is None and not isinstance(seed, np.random.Generator))


def _space(bounds: Any, integrality: Any) -> Space:
    with suppress(TypeError, ValueError):  # SciPy's reading takes text, and either order; `Space` names what is wrong
        ends = np.transpose(np.broadcast_arrays(bounds.lb, bounds.ub)) if hasattr(bounds, "lb") else bounds
        if (table := np.array(ends, dtype=float)).ndim == 2:
            bounds = np.sort(table, axis=1)
    box = Space(bounds)
    whole = np.broadcast_to(np.asarray(integrality, bool) if np.any(integrality) else False, box.dim)
    return Space(
        [(Integer if flag else Real)(low, high) for flag, low, high in zip(whole, box.lower, box.upper, strict=True)]
    )


def _method(strategy: Any, mutation: Any, recombination: float) -> DE:
    if strategy not in _STRATEGIES:
        raise ValueError(unknown("strategy", strategy, _STRATEGIES))
    name, crossover = _STRATEGIES[strategy]
    F = sorted(real_number("mutation", value, 0, 2) for value in np.ravel(mutation))
    CR = min(max(real_number("recombination", recombination), 0), 1)
    return DE(strategy=name, crossover=crossover, F=F[0] if len(F) == 1 else (F[0], F[-1]), CR=CR, repair="redraw")


def _population(
    space: Space, init: Any, popsize: int, x0: Any, generator: np.random.Generator, fewest: int
) -> np.ndarray:
    lower, upper = space.lower, space.upper
    if isinstance(init, str):
        if init not in _SAMPLERS:
            raise ValueError(unknown("init", init, _SAMPLERS))
        size = max(fewest, whole_number("popsize", popsize) * max(1, int(np.sum(lower < upper))))
        size = 1 << (size - 1).bit_length() if init == "sobol" else size
        if sampler := _SAMPLERS[init]:
            unit = getattr(require("scipy.stats.qmc", "stats", "gpude.compat"), sampler)(
                space.dim, rng=generator
            ).random(size)
        else:
            unit = generator.random((size, space.dim))
        points = lower + unit * (upper - lower + space.discrete) - 0.5 * space.discrete
    else:
        points = np.array(init, dtype=float)
        if points.ndim != 2 or points.shape[1] != space.dim or len(points) < 5:
            raise ValueError(f"init must have shape (S, {space.dim}) with S at least 5, not {points.shape}")
    points = np.clip(np.where(space.discrete, np.round(points), points), lower, upper)
    if x0 is not None:
        guess = np.ravel(x0).astype(float)
        guess = np.where(space.discrete, np.round(guess), guess) if guess.shape == lower.shape else guess[:0]
        points[0] = space.starting_points(guess if len(guess) else [np.ravel(x0)], "float64")[1][0]
    return points


def _step(solver: Solver, functions: Functions, everywhere: bool) -> None:
    """Unless `everywhere`, the objective is called only at feasible points, as in SciPy."""
    x = solver._session.ops.to_host(solver.ask())
    ineq, eq = functions.limits(x)
    f, wanted = np.zeros(len(x)), feasible(ineq, eq) | everywhere
    f[wanted] = functions.objective(x[wanted])
    solver.tell(f, ineq if ineq.size else None, eq if eq.size else None)


def _energies(solver: Solver) -> np.ndarray:
    _, f, violation = solver._session.run.state.members
    return np.where(solver._session.ops.peek(violation)[0] == 0, solver._session.ops.peek(f)[0], np.inf)


def _report(
    optimize: Any, solver: Solver, best: Result, functions: Functions, message: str, with_constraints: bool = True
) -> Any:
    session, energies = solver._session, _energies(solver)
    with session.ops.scope():
        x = session.run.state.members.x
        population = session.ops.peek(session.core.decode(x) if session.core.decode else x)[0]
    order = np.argsort(energies, kind="stable")
    report = optimize.OptimizeResult(
        nfev=functions.nfev, nit=best.nit, message=message, success=message in (_CONVERGED, "in progress"),
        population=population[order], population_energies=energies[order],
    )  # fmt: skip
    _set_best(report, best.x, best.fun if best.feasible else np.inf, functions if with_constraints else None)
    report.success &= report.get("maxcv", 0) <= EQ_TOL
    return report


def _set_best(report: Any, x: np.ndarray, fun: float, functions: Functions | None) -> None:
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


def _polish(
    optimize: Any, report: Any, best: Result, polish: Any, space: Space, functions: Functions, common: Any
) -> None:
    lower, upper = (np.where(space.discrete, best.x, bound) for bound in (space.lower, space.upper))
    if callable(polish):
        found = polish(
            lambda x: functions.objective(np.array([x], float))[0], best.x.copy(),
            bounds=optimize.Bounds(lower, upper), constraints=functions.constraints,
        )  # fmt: skip
        if not (hasattr(found, "x") and hasattr(found, "fun")):
            raise _BadPolish(
                "The result from a user defined polishing function must be an OptimizeResult, "
                f"not {type(found).__name__}; let polish return what scipy.optimize.minimize does"
            )
        x, fun = np.asarray(found.x, float), found.fun
        sound = np.all((lower <= x) & (x <= upper)) and feasible(*functions.limits(x[None]))[0]
        extra = {"jac": found.get("jac")}
    else:
        solver = Solver(np.stack([lower, upper], axis=1), pop_size=4, x0=[best.x] * 4, **common)
        _step(solver, functions, everywhere=True)
        local = solver._session.run.state.local
        while local is not None and not solver.done and solver._session.run.state.local.searches.live[0, 0]:
            _step(solver, functions, everywhere=True)
        polished = solver.result()
        x, fun, sound, extra = polished.x, polished.fun, polished.feasible, {}
    if sound and fun < report.fun:
        _set_best(report, x, fun, functions)
        report.update(extra)
