"""Two lake oscillations with their amplitudes and drift solved by lstsq, under np.errstate."""

import numpy as np

rng = np.random.default_rng(37)
t_min = np.sort(rng.uniform(0, 600, 180))
level = (
    7 * np.exp(-t_min / 400) * np.sin(2 * np.pi * t_min / 73 + 1)
    + 3 * np.exp(-t_min / 150) * np.cos(2 * np.pi * t_min / 35.5)
    + t_min / 200
    + 41
)
sig = rng.uniform(0.2, 0.6, 180)
level = level + rng.normal(0, sig)


def columns(p, t):
    cols = [np.ones(len(t)), t / t.max()]
    for period, fade in zip(p[::2], p[1::2]):
        env = np.exp(-t / fade)
        cols += [env * np.sin(2 * np.pi / period * t), env * np.cos(2 * np.pi / period * t)]
    return np.vstack(cols).T


def fun(p, t, y, sig):
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        A = columns(p, t)
        try:
            sol = np.linalg.lstsq(A / sig[:, None], y / sig, rcond=None)
        except np.linalg.LinAlgError:
            return np.inf
        amp, rank = sol[0], sol[2]
        if rank < A.shape[1]:
            return 1e12
        chi2 = (((A.dot(amp) - y) / sig) ** 2).sum()
    return len(y) * np.log(chi2 / len(y))


bounds = [(45, 120), (20, 2000), (15, 50), (20, 2000)]
kwargs = dict(args=(t_min, level, sig), popsize=25, tol=1e-8)
