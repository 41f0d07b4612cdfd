"""The local search after the generations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpude_problems.space import Space

from .._result import Result
from .._solve.solver import Solver
from ._functions import Functions, feasible
from ._generations import set_best, take_step
from ._recorded import RecordedFunctions


class _BadPolish(ValueError, AttributeError):
    """SciPy raises the first for this, and programs written for gpude may catch the second."""


def polish_best(
    optimize: Any,
    report: Any,
    best: Result,
    polish: Any,
    space: Space,
    functions: Functions,
    recorded: RecordedFunctions | None,
    common: Any,
) -> None:
    lower, upper = (np.where(space.discrete, best.x, bound) for bound in (space.lower, space.upper))
    if callable(polish):
        found = polish(
            lambda x: functions.objective(np.array([x], float))[0],
            best.x.copy(),
            bounds=optimize.Bounds(lower, upper),
            constraints=functions.constraints,
        )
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
        step = (
            partial(recorded.take_step, solver) if recorded else partial(take_step, solver, functions, everywhere=True)
        )
        step()
        _finish_search(solver, step)
        if recorded:
            recorded.review(solver)
            _finish_search(solver, step)
        polished = solver.result()
        x, fun, sound, extra = polished.x, polished.fun, polished.feasible, {}
    if sound and fun < report.fun:
        set_best(report, x, fun, functions)
        report.update(extra)


def _finish_search(solver: Solver, step: Callable[[], None]) -> None:
    while not solver.done and (local := solver._solve.carry.state.local) is not None and local.searches.live[0, 0]:
        step()
