"""Models of the engineering suite: machine elements, vessels and mechanisms."""

from __future__ import annotations

from itertools import pairwise
from math import pi

from ..namespaces import Array, namespace
from .entry import Outputs, columns, cube


def spring(x: Array) -> Outputs:
    wire, coil, turns = columns(x)
    g = [
        1 - cube(coil) * turns / (71785 * (wire**2) ** 2),
        coil * (4 * coil - wire) / (12566 * cube(wire) * (coil - wire)) + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
    return (turns + 2) * coil * wire**2, g, None


def pressure_vessel(x: Array) -> Outputs:
    shell, head, radius, length = columns(x)
    f = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return f, [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume, length - 240], None


def speed_reducer(x: Array) -> Outputs:
    sqrt = namespace(x).sqrt
    face, module, teeth, span1, span2, shaft1, shaft2 = columns(x)
    pitch = module * teeth
    f = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    f = f - 1.508 * face * (shaft1**2 + shaft2**2) + 7.4777 * (cube(shaft1) + cube(shaft2))
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * cube(span1 / shaft1) / (pitch * shaft1),
        1.93 * cube(span2 / shaft2) / (pitch * shaft2),
        sqrt((745 * span1 / pitch) ** 2 + 16.9e6) / (110 * cube(shaft1)),
        sqrt((745 * span2 / pitch) ** 2 + 157.5e6) / (85 * cube(shaft2)),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * shaft1 + 1.9) / span1,
        (1.1 * shaft2 + 1.9) / span2,
    ]
    return f + 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2), [ratio - 1 for ratio in ratios], None


def thrust_bearing(x: Array) -> Outputs:
    xp = namespace(x)
    outer, recess, viscosity, flow = columns(x)
    heating = 2 * (10 ** ((10.04 - xp.log10(xp.log10(8.122e6 * viscosity + 0.8))) / 3.55) - 560)
    friction = 9336 * 0.0307 * 0.5 * flow * heating
    ring, spread = outer**2 - recess**2, xp.log(outer / recess)
    film = (2 * pi * 750 / 60) ** 2 * (2 * pi * viscosity / friction) * ring * (outer**2 + recess**2) / 4
    pressure = 6 * viscosity * flow * spread / (pi * cube(film))
    load = pi / 2 * pressure * ring / spread
    exit_loss = 0.0307 / (386.4 * pressure) * (flow / (2 * pi * outer * film)) ** 2
    g = [101000 - load, pressure - 1000, heating - 50, 0.001 - film, recess - outer, exit_loss - 0.001]
    return (flow * pressure / 0.7 + friction) / 12, [*g, load / (pi * ring) - 5000], None


def step_cone_pulley(x: Array) -> Outputs:
    xp = namespace(x)
    *diameters, width = columns(x / 1000)
    area, belts, tensions, powers = 0.0, [], [], []
    for diameter, speed in zip(diameters, (750, 450, 250, 150), strict=True):
        ratio = speed / 350
        tension = xp.exp(0.35 * (pi - 2 * xp.asin((ratio - 1) * diameter / 6)))
        area = area + pi / 4 * diameter**2 * (1 + ratio**2)
        belts.append(pi / 2 * diameter * (1 + ratio) + ((ratio - 1) * diameter) ** 2 / 12 + 6)
        tensions.append(2 - tension)
        powers.append(0.75 * 745.6998 - 1.75e6 * 0.008 * width * (1 - 1 / tension) * pi * diameter * speed / 60)
    return 7200 * width * area, tensions + powers, [belts[0] - belt for belt in belts[1:]]


def rolling_bearing(x: Array) -> Outputs:
    xp = namespace(x)
    pitch, ball, count, inner, outer, k_min, k_max, wall, mobility, width = columns(x)
    ratio, quarter = ball / pitch, (70 - 2 * ball) / 4
    u, v, w = 35 - 3 * quarter, 80 - quarter - ball, 45 + quarter
    assembly = 2 * pi - 2 * xp.acos((u**2 + v**2 - w**2) / (2 * u * v))
    k = 1.04 * ((1 - ratio) / (1 + ratio)) ** 1.72 * (inner * (2 * outer - 1) / (outer * (2 * inner - 1))) ** 0.41
    factor = 37.91 * (1 + k ** (10 / 3)) ** -0.3 * ratio**0.3 * (1 - ratio) ** 1.39 / (1 + ratio) ** (1 / 3)
    factor = factor * (2 * inner / (2 * inner - 1)) ** 0.41
    g = [
        count - 1 - assembly / (2 * xp.asin(ratio)),
        70 * k_min - 2 * ball,
        2 * ball - 70 * k_max,
        ball - 30 * width,
        125 - pitch,
        pitch - 250 * (0.5 + mobility),
        wall * ball - 0.5 * (160 - pitch - ball),
        0.515 - inner,
        0.515 - outer,
    ]
    return -factor * count ** (2 / 3) * xp.where(ball <= 25.4, ball**1.8, 3.647 * ball**1.4), g, None


# Usable share of the cone height, at height / thickness = 1.4, 1.5, ..., 2.8
_USABLE = (1, 0.85, 0.77, 0.71, 0.66, 0.63, 0.60, 0.58, 0.56, 0.55, 0.53, 0.52, 0.51, 0.51, 0.50)


def belleville_spring(x: Array) -> Outputs:
    xp = namespace(x)
    thickness, height, inner, outer = columns(x)
    ratio, stroke = outer / inner, 0.2
    log = xp.log(ratio)
    c = 6 / (pi * log)
    alpha, beta, gamma = c * ((ratio - 1) / ratio) ** 2, c * ((ratio - 1) / log - 1), c * (ratio - 1) / 2
    stiffness = 4 * 30e6 * stroke / ((1 - 0.3**2) * alpha * outer**2)
    position, usable = 10 * height / thickness - 14, xp.ones_like(height)
    for knot, (left, right) in enumerate(pairwise(_USABLE)):
        part = position - knot
        usable = usable + (right - left) * xp.where(part < 0, 0.0, xp.where(part > 1, 1.0, part))
    g = [
        stiffness * (beta * (height - stroke / 2) + gamma * thickness) - 200000,
        5400 - stiffness * thickness * ((height - stroke / 2) * (height - stroke) + thickness**2),
        stroke - usable * height,
        height + thickness - 2,
        outer - 12.01,
        inner - outer,
        height / (outer - inner) - 0.3,
    ]
    return 0.07075 * pi * (outer**2 - inner**2) * thickness, g, None


def gear_train(x: Array) -> Outputs:
    a, b, c, d = columns(x)
    return (1 / 6.931 - a * b / (c * d)) ** 2, None, None


def clutch_brake(x: Array) -> Outputs:
    inner, outer, thickness, force, faces = columns(x)
    omega, ring = pi * 250 / 30, outer**2 - inner**2
    pressure, radius = force / (pi * ring), 2 / 3 * (cube(outer) - cube(inner)) / ring / 1000
    torque, speed = 0.5 * force * faces * radius, omega * radius
    time = 55 * omega / (torque + 3)
    g = [20 + inner - outer, (faces + 1) * (thickness + 0.5) - 30, pressure - 1, pressure * speed - 10]
    return 7.8e-6 * pi * ring * thickness * (faces + 1), [*g, speed - 10, time - 15, 60 - torque, -time], None


def robot_gripper(x: Array) -> Outputs:
    xp = namespace(x)
    a, b, c, offset, jaw, length, delta = columns(x)
    reach, rise = length[:, None] - xp.arange(1001, dtype=x.dtype) / 10, offset[:, None]  # (n, stroke)
    square, difference = reach**2 + rise**2, (a**2 - b**2)[:, None]
    chord, tilt = xp.sqrt(square), xp.atan2(rise, reach)
    alpha = xp.acos((square + difference) / (2 * a[:, None] * chord)) + tilt
    beta = xp.acos((square - difference) / (2 * b[:, None] * chord)) - tilt
    force = (50 * b / c)[:, None] * xp.sin(alpha + beta) / xp.cos(alpha)
    opened, closed = (2 * (offset + jaw + c * xp.sin(beta[:, end] + delta)) for end in (0, -1))
    linkage = [
        length**2 + offset**2 - (a + b) ** 2,
        b**2 - (a - offset) ** 2 - (length - 100) ** 2,
        100 - length,
    ]
    g = [closed - 50, -closed, 100 - opened, opened - 150, *linkage]
    return xp.max(force, axis=1) - xp.min(force, axis=1), g, None
