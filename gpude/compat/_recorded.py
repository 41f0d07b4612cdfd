"""`jit=True`: SciPy's functions as a recording, inside compiled generations."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from gpude_backends.base import Backend
from gpude_backends.records import Array
from gpude_jit import Mark, Unrecordable
from gpude_problems.problem import Problem
from gpude_problems.space import Space

from .._solve.evaluation.checks.probes import Probes
from .._solve.evaluation.checks.stand_in import SINGLE_POINTS
from .._solve.evaluation.recorded import record
from .._solve.pace import Pace
from .._solve.referee import Referee
from .._solve.solver import Solver
from .._solve.stepper import Fused
from .._system.interrupts import shielding
from ._functions import EQ_TOL, Functions
from ._generations import take_step, values_at
from ._strategy import CallableStrategy


def _on_columns(call: Callable[..., Any], x: Any) -> Any:
    return call(x.T)


def _as_problem(functions: Functions, space: Space) -> Problem:
    func, constraints = functions.func, list(map(copy, functions.constraints))
    if functions.vectorized:
        func = partial(_on_columns, func)
        for constraint in constraints:
            if hasattr(constraint, "fun"):
                constraint.fun = partial(_on_columns, constraint.fun)
    try:
        return Problem(func, space.variables, constraints=constraints, vectorized=functions.vectorized)
    except (TypeError, ValueError) as error:  # SciPy takes constraints that nothing can meet
        raise Unrecordable(str(error)) from None


def _zero_if_infeasible(fused: Fused, n_ineq: int, ops: Backend, x: Array, data: Any, status: Array) -> Array:
    """SciPy does not call `func` there, so neither its value nor its mark may count."""
    xp, values = ops.xp, fused.evaluate(ops, x, data, status)
    end = values.shape[0] - 2 * fused.has_marks
    if end == 1:
        return values
    excess = xp.concat([values[1 : 1 + n_ineq, ...], xp.abs(values[1 + n_ineq : end, ...]) - EQ_TOL], axis=0)
    is_feasible = xp.all(excess <= 0, axis=0)
    parts = [xp.where(is_feasible, values[:1, ...], 0.0), values[1:end, ...]]
    if fused.has_marks:
        parts += [xp.where(is_feasible, values[end : end + 1, ...], 0.0), values[end + 1 :, ...]]
    return xp.concat(parts, axis=0)


class RecordedFunctions:
    """Making one raises `Unrecordable` if the functions cannot be recorded."""

    def __init__(self, solver: Solver, functions: Functions, space: Space, stepwise: bool) -> None:
        solve = solver._solve
        if isinstance(solve.options.method, CallableStrategy):
            raise Unrecordable("a callable strategy runs in Python")
        self._solver, self._solve, self._functions, self._stepwise = solver, solve, functions, stepwise
        with solve.ops.scope():
            own = _as_problem(functions, space)._functions
            self._route = route = record(solve.ops, own, space, None, is_costly=functions.spread is not map)
        self._spread, functions.spread = functions.spread, map  # workers are for after a drop
        assert route.written.reader.counts is not None
        solve.learn_counts(route.written.reader.counts)
        functions.ops = route.written.host  # recorded functions take NumPy's arrays, and may take no others
        functions.forgives_arithmetic = True
        if not functions.vectorized:  # to learn the constraints' widths, where the recording's check has worked
            with np.errstate(all="ignore"):
                functions.limits(Probes(space, "float64").anywhere(1, SINGLE_POINTS, np.random.default_rng(0))[0])
        self._referee = Referee(solve, route, partial(self._own_values, everywhere=False))
        evaluate = partial(_zero_if_infeasible, route.fused, solve.stepper.shape.n_ineq)
        self._fused = route.fused._replace(evaluate=evaluate)
        # The result holds the population, so no generation may follow the last.
        self._pace = Pace(solve.ops, stepwise or not solve.ops.can_repeat, timed=False)

    @property
    def path(self) -> str:
        return self._referee.route.path

    def advance(self) -> None:
        """By the first sample, or at least one generation."""
        solve, referee, began = self._solve, self._referee, monotonic()
        if self._referee.route is not self._route:  # it has been dropped
            self._functions.spread = self._spread
            return take_step(self._solver, self._functions, everywhere=False)
        clock, nfev = solve.clock, solve.nfev
        with solve.ops.scope():
            with shielding() as shield, shield:
                solve.run_fused(self._fused, referee.steps_allowed(self._pace.steps) if clock else 1)
                solve.poll()
                self._functions.nfev += solve.clock - clock if self._functions.vectorized else solve.nfev - nfev
            self._route.count(solve.nfev - nfev)
            self._pace.learn(solve.clock - clock, monotonic() - began)
            referee.heed_alarm()
            referee.review_if_due()
            if solve.done:
                referee.review()
            if self._stepwise:
                referee.vouch(only_new=True)

    def vouch(self) -> bool:
        """After an exception: whether there is a best point that the functions confirm."""
        with self._solve.ops.scope(), suppress(Exception):
            self._referee.vouch()
        return self._referee.is_sound

    def take_step(self, solver: Solver) -> None:
        """One step of the polish's solver, which is on the host. An exception discards it, so it needs no shield."""
        ops, local, shape = self._solve.ops, solver._solve, self._solve.stepper.shape
        if self._referee.route is not self._route:
            return take_step(solver, self._functions, everywhere=True)
        with local.ops.scope():
            x = local.ask()
            self._functions.nfev += 1 if self._functions.vectorized else x.shape[1]
            with ops.scope():
                values = ops.to_host(self._route.loaded.evaluate(ops, ops.to_device(x), self._fused.data))
            if self._fused.has_marks:
                values, asked = values[:-2], values[-2:, 0].max(axis=0) > Mark.ENDLESS
                if asked.any():
                    values[:, 0, asked] = self._own_values(x[:, asked], np.zeros(1, int), everywhere=True)[0].T
            local.learn_counts((shape.n_ineq, shape.n_eq))
            local.tell(values)
            local.poll()

    def review(self, solver: Solver) -> None:
        """Of the polish's solver, which has a search to go on with if that drops the recording."""
        referee = Referee(solver._solve, self._referee.route, partial(self._own_values, everywhere=True))
        referee.review()
        self._referee.route = referee.route

    def _own_values(self, x: np.ndarray, runs: np.ndarray, everywhere: bool) -> np.ndarray:
        """A check's evaluations are not counted."""
        nfev = self._functions.nfev
        with np.errstate(all="ignore"):
            values = np.column_stack(values_at(x[0], self._functions, everywhere))
        self._functions.nfev = nfev
        return values[None]
