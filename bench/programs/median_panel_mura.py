"""Evens out a tiled display with np.kron, scored by nanmean, percentile and a median of 576 values."""

import numpy as np

rs = np.random.RandomState(34)
yy, xx = np.mgrid[-1:1:24j, -1:1:24j]
photo = 180 * np.kron(rs.uniform(0.85, 1.15, (3, 3)), np.ones((8, 8))) * (1 - 0.12 * (xx**2 + yy**2)) + rs.normal(
    0, 1.5, (24, 24)
)
photo[rs.rand(24, 24) < 0.03] = np.nan  # dead pixels


def corrected(v, img):
    gains = np.insert(v[:8], 4, 1.0).reshape(3, 3)  # centre tile stays at 1
    out = img.copy()
    out *= np.kron(gains, np.ones((8, 8)))
    out /= 1 - v[8] * (xx**2 + yy**2)
    return out


def fun(v, img):
    im = corrected(v, img)
    level = np.nanmean(im)
    flat = np.nan_to_num(im, nan=level).ravel()
    mad = np.median(np.abs(flat - np.median(flat)))
    lo, hi = np.percentile(flat, [2, 98])
    stripes = np.nanstd(np.nanmean(im, axis=0))
    return 100 * (1.4826 * mad + 0.25 * (hi - lo) + stripes) / level


bounds = [(0.7, 1.4)] * 8 + [(0, 0.3)]
kwargs = {"args": (photo,), "tol": 1e-3}
