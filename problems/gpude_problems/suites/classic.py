"""Unconstrained test functions of any dimension. Each has the minimum 0."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import e, pi

from ..inputs import whole_number
from ..namespaces import Array, namespace
from .entry import Entry, Model, Outputs, entry


def sphere(x: Array) -> Outputs:
    return namespace(x).sum(x * x, axis=1), None, None


def rosenbrock(x: Array) -> Outputs:
    head = x[:, :-1]
    return namespace(x).sum(100 * (x[:, 1:] - head**2) ** 2 + (1 - head) ** 2, axis=1), None, None


def rastrigin(x: Array) -> Outputs:
    xp = namespace(x)
    return xp.sum(x * x + 10 * (1 - xp.cos(2 * pi * x)), axis=1), None, None


def ackley(x: Array) -> Outputs:
    xp = namespace(x)
    bowl = 20 * (1 - xp.exp(-0.2 * xp.sqrt(xp.mean(x * x, axis=1))))
    return bowl + (e - xp.exp(xp.mean(xp.cos(2 * pi * x), axis=1))), None, None


def griewank(x: Array) -> Outputs:
    xp = namespace(x)
    ripple = xp.prod(xp.cos(x / xp.sqrt(xp.arange(1, x.shape[1] + 1, dtype=x.dtype))), axis=1)
    return xp.sum(x * x, axis=1) / 4000 + (1 - ripple), None, None


def _sized(model: Model, reach: float, optimum: float, fewest: int, source: str, *, dim: int = 10) -> Entry:
    dim = whole_number("dim", dim, fewest)
    return entry(model.__name__, model, [(-reach, reach)] * dim, source, {"f": 0.0, "x": [optimum] * dim})


PROBLEMS: dict[str, Callable[..., Entry]] = {
    "sphere": partial(_sized, sphere, 100, 0, 1, "De Jong 1975"),
    "rosenbrock": partial(_sized, rosenbrock, 30, 1, 2, "Rosenbrock 1960"),
    "rastrigin": partial(_sized, rastrigin, 5.12, 0, 1, "Rastrigin 1974"),
    "ackley": partial(_sized, ackley, 32.768, 0, 1, "Ackley 1987"),
    "griewank": partial(_sized, griewank, 600, 0, 1, "Griewank 1981"),
}
