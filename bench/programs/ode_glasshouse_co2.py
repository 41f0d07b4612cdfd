"""Glasshouse carbon dioxide by odeint, whose right-hand side switches on t and reads np.interp of the sunlight."""

import numpy as np
from scipy import integrate

r = np.random.default_rng(39)
t_log = np.arange(0, 24.1, 1.0)
sun = np.maximum(0, 620 * np.sin(np.pi * (t_log - 5.5) / 14)) * r.uniform(0.7, 1, t_log.size)
T_OUT = np.linspace(0, 24, 49)


def rhs(y, t, p):
    leak, vent, uptake, dose, tau = p
    light = np.interp(t, t_log, sun)
    if t < 6 or t >= 19:
        feed, ach = 0, leak
    elif t < 11:
        feed, ach = dose, leak
    else:
        feed = 0.3 * dose
        ach = leak + vent
    dy = np.zeros(2)
    dy[0] = feed + 25 - ach * (y[0] - 415) - uptake * light / (light + 250) * y[0] / (y[0] + 300)
    dy[1] = (y[0] - y[1]) / tau  # sensor
    return dy


def simulate(p):
    return integrate.odeint(rhs, [520, 520], T_OUT, args=(p,), hmax=0.5, rtol=1e-5, atol=1e-3).T[1]


ppm = simulate([0.25, 1.4, 310, 280, 0.3]) + r.normal(0, 8, 49)


def fun(p):
    e = simulate(list(p)) - ppm
    return np.sum(np.abs(e[1:])) / len(e)


bounds = [(0.05, 1), (0, 5), (50, 600), (50, 600), (0.05, 1.5)]
kwargs = {"seed": 4, "mutation": 0.7}
