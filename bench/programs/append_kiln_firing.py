"""Kiln wall and ware temperatures, appended to a dict of lists for 1,800 steps, with parameters in a dict."""

import numpy as np

DEFAULTS = {"C_wall": 52e3, "C_ware": 14e3, "UA": 3.1, "h_in": 22.0, "eps": 0.5, "lag": 180.0, "T_room": 18.0, "dt": 20}
FREE = ["C_wall", "UA", "h_in", "eps", "lag"]
watts = [min(3600, 500 + 3.1 * k) if k < 1300 else 0 for k in range(1800)]


def fire(cfg):
    log = {"hours": [], "wall": [], "ware": [], "probe": []}
    wall = ware = probe = cfg["T_room"]
    for k, P in enumerate(watts):
        glow = cfg["eps"] * 5.67e-8 * 0.3 * ((wall + 273.15) ** 4 - (ware + 273.15) ** 4)
        q = cfg["h_in"] * (wall - ware) + glow
        wall = wall + cfg["dt"] * (P - q - cfg["UA"] * (wall - cfg["T_room"])) / cfg["C_wall"]
        ware = ware + cfg["dt"] * q / cfg["C_ware"]
        probe += (0.6 * wall + 0.4 * ware - probe) * cfg["dt"] / cfg.get("lag", 60)
        log["hours"].append(k * cfg["dt"] / 3600)
        log["wall"].append(wall)
        log["ware"].append(ware)
        log["probe"].append(float(probe))
    return {key: np.array(val) for key, val in log.items()}


np.random.seed(31)
chart = fire(DEFAULTS)["probe"][::15] + np.random.randn(120) * 2.5


def fun(x):
    cfg = DEFAULTS.copy()
    cfg.update(dict(zip(FREE, x)))
    out = fire(cfg)
    d = out["probe"][::15] - chart
    # cone = out['ware'].max()
    return np.sqrt((d**2).mean()) + 0.01 * abs(max(out["ware"]) - 790)


limits = dict(C_wall=(3e4, 9e4), UA=(2.5, 6), h_in=(5, 60), eps=(0.1, 0.9), lag=(40, 600))
bounds = [limits[k] for k in FREE]
kwargs = dict(seed=1, tol=1e-4)
