"""A solve's constants, and the means to work with a method's arrays on NumPy, outside the schedule."""

from __future__ import annotations

from functools import cached_property
from math import inf

import numpy as np

from gpude_backends.host.backend import NumpyBackend
from gpude_backends.records import Box, Ledger, Tree

from ..algorithms._parts.step import Members, Phase, Setting, Shape, Step
from .options import Options
from .stepper import Constants, Stepper


class HostSide:
    def __init__(self, options: Options) -> None:
        self.options, method, shape, space = options, options.method, options.shape, options.space
        generation = sum(phase.rows for phase in method.schedule(0, shape)[0])
        horizon = max(1, (options.budget - method.oversample * shape.size) // generation)
        setting = Setting(
            box=Box(*map(np.atleast_2d, space.search_box(options.dtype))),
            discrete=space.discrete,
            lattice=space.lattice,
            unordered=space.unordered,
            arranged=space.arranged,
            is_movable=np.isin(np.arange(shape.dim), options.movable),
            movable=options.movable,
            grid=space.all_points(options.dtype) if options.grid else None,
            horizon=np.full(1, float(horizon), options.dtype),
        )
        self.target = -inf if options.target is None else options.sign * options.target
        limits = None
        if space.runs and not space.plain:
            limits = Box(*(bound[:, None] for bound in space.value_box(options.dtype)))
        self.constants = Constants(setting, np.full(1, self.target), options.starts, None, limits)

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(NumpyBackend(self.options.dtype), self.options, 1)

    def step(self, shape: Shape, ledger: Ledger | None = None) -> Step:
        """Without a `ledger`, for work that draws nothing and takes no run to have stopped."""
        self._stepper.shape = shape
        return self._stepper.step(Phase("host", 0), ledger or Ledger(*np.zeros((2, 1), np.int64)), self.constants)

    @np.errstate(all="ignore")
    def other_optima(self, kept: Tree, shape: Shape) -> Members:
        """The method's, with points as the functions see them."""
        others, decode = self.options.method.other_optima(kept, self.step(shape)), self._stepper.decode
        if shape.is_raced:  # whose values are only lucky ones
            others = others._replace(f=np.full_like(others.f, inf))
        return others._replace(x=decode(others.x, self.constants.limits)) if decode else others
