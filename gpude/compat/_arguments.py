"""SciPy's arguments as gpude's."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from gpude_problems.inputs import real_number, unknown, whole_number
from gpude_problems.space import Space
from gpude_problems.starts import read_starts, starting_points
from gpude_problems.variables import Integer

from .._system.extras import require
from ._stopping import SciPyDE

_MUTATIONS = {
    "best1": "best/1", "best2": "best/2", "rand1": "rand/1", "rand2": "rand/2",
    "randtobest1": "rand-to-best/1", "currenttobest1": "current-to-best/1",
}  # fmt: skip
_STRATEGIES = {
    name + crossover: (mutation, crossover) for name, mutation in _MUTATIONS.items() for crossover in ("bin", "exp")
}
_SAMPLERS = ("latinhypercube", "sobol", "halton", "random")


def warn_of_overrides(updating: str, workers: Any, vectorized: bool) -> None:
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


def read_generator(rng: Any) -> np.random.Generator:
    """Without one, the run follows NumPy's global generator, and so `np.random.seed`."""
    if rng is None or rng is np.random:
        return np.random.default_rng(np.random.randint(2**31, size=4))
    return np.random.default_rng(rng.randint(2**31, size=4) if isinstance(rng, np.random.RandomState) else rng)


def wants_random_state(rng: Any, seed: Any) -> bool:
    """Whether SciPy would hand a strategy a RandomState, and not a Generator."""
    return isinstance(rng, np.random.RandomState) or (rng is None and not isinstance(seed, np.random.Generator))


def read_space(bounds: Any, integrality: Any) -> Space:
    with suppress(TypeError, ValueError):  # SciPy's reading takes text, and either order; `Space` names what is wrong
        ends = np.transpose(np.broadcast_arrays(bounds.lb, bounds.ub)) if hasattr(bounds, "lb") else bounds
        if (table := np.array(ends, dtype=float)).ndim == 2:
            bounds = np.sort(table, axis=1)
    box = Space(bounds)
    if box.runs is not None:
        raise ValueError("bounds must be one (min, max) pair a variable; for each run's own, use gpude.minimize")
    ends = np.stack([box.lower, box.upper], axis=1)
    if not np.any(integrality):
        return Space(ends)
    whole = np.broadcast_to(np.asarray(integrality, bool), box.dim)
    return Space([Integer(*pair) if flag else pair for flag, pair in zip(whole, ends.tolist(), strict=True)])


def read_method(strategy: Any, mutation: Any, recombination: float, tol: float, atol: float) -> SciPyDE:
    if strategy not in _STRATEGIES:
        raise ValueError(unknown("strategy", strategy, _STRATEGIES))
    name, crossover = _STRATEGIES[strategy]
    F = sorted(real_number("mutation", value, 0, 2) for value in np.ravel(mutation))
    CR = min(max(real_number("recombination", recombination), 0), 1)
    scale = F[0] if len(F) == 1 else (F[0], F[-1])
    return SciPyDE(strategy=name, crossover=crossover, F=scale, CR=CR, repair="redraw", tol=tol, atol=atol)


def _unit_sample(init: str, size: int, dim: int, generator: np.random.Generator) -> np.ndarray:
    if init == "random":
        return generator.random((size, dim))
    if init == "latinhypercube":  # importing scipy.stats for this would take longer than many a whole solve
        (own,) = generator.spawn(1)
        within = own.random((size, dim))
        return (np.stack([own.permutation(size) + 1 for _ in range(dim)], axis=1) - within) / size
    qmc = require("scipy.stats.qmc", "stats", "gpude.compat")
    return (qmc.Sobol if init == "sobol" else qmc.Halton)(dim, rng=generator).random(size)


def first_population(
    space: Space, init: Any, popsize: int, x0: Any, generator: np.random.Generator, fewest: int
) -> np.ndarray:
    lower, upper = space.lower, space.upper
    if isinstance(init, str):
        if init not in _SAMPLERS:
            raise ValueError(unknown("init", init, _SAMPLERS))
        size = max(fewest, whole_number("popsize", popsize) * max(1, int(np.sum(lower < upper))))
        size = 1 << (size - 1).bit_length() if init == "sobol" else size
        unit = _unit_sample(init, size, space.dim, generator)
        points = lower + unit * (upper - lower + space.discrete) - 0.5 * space.discrete
    else:
        points = np.array(init, dtype=float)
        if points.ndim != 2 or points.shape[1] != space.dim or len(points) < 5:
            raise ValueError(f"init must have shape (S, {space.dim}) with S at least 5, not {points.shape}")
    points = np.clip(np.where(space.discrete, np.round(points), points), lower, upper)
    if x0 is not None:
        guess = np.ravel(x0).astype(float)
        guess = np.where(space.discrete, np.round(guess), guess) if guess.shape == lower.shape else guess[:0]
        given = read_starts(space, guess if len(guess) else [np.ravel(x0)])
        points[0] = starting_points(space, given, "float64").values[0, 0]
    return points
