"""The engineering suite's sparse circular antenna array."""

from __future__ import annotations

from math import pi

import numpy as np

from ..namespaces import Array, Table, namespace
from .entry import Outputs

GAP = 14.3641  # degrees: half a wavelength on a circle of radius two
GRID = 720
# One element's pattern exp(4 pi i cos p) is a Fourier series whose terms beyond this order are below rounding.
ORDER = 40
_series = np.roll(np.fft.fft(np.exp(4j * pi * np.cos(np.arange(GRID) * (2 * pi / GRID)))), ORDER)[: 2 * ORDER + 1] / 16
_REAL, _IMAGINARY = Table(_series.real), Table(_series.imag)


def circular_array(x: Array) -> Outputs:
    """Peak sidelobe level in dB, on a half-degree grid, of 16 elements: one at 0 degrees and 15 at `x`.

    Turning an element by d multiplies term m of its series by exp(-i m d). So the array's pattern is one
    inverse transform, where the direct sum takes 23,040 sines and cosines.
    """
    xp = namespace(x)
    kind = xp.complex64 if x.dtype == xp.float32 else xp.complex128
    angle = xp.concat([xp.zeros_like(x[:, :1]), x * (pi / 180)], axis=1)[:, :, None]
    turn = xp.exp(-1j * xp.astype(angle, kind))
    first = xp.exp(
        1j * xp.astype(ORDER * angle - 4 * pi * xp.cos(angle), kind)
    )  # of order -ORDER, steered to 0 degrees
    factors = xp.concat([first, xp.broadcast_to(turn, (*angle.shape[:2], 2 * ORDER))], axis=2)
    series = xp.astype(_REAL.like(x), kind) + 1j * xp.astype(_IMAGINARY.like(x), kind)
    pattern = xp.fft.ifft(series * xp.sum(xp.cumulative_prod(factors, axis=2), axis=1), n=GRID, axis=1)
    power = xp.real(pattern) ** 2 + xp.imag(pattern) ** 2
    place, change = xp.arange(GRID), xp.roll(power, -1, axis=1) - power
    start = xp.min(xp.where(change >= 0, place, GRID), axis=1, keepdims=True)
    end = xp.max(xp.where(change <= 0, place + 1, 0), axis=1, keepdims=True)
    return 10 * xp.log10(xp.max(xp.where((place >= start) & (place <= end), power, 0.0), axis=1)), None, None
