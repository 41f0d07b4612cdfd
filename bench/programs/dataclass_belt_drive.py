"""V-belt drive as a dataclass made in the objective, with math calls, asserts and a ValueError that is caught."""

import math
from dataclasses import dataclass, field

import numpy as np

duty = [(float(kw), float(rpm)) for kw, rpm in np.random.default_rng(32).uniform((2, 900), (7, 1500), (6, 2))]


@dataclass
class Drive:
    d: float
    D: float
    centres: float
    mu: float = 0.42
    wrap: float = field(init=False)

    def __post_init__(self):
        assert self.D > self.d, "driven pulley must be the larger"
        if self.centres < 0.55 * (self.d + self.D):
            raise ValueError(f"pulleys touch at {self.centres:.3f} m")
        self.wrap = math.pi - 2 * math.asin((self.D - self.d) / (2 * self.centres))

    @property
    def length(self):
        return (
            2 * math.sqrt(self.centres**2 - (self.D - self.d) ** 2 / 4)
            + self.wrap * self.d / 2
            + (math.tau - self.wrap) * self.D / 2
        )

    def shaft_load(self, kw, rpm):
        v = math.pi * self.d * rpm / 60
        grip = math.exp(self.mu * self.wrap)
        slack = 1000 * kw / v / (grip - 1) + 0.11 * math.pow(v, 2)
        tight = slack + 1000 * kw / v
        return math.hypot(tight - slack * math.cos(self.wrap), slack * math.sin(self.wrap))


def fun(x):
    try:
        drv = Drive(*x)
    except AssertionError:
        return 2e5
    except ValueError:
        return 1e5
    worst = max(drv.shaft_load(*case) for case in duty)
    return worst / 100 + 6 * drv.length + 400 * math.log(drv.D / drv.d / 2.4) ** 2


bounds = [(0.06, 0.25), (0.15, 0.6), (0.2, 1.2)]
kwargs = {"popsize": 20, "seed": 0}
