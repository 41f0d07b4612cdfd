"""The engineering design suite: each problem's model, bounds and source."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from ..variables import Choice, Integer, Ordered, Real
from . import antenna, cec2006, structures
from . import machine_parts as parts
from .entry import Entry, Model, entry

_WELD = [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)]
_SEGMENT = [Choice([2.4, 2.6, 2.8, 3.1]), Choice([45, 50, 55, 60])]

_TABLE: dict[str, tuple[Model, list[Any], str]] = {
    "three_bar_truss": (structures.three_bar_truss, [(0, 1)] * 2, "Nowacki 1973; Ao & Chi 2010"),
    "spring": (parts.spring, [(0.05, 2), (0.25, 1.3), (2, 15)], "Belegundu 1982; Ao & Chi 2010"),
    "pressure_vessel": (
        parts.pressure_vessel,
        [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2,
        "Sandgren 1990; Ao & Chi 2010",
    ),
    "pressure_vessel_discrete": (
        parts.pressure_vessel,
        [Real(0.0625, 6.1875, step=0.0625)] * 2 + [Real(10, 200)] * 2,
        "Sandgren 1990",
    ),
    "welded_beam": (structures.welded_beam, _WELD, "Ragsdell & Phillips 1976; Ao & Chi 2010"),
    "welded_beam_coello": (partial(structures.welded_beam, coello=True), _WELD, "Coello 2000"),
    "speed_reducer": (
        parts.speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), Integer(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        "Golinski 1973; Ao & Chi 2010",
    ),
    "himmelblau": (
        partial(cec2006.g04, coupling=0.00026),
        cec2006.BOUNDS[cec2006.g04],
        "Himmelblau 1972; Ao & Chi 2010",
    ),
    "thrust_bearing": (
        parts.thrust_bearing,
        [(1, 16), (1, 16), (1e-6, 16e-6), (1, 16)],
        "Siddall 1982; Rao et al. 2011",
    ),
    "step_cone_pulley": (parts.step_cone_pulley, [(0, 60)] * 2 + [(0, 90)] * 3, "Rao 2009"),
    "rolling_bearing": (
        parts.rolling_bearing,
        [
            (125, 150),
            (10.5, 31.5),
            Integer(4, 50),
            *[(0.515, 0.6)] * 2,
            (0.4, 0.5),
            (0.6, 0.7),
            (0.3, 0.4),
            (0.02, 0.1),
            (0.6, 0.85),
        ],
        "Gupta, Tiwari & Nair 2007",
    ),
    "belleville_spring": (
        parts.belleville_spring,
        [(0.01, 6), (0.05, 0.5), (5, 15), (5, 15)],
        "Siddall 1982; Coello 2000",
    ),
    "gear_train": (parts.gear_train, [Integer(12, 60)] * 4, "Sandgren 1990"),
    "ten_bar_truss": (structures.ten_bar_truss, [(0.1, 35)] * 10, "Venkayya 1971; Schmit & Farshi 1974"),
    "ten_bar_truss_frequency": (structures.ten_bar_truss_frequency, [(0.645e-4, 50e-4)] * 10, "Ho-Huu et al. 2016"),
    "clutch_brake": (
        parts.clutch_brake,
        [Integer(60, 80), Integer(90, 110), Real(1, 3, step=0.5), Real(600, 1000, step=10), Integer(2, 9)],
        "Osyczka 2002; Deb & Srinivasan 2006",
    ),
    "robot_gripper": (
        parts.robot_gripper,
        [(10, 150), (10, 150), (100, 200), (0, 50), (10, 150), (100, 300), (1, 3.14)],
        "Osyczka et al. 1999",
    ),
    "stepped_cantilever": (
        structures.stepped_cantilever,
        [Integer(1, 5), Integer(30, 65), *_SEGMENT * 2, *[(1, 5), (30, 65)] * 2],
        "Thanedar & Vanderplaats 1995",
    ),
    "car_side_impact": (
        structures.car_side_impact,
        [*[(0.5, 1.5)] * 7, *[Choice([0.192, 0.345])] * 2, *[(-30, 30)] * 2],
        "Gu et al. 2001; Gandomi et al. 2011",
    ),
    "circular_array": (
        antenna.circular_array,
        [Ordered(15, antenna.GAP, 345.6359, gap=antenna.GAP)],
        "Zhao et al. 2011",
    ),
}
PROBLEMS: dict[str, Callable[..., Entry]] = {name: partial(entry, name, *row) for name, row in _TABLE.items()}
