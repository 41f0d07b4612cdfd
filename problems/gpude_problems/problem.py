"""An objective, its constraints and its bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

import array_api_compat
import numpy as np

from .bounds import Bounds
from .calling.functions import EQ, INEQ, OBJECTIVE, Function, Functions
from .calling.limits import read_constraint
from .calling.reader import Reader
from .inputs import real_number, truth_value, unknown
from .namespaces import Array, namespace
from .space import Space

Constraints = Callable[..., Any] | Sequence[Callable[..., Any]] | None
EQ_TOL = 1e-4


def _functions(given: Any, name: str, role: int) -> list[Function]:
    listed = isinstance(given, list | tuple)
    functions = list(given) if listed else [] if given is None else [given]
    for function in functions:
        if not callable(function):
            is_scipys = isinstance(function, dict) or hasattr(function, "lb")
            remedy = "; pass SciPy's constraints as constraints=" if is_scipys else ""
            raise TypeError(f"{name} must be a function or a list of functions, not {type(function).__name__}{remedy}")
    return [Function(call, f"{name}[{k}]" if listed else name, role) for k, call in enumerate(functions)]


def _scipy_constraints(given: Any, dim: int) -> list[Function]:
    listed = isinstance(given, list | tuple)
    found = []
    for k, constraint in enumerate(given if listed else [] if given is None else [given]):
        label = f"constraints[{k}]" if listed else "constraints"
        call, limits, is_ours = read_constraint(constraint, dim, label)
        found.append(Function(call, label, INEQ, limits, is_ours))
    return found


def skips_errors(on_error: Any) -> bool:
    if on_error not in ("raise", "skip"):
        raise ValueError(unknown("on_error", on_error, ("raise", "skip")))
    return on_error == "skip"


class Problem:
    """Minimise (or `maximize`) `fun` within `bounds`, subject to ``ineq(x) <= 0`` and ``abs(eq(x)) <= eq_tol``.

    The arguments mean what they do in `gpude.minimize`. `name` labels the problem in a study, and `best_f`,
    if known, lets a study count successes. No solver reads either.
    """

    maximize = False  # for pickles that are older than the option

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: Bounds,
        ineq: Constraints = None,
        eq: Constraints = None,
        *,
        args: Any = (),
        vectorized: bool = True,
        eq_tol: float = EQ_TOL,
        name: str | None = None,
        best_f: float | None = None,
        constraints: Any = None,
        maximize: bool = False,
        on_error: str = "raise",
    ) -> None:
        if not callable(fun):
            raise TypeError(f"the objective must be a function, not {type(fun).__name__}")
        self._space = Space(bounds)
        each = (
            Function(fun, "the objective", OBJECTIVE),
            *_functions(ineq, "ineq", INEQ),
            *_scipy_constraints(constraints, self._space.dim),
            *_functions(eq, "eq", EQ),
        )
        args = tuple(args) if isinstance(args, tuple | list) else (args,)
        self._functions = Functions(each, args, bool(vectorized), names=self._space.names, skips=skips_errors(on_error))
        self.maximize = truth_value("maximize", maximize)
        self.eq_tol = real_number("eq_tol", eq_tol, 0)
        self.name = name
        self.best_f = None if best_f is None else real_number("best_f", best_f)

    @classmethod
    def joint(cls, fn: Callable[..., Any], bounds: Bounds, **options: Any) -> Self:
        """A problem whose model gives ``(f, ineq, eq)`` in one call, with None for what it lacks.

        `options` are the constructor's keyword-only arguments.
        """
        problem = cls(fn, bounds, None, None, **options)
        problem._functions = problem._functions._replace(
            each=(Function(fn, "the model", None), *problem._functions.each[1:])
        )
        return problem

    @property
    def lower(self) -> np.ndarray:
        """The least value of each variable: (D,), or (runs, D) if the bounds differ by run."""
        return self._space.lower.copy()

    @property
    def upper(self) -> np.ndarray:
        """The greatest value of each variable, likewise."""
        return self._space.upper.copy()

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._space.dim

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        """``(f, ineq, eq)`` of shapes (n,), (n, p) and (n, q) at the rows of `x`. One point counts as one row.

        With named bounds, `x` may also be a mapping of values or of columns, or a list of mappings.
        """
        names = self._space.names
        if names and (points := names.points(x, "x")) is not x:
            x = points.reshape(-1, self.dim)
        if (
            not self._functions.vectorized
            or (names and names.has_categories)
            or not array_api_compat.is_array_api_obj(x)
        ):
            x = np.asarray(x, dtype=float)
        xp = namespace(x)
        x = x if xp.isdtype(x.dtype, "real floating") else xp.astype(x, xp.float64)
        x = x[None, :] if x.ndim == 1 else x
        if x.ndim != 2 or x.shape[1] != self.dim:
            raise ValueError(f"x has shape {tuple(x.shape)}; expected (n, {self.dim}), one point a row")
        reader = Reader(self._functions.ungated()._replace(skips=False))
        values = xp.concat([xp.astype(block, x.dtype) for block in reader.blocks(x)], axis=0)
        assert reader.counts is not None
        constraints = values.T
        return (
            values[0, :],
            constraints[:, : 1 + reader.counts[0]][:, 1:],
            constraints[:, 1 + reader.counts[0] :],
        )

    def __repr__(self) -> str:
        return f"<Problem{f' {self.name!r}' if self.name else ''} with {self.dim} variables>"
