"""The 24 constrained problems of the CEC2006 competition (Liang et al. 2006)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import cos, pi, sin

from ..namespaces import Array, namespace
from .entry import Entry, Model, Outputs, columns, combination, cube, entry


def g01(x: Array) -> Outputs:
    xp = namespace(x)
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = columns(x)
    f = 5 * xp.sum(x[:, :4] - x[:, :4] ** 2, axis=1) - xp.sum(x[:, 4:], axis=1)
    pairs = [2 * (x1 + x2) + x10 + x11 - 10, 2 * (x1 + x3) + x10 + x12 - 10, 2 * (x2 + x3) + x11 + x12 - 10]
    singles = [
        x10 - 8 * x1,
        x11 - 8 * x2,
        x12 - 8 * x3,
        x10 - 2 * x4 - x5,
        x11 - 2 * x6 - x7,
        x12 - 2 * x8 - x9,
    ]
    return f, pairs + singles, None


def g02(x: Array) -> Outputs:
    xp, dim = namespace(x), x.shape[1]
    squares = xp.cos(x) ** 2
    norm = xp.sqrt(xp.sum(xp.arange(1, dim + 1, dtype=x.dtype) * x**2, axis=1))
    f = -xp.abs((xp.sum(squares**2, axis=1) - 2 * xp.prod(squares, axis=1)) / norm)
    return f, [0.75 - xp.prod(x, axis=1), xp.sum(x, axis=1) - 7.5 * dim], None


def g03(x: Array) -> Outputs:
    xp, dim = namespace(x), x.shape[1]
    return -(dim ** (dim / 2)) * xp.prod(x, axis=1), None, [xp.sum(x**2, axis=1) - 1]


def g04(x: Array, coupling: float = 0.0006262) -> Outputs:
    x1, x2, x3, x4, x5 = columns(x)
    u = 85.334407 + 0.0056858 * x2 * x5 + coupling * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    f = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return f, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w], None


def g05(x: Array) -> Outputs:
    xp = namespace(x)
    x1, x2, x3, x4 = columns(x)

    def flow(a: Array, b: Array) -> Array:
        return 1000 * (xp.sin(a - 0.25) + xp.sin(b - 0.25))

    f = 3 * x1 + 1e-6 * cube(x1) + 2 * x2 + 2e-6 / 3 * cube(x2)
    h = [flow(-x3, -x4) + 894.8 - x1, flow(x3, x3 - x4) + 894.8 - x2, flow(x4, x4 - x3) + 1294.8]
    return f, [x3 - x4 - 0.55, x4 - x3 - 0.55], h


def g06(x: Array) -> Outputs:
    a, b = columns(x)
    return (
        cube(a - 10) + cube(b - 20),
        [100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81],
        None,
    )


def g07(x: Array) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = columns(x)
    f = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2
    f = f + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    g = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        2 * x2 - 8 * x1 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        6 * x2 - 3 * x1 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return f, g, None


def g08(x: Array) -> Outputs:
    xp = namespace(x)
    a, b = columns(x)
    f = -cube(xp.sin(2 * pi * a)) * xp.sin(2 * pi * b) / (cube(a) * (a + b))
    return f, [a**2 - b + 1, 1 - a + (b - 4) ** 2], None


def g09(x: Array) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7 = columns(x)
    f = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + (x3**2) ** 2 + 3 * (x4 - 11) ** 2 + 10 * cube(x5) ** 2
    f = f + 7 * x6**2 + (x7**2) ** 2 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    g = [
        2 * x1**2 + 3 * (x2**2) ** 2 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return f, g, None


def g10(x: Array) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8 = columns(x)
    g = [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        833.33252 * x4 + x1 * (100 - x6) - 83333.333,
        1250 * (x5 - x4) + x2 * (x4 - x7),
        1250000 + x3 * (x5 - x8) - 2500 * x5,
    ]
    return x1 + x2 + x3, g, None


def g11(x: Array) -> Outputs:
    a, b = columns(x)
    return a**2 + (b - 1) ** 2, None, [b - a**2]


def g12(x: Array) -> Outputs:
    xp = namespace(x)
    # The nearest of the 9^3 centres, coordinate by coordinate.
    centre = xp.where(x < 1, 1.0, xp.where(x > 9, 9.0, xp.round(x)))
    return xp.sum((x - 5) ** 2, axis=1) / 100 - 1, [xp.sum((x - centre) ** 2, axis=1) - 0.0625], None


def g13(x: Array) -> Outputs:
    xp = namespace(x)
    x1, x2, x3, x4, x5 = columns(x)
    h = [x1**2 + x2**2 + x3**2 + x4**2 + x5**2 - 10, x2 * x3 - 5 * x4 * x5, cube(x1) + cube(x2) + 1]
    return xp.exp(x1 * x2 * x3 * x4 * x5), None, h


def g14(x: Array) -> Outputs:
    xp = namespace(x)
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = amounts = columns(x)
    energies = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179)
    f = combination(energies, amounts) + xp.sum(x * xp.log(x / xp.sum(x, axis=1, keepdims=True)), axis=1)
    return (
        f,
        None,
        [x1 + 2 * (x2 + x3) + x6 + x10 - 2, x4 + 2 * x5 + x6 + x7 - 1, x3 + x7 + x8 + 2 * x9 + x10 - 1],
    )


def g15(x: Array) -> Outputs:
    a, b, c = columns(x)
    return (
        1000 - a**2 - 2 * b**2 - c**2 - a * (b + c),
        None,
        [a**2 + b**2 + c**2 - 25, 8 * a + 14 * b + 7 * c - 56],
    )


_G16_RANGES = (
    (213.1, 405.23), (17.505, 1053.6667), (11.275, 35.03), (214.228, 665.585), (7.458, 584.463), (0.961, 265.916),
    (1.612, 7.046), (0.146, 0.222), (107.99, 273.366), (922.693, 1286.105), (926.832, 1444.046), (18.766, 537.141),
    (1072.163, 3247.039), (8961.448, 26844.086), (0.063, 0.386), (71084.33, 140000), (2802713, 12146108),
)  # fmt: skip


def g16(x: Array) -> Outputs:
    x1, x2, x3, x4, x5 = columns(x)
    y1 = x2 + x3 + 41.6
    y2 = 12.5 / (0.024 * x4 - 4.62) + 12
    y3 = x1 * (0.0003535 * x1 + 0.5311 + 0.08705 * y2) / (x1 * (0.052 + 0.002377 * y2) + 78)
    y4, rest = 19 * y3, x1 - y3
    y5 = (rest - y4) * (0.95 - (rest * (0.04782 + 0.1956 * rest / x2) + 0.6376 * y4 + 1.594 * y3) / (100 * x2))
    y6 = rest - y4 - y5
    y7, y8 = 0.995 * (y4 + y5) / y1, 0.995 * (y4 + y5) / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10 = combination((2.29, 1.258, 1.29, 1.71), (y3, y4, y5, y6))
    y11 = combination((1.71, 0.58, -0.452), (x1, y3, y4))
    c12 = 0.995 * y10 + 1998
    y12 = x1 * (12.3 / 752.3 + 1.75 * 0.995 * y2 / c12)
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (combination((0.995, 60.8, 48, -0.1121), (y10, x2, x4, y14)) - 5095)
    y16 = 148000 - 331000 * y15 + y13 * (40 - 61 * y15)
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    terms = (y14, y13, y16, y12, y5, (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15), y2 / c12, y17)
    f = 0.1365 + combination((1.17e-4, 2.358e-5, 1.502e-6, 0.0321, 0.004324, 1e-4, 37.48, -5.843e-7), terms)
    g = [0.28 / 0.72 * y5 - y4, x3 - 1.5 * x2, 3496 * y2 / c12 - 21, 110.6 + y1 - 62212 / (y9 + x5)]
    ys = (y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17)
    for y, (low, high) in zip(ys, _G16_RANGES, strict=True):
        g += [low - y, y - high]
    return f, g, None


def g17(x: Array) -> Outputs:
    """As in the competition's code, the cost is of the power that x3, x4 and x6 imply, not of x1 and x2."""
    xp = namespace(x)
    x1, x2, x3, x4, x5, x6 = columns(x)
    mutual, own3, own4 = x3 * x4 / 131.078, 0.90798 / 131.078 * x3**2, 0.90798 / 131.078 * x4**2
    power1 = 300 - mutual * xp.cos(1.48477 - x6) + own3 * cos(1.47588)
    power2 = own4 * cos(1.47588) - mutual * xp.cos(1.48477 + x6)
    h3 = own4 * sin(1.47588) - mutual * xp.sin(1.48477 + x6) - x5
    h4 = 200 - mutual * xp.sin(1.48477 - x6) + own3 * sin(1.47588)
    price1 = 30 + xp.astype(x1 >= 300, x.dtype)
    price2 = 28 + xp.astype(x2 >= 100, x.dtype) + xp.astype(x2 >= 200, x.dtype)
    return price1 * power1 + price2 * power2, None, [power1 - x1, power2 - x2, h3, h4]


def g18(x: Array) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = columns(x)
    chords = (
        (x3, x4), (x9, 0), (x5, x6), (x1, x2 - x9), (x1 - x5, x2 - x6), (x1 - x7, x2 - x8),
        (x3 - x5, x4 - x6), (x3 - x7, x4 - x8), (x7, x8 - x9),
    )  # fmt: skip
    areas = [x2 * x3 - x1 * x4, -x3 * x9, x5 * x9, x6 * x7 - x5 * x8]
    return 0.5 * sum(areas), [a**2 + b**2 - 1 for a, b in chords] + areas, None


_G19_A = (
    (-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1),
    (2, -2, 0, -2, -9, 0, -1, -2, 2, 1),
    (0, 0, 2, 0, -2, -4, -1, -3, 3, 1),
    (1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1),
    (0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1),
)
_G19_C = (
    (30, -20, -10, 32, -10),
    (-20, 39, -6, -31, 32),
    (-10, -6, 10, -6, -10),
    (32, -31, -6, 39, -20),
    (-10, 32, -10, -20, 30),
)


def g19(x: Array) -> Outputs:
    u, v = columns(x[:, :10]), columns(x[:, 10:])
    f = combination((40, 2, 0.25, 4, 4, 1, 40, 60, -5, -1), u)
    g = []
    for own, a, c, d, e in zip(v, _G19_A, _G19_C, (4, 8, 10, 6, 2), (15, 27, 36, 18, 12), strict=True):
        linear, square = combination(c, v), d * own**2
        f = f + own * (linear + 2 * square)
        g.append(combination(a, u) - 2 * linear - 3 * square + e)
    return f, g, None


_G20_A = (0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09)
_G20_B = (44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097)
_G20_C = (123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64)
_G20_D = (31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1)


def g20(x: Array) -> Outputs:
    liquid, vapour = columns(x[:, :12]), columns(x[:, 12:])
    total = namespace(x).sum(x, axis=1)
    liquid_moles, vapour_moles = (combination([1 / b for b in _G20_B], phase) for phase in (liquid, vapour))
    shares = zip((0, 1, 2, 6, 7, 8), (0.1, 0.3, 0.4, 0.3, 0.6, 0.3), strict=True)
    h = [
        v / (b * vapour_moles) - c * u / (40 * b * liquid_moles)
        for u, v, b, c in zip(liquid, vapour, _G20_B, _G20_C, strict=True)
    ]
    volume = combination([1 / d for d in _G20_D], liquid) + 0.7302 * 530 * 14.7 / 40 * vapour_moles
    g = [(liquid[i] + vapour[i]) / (total + e) for i, e in shares]
    return combination(_G20_A * 2, liquid + vapour), g, [*h, total - 1, volume - 1.671]


def g21(x: Array) -> Outputs:
    log = namespace(x).log
    x1, x2, x3, x4, x5, x6, x7 = columns(x)
    h = [
        (300 - x4) * (25 * (x5 - x6) - x3),
        (100 - x4) * (x2 + 25 * x7 - 155.365),
        log(900 - x4) - x5,
        log(x4 + 300) - x6,
        log(700 - 2 * x4) - x7,
    ]
    return x1, [35 * (x2**0.6 + x3**0.6) - x1], h


def g22(x: Array) -> Outputs:
    log = namespace(x).log
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22 = columns(x)
    h = [
        x5 - 1e5 * x8 + 1e7,
        x6 + 1e5 * x8 - 1e5 * x9,
        x7 + 1e5 * x9 - 5e7,
        x5 + 1e5 * x10 - 3.3e7,
        x6 + 1e5 * x11 - 4.4e7,
        x7 + 1e5 * x12 - 6.6e7,
        x5 - 120 * x2 * x13,
        x6 - 80 * x3 * x14,
        x7 - 40 * x4 * x15,
        x8 - x11 + x16,
        x9 - x12 + x17,
        log(x10 - 100) - x18,
        log(300 - x8) - x19,
        log(x16) - x20,
        log(400 - x9) - x21,
        log(x17) - x22,
        x13 * (x18 - x19) - x8 - x10 + 400,
        x14 * (x20 - x21) + x8 - x9 - x11 + 400,
        x15 * (x22 - 4.60517) + x9 - x12 + 100,
    ]
    return x1, [x2**0.6 + x3**0.6 + x4**0.6 - x1], h


def g23(x: Array) -> Outputs:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = columns(x)
    g = [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]
    h = [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]
    return 6 * x1 + 16 * x2 - 9 * x5 - 15 * x8 + 10 * (x6 + x7), g, h


def g24(x: Array) -> Outputs:
    a, b = columns(x)
    return -a - b, [b - 2 * (a * (a - 2)) ** 2 - 2, b - 4 * ((a - 1) * (a - 3)) ** 2], None


def _up_to(*highs: float) -> list[tuple[float, float]]:
    return [(0, high) for high in highs]


BOUNDS: dict[Model, list[tuple[float, float]]] = {
    g01: _up_to(*[1] * 9, 100, 100, 100, 1),
    g02: [(0, 10)] * 20,
    g03: [(0, 1)] * 10,
    g04: [(78, 102), (33, 45), *[(27, 45)] * 3],
    g05: [*[(0, 1200)] * 2, *[(-0.55, 0.55)] * 2],
    g06: [(13, 100), (0, 100)],
    g07: [(-10, 10)] * 10,
    g08: [(0, 10)] * 2,
    g09: [(-10, 10)] * 7,
    g10: [(100, 10000), *[(1000, 10000)] * 2, *[(10, 1000)] * 5],
    g11: [(-1, 1)] * 2,
    g12: [(0, 10)] * 3,
    g13: [*[(-2.3, 2.3)] * 2, *[(-3.2, 3.2)] * 3],
    g14: [(0, 10)] * 10,
    g15: [(0, 10)] * 3,
    g16: [(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)],
    g17: [*_up_to(400, 1000), *[(340, 420)] * 2, (-1000, 1000), (0, 0.5236)],
    g18: [*[(-10, 10)] * 8, (0, 20)],
    g19: [(0, 10)] * 15,
    g20: [(0, 10)] * 24,
    g21: [*_up_to(1000, 40, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)],
    g22: [
        *_up_to(20000, *[1e6] * 3, *[4e7] * 3), (100, 299.99), (100, 399.99), (100.01, 300), (100, 400), (100, 600),
        *[(0, 500)] * 3, (0.01, 300), (0.01, 400), *[(-4.7, 6.25)] * 5,
    ],
    g23: [*_up_to(300, 300, 100, 200, 100, 300, 100, 200), (0.01, 0.03)],
    g24: _up_to(3, 4),
}  # fmt: skip
PROBLEMS: dict[str, Callable[..., Entry]] = {
    model.__name__: partial(entry, model.__name__, model, bounds, "CEC2006 (Liang et al. 2006)")
    for model, bounds in BOUNDS.items()
}
