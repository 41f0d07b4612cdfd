"""Irrigation main sizes, with a fixed point for friction and a tangent iteration for the flow, each to a tolerance."""

from math import log10, pi, sqrt

import numpy as np

legs = np.random.default_rng(35).uniform(80, 260, 4).round()
NU = 1.0e-6
ROUGH = 2e-5
LIFT = 14.0


def friction(Re, D):
    if Re < 2300:
        return 64 / Re
    f, old = 0.02, 1
    while abs(f - old) > 1e-9:
        old = f
        f = (-2 * log10(ROUGH / (3.7 * D) + 2.51 / (Re * sqrt(f)))) ** -2
    return f


def surplus(Q, diam, H0):
    h = H0 - 2.2e4 * Q**2 - LIFT
    for L, D in zip(legs, diam):
        u = 4 * Q / (pi * D * D)
        h -= friction(u * D / NU, D) * L / D * u * u / 19.62
    return h


def fun(x):
    diam = [mm / 1000 for mm in x[:-1]]
    H0 = x[-1]
    Q = 0.01
    it = 0
    while True:
        r = surplus(Q, diam, H0)
        step = r / ((surplus(Q * 1.0001, diam, H0) - r) / (Q * 0.0001))
        Q = max(Q - step, 1e-5)
        it += 1
        if abs(step) < 1e-10 or it >= 40:
            break
    pipe = sum(900 * D**1.6 * L for D, L in zip(diam, legs))
    return pipe + 9.81 * Q * H0 / 0.7 * 2100 + 4e8 * min(0, Q - 0.014) ** 2


bounds = [(50, 200)] * 4 + [(20, 70)]
kwargs = {}
