"""SciPy's stopping rule, as part of a method, so that a compiled generation can apply it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from gpude_backends.records import Array

from ..algorithms import DE
from ..algorithms._parts.step import Step


@dataclass(frozen=True, kw_only=True)
class SpreadRule:
    """After a generation, all members are feasible and ``std(f) <= atol + tol * abs(mean(f))``."""

    tol: float
    atol: float

    default_tol: ClassVar = 1.0  # any but 0, with which `converged` would not be asked

    def converged(self, state: Any, step: Step) -> Array:
        xp, (_, f, violation) = step.ops.xp, state.members
        mean = xp.sum(f, axis=1) / f.shape[1]
        spread = xp.sqrt(xp.sum((f - mean[:, None]) ** 2, axis=1) / f.shape[1])
        return (spread <= self.atol + self.tol * xp.abs(mean)) & (xp.max(violation, axis=1) == 0) & (step.clock > 0)


@dataclass(frozen=True, kw_only=True)
class SciPyDE(SpreadRule, DE):
    pass
