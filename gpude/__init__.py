"""Constrained differential evolution on NumPy, CuPy and JAX. Start with `minimize`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from gpude_problems.moved import forward as _forward
from gpude_problems.problem import Problem
from gpude_problems.variables import Choice, Integer, Ordered, Permutation, Real, Subset

from ._result import Result, Status
from ._solve.minimize import minimize
from ._solve.solver import Solver
from ._solve.storage.evaluations import Evaluations
from ._version import __version__
from .algorithms import ADE, ATMDE, DE, ECMPDE, EPSDE, JADE, JDE, MDE, MVDE, Auto, CoDE

if TYPE_CHECKING:
    from . import backends, compat, distributed, problems
    from ._studies.study import study
    from ._studies.tables import Study

__all__ = [
    "ADE", "ATMDE", "DE", "ECMPDE", "EPSDE", "JADE", "JDE", "MDE", "MVDE", "Auto", "Choice", "CoDE", "Evaluations",
    "Integer", "Ordered", "Permutation", "Problem", "Real", "Result", "Solver", "Status", "Study", "Subset",
    "__version__", "backends", "compat", "distributed", "minimize", "problems", "study",
]  # fmt: skip

_forward("gpude._tables", "gpude._studies.tables")  # where pickled studies look for their class


def __getattr__(name: str) -> Any:
    """What a plain solve does not need is imported on first use."""
    if name in ("backends", "compat", "distributed", "problems"):
        return _import_module(f".{name}", __name__)
    if name in ("study", "Study"):
        return getattr(_import_module("._studies.study", __name__), name)
    raise AttributeError(f"module 'gpude' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
