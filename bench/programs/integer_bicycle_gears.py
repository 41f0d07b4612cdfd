"""Chainrings and sprockets chosen with round, int, sorted, set and min with a key, under integrality."""

import numpy as np

wanted = sorted(np.random.default_rng(40).lognormal(0.65, 0.4, 12).tolist())
WHEELS = [2.096, 2.136, 2.155, 2.288]


def fun(x):
    rings = [int(round(v)) for v in x[:2]]
    cogs = sorted(int(v) for v in x[2:8])
    wheel = WHEELS[min(int(x[8]), len(WHEELS) - 1)]
    gears = []
    for ring in rings:
        for n, cog in enumerate(cogs):
            gears.append({"ratio": ring / cog * wheel / 2.1, "skew": abs(n - 2.5), "cog": cog})
    score = 3.0 * (len(cogs) - len(set(cogs)))
    for w in wanted:
        best = min(gears, key=lambda g: abs(g["ratio"] - w))
        score += 10 * abs(best["ratio"] / w - 1) + 0.02 * best["skew"]
    ladder = sorted(gears, key=lambda g: g["ratio"], reverse=True)
    jumps = [a["ratio"] / b["ratio"] for a, b in zip(ladder, ladder[1:])]
    score += 4 * round(max(jumps) - 1, 3)
    return score + 0.004 * (sum(rings) + sum(cogs))


bounds = [(26, 40), (42, 54)] + [(11, 36)] * 6 + [(0, 4)]
kwargs = dict(integrality=[True] * 8 + [False], seed=8, polish=False)
