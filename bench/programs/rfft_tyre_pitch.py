"""Tread block spacing that spreads road noise, by rfft, with bins read through masks and then averaged or counted."""

import numpy as np
from numpy.fft import rfft, rfftfreq

NB, NS = 14, 512
ang = np.arange(NS) * 2 * np.pi / NS
cabin = 1 + 0.3 * np.random.default_rng(41).random(NS // 2 + 1)


def fun(gaps):
    pos = 2 * np.pi * np.cumsum(gaps) / np.sum(gaps)
    wave = np.zeros(NS)
    for p in pos:
        wave += np.exp(300 * (np.cos(ang - p) - 1))
    wave -= wave.mean()
    spec = np.abs(rfft(wave)) / NS * cabin
    order = rfftfreq(NS, 1 / NS)
    dB = 20 * np.log10(spec + 1e-9)
    heard = dB[(order >= 6) & (order <= 48)]
    loud = heard[heard > heard.max() - 6]
    rest = heard[heard <= heard.max() - 6]
    tonality = loud.mean() - (rest.mean() if len(rest) else loud.mean())
    wobble = np.sum(spec[1:4] ** 2)
    return heard.max() + 0.2 * tonality - 0.1 * len(loud) + 4e3 * wobble


bounds = [(0.7, 1.3) for _ in range(NB)]
kwargs = dict(recombination=0.9, seed=41)
