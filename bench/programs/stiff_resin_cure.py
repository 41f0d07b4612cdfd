"""Radical cure of a resin, with rates spanning ten decades, by solve_ivp's BDF inside catch_warnings."""

import warnings

import numpy as np
from scipy.integrate import solve_ivp

t_obs = np.array([5, 10, 20, 40, 60, 90, 120, 180, 240, 360, 480, 600.0])


def kinetics(t, c, k):
    I, R, M, Z = c
    start = k["d"] * I
    quench = k["z"] * R * Z
    return np.array([-start, 1.2 * start - 2 * k["t"] * R**2 - quench, -k["p"] * R * M, -quench])


def conversion(logk):
    k = {name: 10.0**v for name, v in zip("dptz", logk)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sol = solve_ivp(
            lambda t, c: kinetics(t, c, k),
            [0, t_obs[-1]],
            [0.05, 0, 8.5, 0.002],
            method="BDF",
            t_eval=t_obs,
            rtol=1e-3,
            atol=[1e-6, 1e-10, 1e-4, 1e-7],
        )
    if sol.status != 0 or sol.y.shape[1] != len(t_obs):
        return None
    return 1 - sol.y[2] / 8.5


X_obs = conversion([-2.8, 3.1, 6.8, 5.5]) + np.random.default_rng(38).normal(0, 0.008, len(t_obs))


def fun(logk):
    X = conversion(logk)
    if X is None:
        return 1e3
    return float(np.linalg.norm(X - X_obs))


bounds = [(-4, -2), (2, 4), (6, 8), (4, 7)]
kwargs = dict(maxiter=60, popsize=8, seed=2)
