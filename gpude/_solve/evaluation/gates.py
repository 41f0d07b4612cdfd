"""Finds starting points that meet the constraints with `keep_feasible`, by a solve that calls nothing else."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

from gpude_problems.problem import Problem
from gpude_problems.starts import Starts, starting_points

from ..._result import Result
from ..options import Options

MOST_POINTS = 16  # enough to spread a population
EVALUATIONS_A_VARIABLE = 1000  # for each. A few local searches meet smooth limits within a tenth of this.


def points_within_gates(minimize: Callable[..., Result], problem: Problem, options: Options) -> Starts:
    """If they cannot be met, the points are the least violating."""
    space, functions, gates_alone = options.space, problem._functions, copy(problem)
    *earlier, last = functions.gates  # which the earlier ones still guard
    functions = functions._replace(each=(functions.each[0], *earlier, last.ungated()))
    gates_alone._functions, gates_alone.maximize = functions.without_objective(0.0), False
    runs = options.run_numbers if space.runs else min(MOST_POINTS, options.size // 2)
    budget = EVALUATIONS_A_VARIABLE * space.dim
    found = minimize(gates_alone, runs=runs, target=0, max_evals=budget, seed=options.seed, dtype=options.dtype).x
    return starting_points(space, (found[:, None] if space.runs else found).astype(float), options.dtype)
