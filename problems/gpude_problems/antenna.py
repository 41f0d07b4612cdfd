"""The engineering suite's sparse circular antenna array."""

from __future__ import annotations

from math import pi

from .entry import Outputs, columns
from .support import Array, namespace

GAP = 14.3641  # degrees: half a wavelength on a circle of radius two


def circular_array(x: Array) -> Outputs:
    """Peak sidelobe level in dB, on a half-degree grid, of 16 elements: one at 0 degrees and 15 at `x`."""
    xp = namespace(x)
    # Opposite directions have opposite path differences, so half of the circle gives every cosine and sine.
    half = xp.arange(360, dtype=x.dtype) * (pi / 360)
    along, across = 4 * pi * xp.cos(half), 4 * pi * xp.sin(half)
    cc = cs = sc = ss = xp.zeros_like(x[:, :1])
    for angle in [xp.zeros_like(x[:, 0]), *columns(x * (pi / 180))]:
        cosine, sine = xp.cos(angle)[:, None], xp.sin(angle)[:, None]
        path = cosine * along + sine * across  # (n, 360)
        path_cos, path_sin = xp.cos(path), xp.sin(path)
        steer_cos, steer_sin = xp.cos(4 * pi * cosine), xp.sin(4 * pi * cosine)
        cc, cs = cc + path_cos * steer_cos, cs + path_cos * steer_sin
        sc, ss = sc + path_sin * steer_cos, ss + path_sin * steer_sin
    front, back = (cc + ss) ** 2 + (sc - cs) ** 2, (cc - ss) ** 2 + (sc + cs) ** 2
    power = xp.concat([front, back, front[:, :1]], axis=1) / 256  # (n, 721)
    place, change = xp.arange(721), power[:, 1:] - power[:, :-1]
    first = xp.min(xp.where(change >= 0, place[:-1], 720), axis=1, keepdims=True)
    last = xp.max(xp.where(change <= 0, place[1:], 0), axis=1, keepdims=True)
    return 10 * xp.log10(xp.max(xp.where((place >= first) & (place <= last), power, 0.0), axis=1)), None, None
