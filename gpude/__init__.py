"""Constrained differential evolution on NumPy, CuPy and JAX. Start with `minimize`."""

from gpude_problems.problem import Problem
from gpude_problems.variables import Choice, Integer, Ordered, Real

from . import backends, compat, distributed, problems
from ._minimize import minimize
from ._result import Result, Status
from ._solver import Solver
from ._study import study
from ._tables import Study
from ._version import __version__
from .algorithms import ADE, ATMDE, DE, ECMPDE, EPSDE, JADE, JDE, MDE, MVDE, Auto, CoDE

__all__ = [
    "ADE", "ATMDE", "DE", "ECMPDE", "EPSDE", "JADE", "JDE", "MDE", "MVDE", "Auto", "Choice", "CoDE", "Integer",
    "Ordered", "Problem", "Real", "Result", "Solver", "Status", "Study", "__version__", "backends", "compat",
    "distributed", "minimize", "problems", "study",
]  # fmt: skip
