"""Smooth problems with known minima, as users pose them: in generous boxes, in odd units and with penalties."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import gpude

TIMES = np.linspace(0, 4, 12)


class Model(NamedTuple):
    """Every variable is of about size 1 at the minimum, and positive."""

    f: Callable
    least: float
    at: np.ndarray
    ineq: Callable | None = None
    eq: Callable | None = None


def squares(x):
    return np.sum(x * x, axis=1)


def sphere(rng, dim):
    at = rng.uniform(0.5, 2, dim)
    return Model(lambda x: squares(x - at), 0.0, at)


def valley(rng, dim):
    """Rosenbrock's function has a second minimum from four variables on."""
    dim = min(dim, 3)
    return Model(lambda x: 100 * squares(x[:, 1:] - x[:, :-1] ** 2) + squares(1 - x[:, :-1]), 0.0, np.ones(dim))


def bowl(rng, dim):
    """Rotated, with a condition number of a million."""
    at, axes = rng.uniform(0.5, 2, dim), np.linalg.qr(rng.normal(size=(dim, dim)))[0] * np.logspace(0, 3, dim)
    return Model(lambda x: squares((x - at) @ axes), 0.0, at)


def quartic(rng, dim):
    at = rng.uniform(0.5, 2, dim)
    return Model(lambda x: squares((x - at) ** 2) + np.sum(x - at, axis=1) ** 2, 0.0, at)


def cone(rng, dim):
    """It is all but linear far away, and its last digits cancel at the minimum."""
    at = rng.uniform(0.5, 2, dim)
    return Model(lambda x: np.sqrt(1 + squares(x - at)) - 1, 0.0, at)


def polynomial_fit(rng, dim):
    basis = np.vander(TIMES, dim)
    y = basis @ rng.uniform(1, 2, dim) + rng.normal(0, 0.02, len(TIMES))
    at, (least,), *_ = np.linalg.lstsq(basis, y)
    return Model(lambda x: squares(x @ basis.T - y), least, at)


def decay_fit(rng, dim):
    """Over most of a wide box, the rate makes no difference."""
    at = rng.uniform(0.5, 2, 3)
    y = at[0] * np.exp(-at[1] * TIMES) + at[2]
    return Model(lambda x: squares(x[:, :1] * np.exp(-x[:, 1:2] * TIMES) + x[:, 2:] - y), 0.0, at)


def two_equations(rng, dim):
    """With more variables than that, the minima form a plane."""
    at, rows = rng.uniform(0.5, 2, dim), rng.normal(size=(dim, 2))
    return Model(lambda x: squares((x - at) @ rows), 0.0, at)


def half_space(rng, dim):
    at, normal = rng.uniform(0.5, 2, dim), np.linalg.qr(rng.normal(size=(dim, 1)))[0][:, 0]
    return Model(lambda x: squares(x - at - normal), 1.0, at, ineq=lambda x: (x - at) @ normal)


def ball(rng, dim):
    at, normal = rng.uniform(0.5, 2, dim), np.linalg.qr(rng.normal(size=(dim, 1)))[0][:, 0]
    return Model(lambda x: (x - at) @ normal, 0.0, at, ineq=lambda x: squares(x - at - normal) - 1)


def plane(rng, dim):
    """The equality has a band of 1e-4."""
    model = half_space(rng, dim)
    return Model(model.f, (1 - 1e-4) ** 2, model.at, eq=model.ineq)


FREE = (sphere, valley, bowl, quartic, cone, polynomial_fit, decay_fit, two_equations)
CONSTRAINED = (half_space, ball, plane)
PENALTIES = {
    "cliff": lambda f, excess, size: np.where(excess > 0, size, f),
    "wall": lambda f, excess, size: f + size * np.maximum(excess, 0),
    "ramp": lambda f, excess, size: np.where(excess > 0, size * (1 + excess), f),
}
BOXES = ("centred", "off-centre", "one-sided", "partly wide")


class Case(NamedTuple):
    label: str
    problem: gpude.Problem
    least: float
    unit: float  # of the objective


def draw(number):
    """The models, widths and boxes take turns, and the rest is drawn."""
    rng, makers = np.random.default_rng(number), FREE + CONSTRAINED
    make, wider = makers[number % len(makers)], 10.0 ** (9, 6, 3, 0, rng.uniform(0, 9))[number % 5]
    box, model = BOXES[number % 4], make(rng, int(rng.integers(2, 6)))
    dim, f, ineq = len(model.at), model.f, model.ineq
    label = f"{number}: {make.__name__} of {dim}, {box} box {wider:g} times wider"

    if rng.random() < 0.5 and make is not ball and make is not plane:
        kind, size = rng.choice(list(PENALTIES)), rng.choice([1e10, 1e20])
        normal = np.linalg.qr(rng.normal(size=(dim, 1)))[0][:, 0]
        excess, ineq = ineq or (lambda x: (x - model.at) @ normal - 0.5), None
        label += f", {kind} of {size:g}"

        def f(x):
            return PENALTIES[kind](model.f(x), excess(x), size)

    lower, upper = {
        "centred": (np.full(dim, -5 * wider), np.full(dim, 5 * wider)),
        "off-centre": (-3 - wider * rng.uniform(0, 1, dim), 3 + wider * rng.uniform(0, 10, dim)),
        "one-sided": (np.zeros(dim), np.full(dim, 5 * wider)),
        "partly wide": np.outer([-5, 5], np.where(rng.permutation(dim) % 2, wider, 1)),
    }[box]
    origin = (0 * model.at, 0 * model.at, model.at, model.at - 1000)[rng.integers(4)]
    stretch, unit, shift = rng.choice([1, 1, 1e-4, 1e4]), rng.choice([1, 1, 1e-12, 1e12]), rng.choice([0, 0, 1, -100])
    if make is decay_fit:  # nothing leads to its basin, so that must be where a search would look
        origin, stretch = 0 * origin, 1
    label += f", at {stretch * (model.at - origin)[0]:.3g} in units of {stretch:g}, f {shift:+g} in units of {unit:g}"

    def posed(function):
        return function and (lambda x: function(x / stretch + origin))

    objective = posed(lambda x: unit * (f(x) + shift))
    bounds = stretch * np.c_[lower - origin, upper - origin]
    problem = gpude.Problem(objective, bounds, posed(ineq), posed(model.eq))
    return Case(label, problem, unit * (model.least + shift), unit)
