"""A problem of the catalogue, and helpers for writing its model on any array library."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from ..namespaces import Array
from ..problem import Problem
from ..space import Bounds

Outputs = tuple[Array, list[Array] | None, list[Array] | None]
Model = Callable[[Array], Outputs]


class Entry(Problem):
    """A problem with its best known value `best_f`, a point `best_x` that has it, and its `source`."""

    best_x: np.ndarray
    source: str


def entry(name: str, model: Model, bounds: Bounds, source: str, best: dict[str, Any] | None = None) -> Entry:
    best = best or _optima()[name]
    problem = Entry.joint(model, bounds, name=name, best_f=best["f"])
    problem._functions = problem._functions._replace(builtin=True)
    problem.best_x, problem.source = np.array(best["x"], dtype=float), source
    return problem


@cache
def _optima() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("optima.json").read_text(encoding="utf-8"))


def columns(x: Array) -> list[Array]:
    return [x[:, j] for j in range(x.shape[1])]


def cube(a: Array) -> Array:
    return a * a * a  # NumPy's general power is some twenty times slower


def combination(weights: Iterable[float], arrays: Iterable[Array]) -> Array:
    """A weighted sum whose weights stay Python numbers, so that nothing is uploaded to a device."""
    terms = [weight * array for weight, array in zip(weights, arrays, strict=True) if weight]
    return sum(terms[1:], terms[0])
