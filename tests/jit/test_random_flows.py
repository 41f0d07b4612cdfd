"""The fuzzer of branches, loops and errors: random functions against Python itself, beneath the solve's own check."""

import numpy as np
import pytest

from gpude_jit import Mark, Unrecordable, record
from helpers import played
from random_flows import BOUND, WIDTH, flow


def recorded_values(made, engine):
    """(points, outputs and a mark)"""
    function, x = made.function(), made.points
    recording = record(lambda ready, x, data: ready(function)(x), [x[0]], False, (-BOUND, BOUND))
    found = played(recording, x, engine)
    return found.T[:, : WIDTH + 1] if recording.has_marks else np.column_stack([found.T, np.zeros(len(x))])


def disagreement(made, engine):
    expected, found = made.expected(), recorded_values(made, engine)
    is_seen = found[:, -1] < Mark.UNSEEN
    if not is_seen.all() and engine == "tape":
        raise Unrecordable("it leaves out an arm that a point takes")
    tolerance = 1e-9 if engine == "jax" else 0  # XLA contracts products and sums
    for point, output in np.argwhere(~np.isclose(found, expected, tolerance, tolerance, True) & is_seen[:, None]):
        return f"output {output}: {found[point, output]} for {expected[point, output]} at {made.points[point]!r}"
    return None


def share_recorded(seeds, engine="tape", is_long=False):
    """Of the functions that come to an end at some point."""
    recorded = []
    for seed in seeds:
        made = flow(seed, is_long)
        try:
            fault = disagreement(made, engine)
        except Unrecordable:
            recorded += [False] * (not np.isnan(made.expected()[:, 0]).all())
            continue
        assert fault is None, f"seed {seed}, {fault}\n{made.text}"
        recorded.append(True)
    return np.mean(recorded)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


THOUSANDS = [slow(range(first, first + 1000)) for first in range(0, 5000, 1000)]


@pytest.mark.parametrize("seeds", [range(60), *THOUSANDS], ids=str)
def test_on_the_tape(seeds):
    assert share_recorded(seeds) >= 0.9


@pytest.mark.parametrize(
    ("engine", "seeds"),
    [
        ("native", range(2)),
        slow("tape", range(100)),
        slow("native", range(2, 25)),
        slow("jax", range(25)),
        ("cupy", range(12)),
    ],
    ids=str,
)
def test_long_functions(engine, seeds):
    assert share_recorded(seeds, engine, is_long=True) >= 0.8
