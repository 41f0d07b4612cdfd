"""In-run of a ski jump on a grid whose end is a variable, with trapezoid and cumulative_trapezoid imported inside."""

import numpy as np

g = 9.81
snow = np.random.RandomState(33).uniform(0.02, 0.06, 5)  # friction, one per snow type
N = 241


def fun(x):
    import scipy.integrate as si
    from scipy.integrate import cumulative_trapezoid

    s = np.linspace(0, x[0], N)
    steep, lip = np.radians(x[1]), np.radians(x[2])
    slope = lip + (steep - lip) * 0.5 * (1 - np.tanh((s - x[3] * x[0]) / x[4]))
    drop = cumulative_trapezoid(np.sin(slope), s, initial=0)
    bend = np.gradient(slope, s[1] - s[0])
    earthworks = si.trapezoid((drop[-1] - drop) * np.cos(slope), s)
    J = 0
    for mu in snow:
        v2 = 2 * g * (drop - mu * cumulative_trapezoid(np.cos(slope), x=s, initial=0)) + 1.0
        v = np.sqrt(np.clip(v2, 1e-3, None))
        run_time = si.trapezoid(1 / v, dx=x[0] / (N - 1))
        gees = np.max(v2 * np.abs(bend)) / g
        J += (v[-1] - 24) ** 2 + 0.05 * run_time + 30 * max(gees - 0.7, 0) ** 2
    return J / len(snow) + 1e-3 * earthworks


bounds = [(50, 120), (25, 40), (8, 13), (0.5, 0.9), (3, 25)]
kwargs = dict(maxiter=300, seed=5)
