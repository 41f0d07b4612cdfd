"""Impedance spectrum of a coated electrode, fitted in complex numbers."""

import numpy as np

rng = np.random.default_rng(12)
omega = 2 * np.pi * np.geomspace(0.05, 1e5, 60)


def impedance(logs, power):
    series, transfer, layer, diffusion = 10**logs
    faradaic = transfer + diffusion * (1 - 1j) / np.sqrt(omega)
    return series + 1 / (1 / faradaic + layer * (1j * omega) ** power)


spectrum = impedance(np.array([1.2, 2.4, -4.6, 1.7]), 0.86) * (
    1 + rng.normal(0, 0.01, 60) + 1j * rng.normal(0, 0.01, 60)
)


def fun(theta):
    miss = impedance(theta[:4], theta[4]) - spectrum
    return np.sum((miss.real**2 + miss.imag**2) / np.abs(spectrum) ** 2)


bounds = [(0, 3), (1, 5), (-7, -2), (0, 4), (0.5, 1)]
kwargs = {}
