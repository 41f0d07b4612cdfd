"""Models of the engineering suite: trusses, beams and a car body."""

from __future__ import annotations

from math import pi, sqrt

import numpy as np

from ..namespaces import Array, Table, namespace
from .entry import Outputs, columns, combination, cube

ROOT2 = sqrt(2)


def three_bar_truss(x: Array) -> Outputs:
    a, b = columns(x)
    q = ROOT2 * a**2 + 2 * a * b
    return (
        100 * (2 * ROOT2 * a + b),
        [2 * (ROOT2 * a + b) / q - 2, 2 * b / q - 2, 2 / (a + ROOT2 * b) - 2],
        None,
    )


def welded_beam(x: Array, coello: bool = False) -> Outputs:
    xp = namespace(x)
    weld, length, height, width = columns(x)
    load, span, young, shear = 6000, 14, 30e6, 12e6
    inertia = (2 if coello else 1) * ROOT2 * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    modulus = young if coello else sqrt(young * shear)
    buckling = (
        4.013 * modulus * height * cube(width) / (6 * span**2) * (1 - height / (2 * span) * sqrt(young / (4 * shear)))
    )
    radius = xp.sqrt(length**2 + (weld + height) ** 2) / 2
    direct, torsion = load / (ROOT2 * weld * length), load * (span + length / 2) * radius / inertia
    bar = 0.04811 * height * width * (span + length)
    g = [
        xp.sqrt(direct**2 + direct * torsion * length / radius + torsion**2) - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * cube(height) * width) - 0.25,
        load - buckling,
    ]
    return 1.10471 * weld**2 * length + bar, g, None


def _ten_bars() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For bays of size 1: lengths (10,), strain per displacement (10, 8), mass per area and density (10, 8, 8)."""
    nodes = np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
    start, end = np.array([(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]).T - 1
    vectors = nodes[end] - nodes[start]
    lengths = np.hypot(*vectors.T)
    incidence = np.eye(6)[end, :4] - np.eye(6)[start, :4]  # the last two nodes are pinned
    strain = (incidence[:, :, None] * vectors[:, None, :]).reshape(10, 8) / lengths[:, None] ** 2
    mass = [np.kron(np.outer(ends, ends) + np.diag(ends), np.eye(2)) / 6 for ends in abs(incidence)]
    return lengths, strain, lengths[:, None, None] * np.array(mass)


_LENGTHS, _strain, _mass = _ten_bars()
_STRAIN, _MASS = Table(_strain), Table(_mass)
_STIFFNESS = Table(_LENGTHS[:, None, None] * _strain[:, :, None] * _strain[:, None, :])
_LOADS = Table([[0], [0], [0], [-1e5], [0], [0], [0], [-1e5]])


def _assembled(areas: Array, per_bar: Table) -> Array:
    """(n, 8, 8). Not a matrix product, whose rounding would depend on n."""
    return namespace(areas).sum(areas[:, :, None, None] * per_bar.like(areas), axis=1)


def ten_bar_truss(x: Array) -> Outputs:
    xp, bay, young = namespace(x), 360, 1e7
    loads = xp.broadcast_to(_LOADS.like(x), (x.shape[0], 8, 1))
    shift = xp.linalg.solve(young / bay * _assembled(x, _STIFFNESS), loads)[:, :, 0]
    stress = young / bay * xp.sum(shift[:, None, :] * _STRAIN.like(x), axis=2)
    return (
        0.1 * bay * combination(_LENGTHS.tolist(), columns(x)),
        [xp.abs(stress) / 25000 - 1, xp.abs(shift) / 2 - 1],
        None,
    )


def ten_bar_truss_frequency(x: Array) -> Outputs:
    xp, bay, young, density = namespace(x), 9.144, 6.98e10, 2770
    root = xp.linalg.cholesky(454 * xp.eye(8, dtype=x.dtype) + density * bay * _assembled(x, _MASS))
    reduced = xp.linalg.solve(root, xp.linalg.solve(root, young / bay * _assembled(x, _STIFFNESS)).mT)
    hertz = xp.sqrt(xp.linalg.eigvalsh(reduced)) / (2 * pi)
    g = [least / hertz[:, mode] - 1 for mode, least in enumerate((7, 15, 20))]
    return density * bay * combination(_LENGTHS.tolist(), columns(x)), g, None


def stepped_cantilever(x: Array) -> Outputs:
    xp = namespace(x)
    width, height = x[:, ::2], x[:, 1::2]
    load, length = 50000, 100
    stress = 6 * load * length * (5 - xp.arange(5, dtype=x.dtype)) / (width * height**2)
    deflection = 4 * load * length**3 / 2e7 * combination((61, 37, 19, 7, 1), columns(1 / (width * cube(height))))
    return (
        length * xp.sum(width * height, axis=1),
        [stress - 14000, deflection - 2.7, height - 20 * width],
        None,
    )


def car_side_impact(x: Array) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11 = columns(x)
    abdomen = 1.16 - x2 * (0.3717 * x4 + 0.00931 * x10) - 0.484 * x3 * x9 + 0.01343 * x6 * x10
    upper = 0.261 - x1 * (0.0159 * x2 + 0.188 * x8) - 0.019 * x2 * x7 + x5 * (0.0144 * x3 + 0.0008757 * x10)
    upper = upper + 0.08045 * x6 * x9 + x11 * (0.00139 * x8 + 0.00001575 * x10)
    middle = 0.214 + x5 * (0.00817 - 0.00364 * x6 + 0.0007715 * x10) - x1 * (0.131 * x8 + 0.0704 * x9)
    middle = middle + x2 * (0.03099 * x6 - 0.018 * x7 - 0.02 * x2) + x3 * (0.0208 * x8 + 0.121 * x9)
    middle = middle + x10 * (0.00184 * x9 - 0.0005354 * x6) + 0.00121 * x8 * x11
    lower = 0.74 + x2 * (0.227 * x2 - 0.61) + x3 * (0.001232 * x10 - 0.163 * x8) - 0.166 * x7 * x9
    ribs = [
        28.98 + 3.818 * x3 - 4.2 * x1 * x2 + x10 * (0.0207 * x5 + 0.32 * x9) + 6.63 * x6 * x9 - 7.7 * x7 * x8,
        33.86 + 2.95 * x3 + x10 * (0.1792 - 0.0215 * x5) - 5.057 * x1 * x2 + x8 * (22 * x9 - 11 * x2 - 9.98 * x7),
        46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10,
    ]
    pubic = 4.72 - 0.5 * x4 - 0.19 * x2 * x3 + x10 * (0.009325 * x6 - 0.0122 * x4) + 0.000191 * x11**2
    pillar = 10.58 - x2 * (0.674 * x1 + 1.95 * x8) + x10 * (0.02054 * x3 - 0.0198 * x4 + 0.028 * x6)
    door = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + x9 * (0.0432 * x10 - 0.0556 * x11) - 0.000786 * x11**2
    g = [abdomen - 1, upper - 0.32, middle - 0.32, lower - 0.32, *(rib - 32 for rib in ribs)]
    f = 1.98 + combination((4.9, 6.67, 6.98, 4.01, 1.78, 2.73), (x1, x2, x3, x4, x5, x7))
    return f, [*g, pubic - 4, pillar - 9.9, door - 15.7], None
