"""Inspection plan for a growing crack: the number of blocks depends on x, and the loop breaks at the critical depth."""

import numpy as np

gen = np.random.default_rng(36)
ranges_MPa = gen.weibull(2.2, 400) * 62 + 15


def life(thick, a0, n_blocks):
    a = a0
    failed_at = None
    for b in range(n_blocks):
        dS = ranges_MPa[b % len(ranges_MPa)] * 12 / thick
        dK = 1.12 * dS * np.sqrt(np.pi * a * 1e-3)
        before = a
        if dK > 2.0:
            a += 4000 * 1.1e-8 * dK**3
        if a >= 0.6 * thick:
            failed_at = b + (0.6 * thick - before) / (a - before)
            break
    return a, failed_at


def fun(x):
    thick, years, detect = x
    n = int(np.ceil(years * 52))
    a, failed_at = life(thick, detect, n)
    cost = 35 * thick + 900 / years / detect**0.5
    if failed_at is not None:
        cost += 5000 * (2 - failed_at / n)
    else:
        cost += 300 * (a / thick) ** 2
    return cost


bounds = [(6, 25), (0.5, 15), (0.3, 3)]
kwargs = dict(strategy="rand1bin", seed=12)
