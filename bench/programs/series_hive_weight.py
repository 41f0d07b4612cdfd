"""Daily gain of a beehive on Series with a date index and NaN gaps, which align, shift and are skipped."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(42)
days = pd.date_range("2021-04-15", periods=130, freq="D")
tmax = pd.Series(19 + 7 * np.sin(np.arange(130) / 45) + rng.normal(0, 3, 130), index=days, name="tmax")
rain = pd.Series(rng.exponential(5, 130) * (rng.random(130) < 0.3), index=days)
tmax.iloc[[17, 18, 77]] = np.nan


def gain(p):
    peak, when, width, t_fly, wet, eat = p
    bloom = np.exp(-(((tmax.index.dayofyear.values - when) / width) ** 2))
    flying = ((tmax - t_fly) / 8).clip(lower=0, upper=1)
    damp = np.exp(-wet * (rain + 0.5 * rain.shift(1).fillna(0)))
    return peak * flying * damp * bloom - eat


scale = (gain([2.6, 165, 24, 14, 0.12, 0.2]) + rng.normal(0, 0.1, 130)).drop(days[40:46]).iloc[3:]
scale.iloc[60] = np.nan


def fun(p):
    model = gain(p)
    err = model - scale  # lines up on the dates
    june = err.loc["2021-06-01":"2021-06-30"].sum()
    return err.dropna().pow(2).mean() ** 0.5 + 0.1 * err.abs().max() + 0.01 * abs(june)


bounds = [(0.5, 6), (120, 220), (5, 60), (8, 22), (0, 0.5), (0, 0.8)]
kwargs = {"seed": 42}
