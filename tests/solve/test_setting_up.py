"""Setting up takes array operations: the calls that Python makes do not grow with the variables or the runs."""

import sys

import numpy as np
import pytest

from gpude import Integer, Real, Solver


def calls_of(function):
    """Of functions written in Python, which every constructor of our own objects is."""
    count = 0

    def counter(frame, event, argument):
        nonlocal count
        count += event == "call"

    sys.setprofile(counter)
    try:
        function()
    finally:
        sys.setprofile(None)
    return count


SIZED = {
    "an array": lambda n: (np.tile([-1.0, 1.0], (n, 1)), np.zeros(n)),
    "pairs": lambda n: ([(-1, 1.0)] * n, [0] * n),
    "rows": lambda n: (list(np.tile([-1.0, 1.0], (n, 1))), None),
    "pairs beside other kinds": lambda n: ([Integer(0, 3), *[[0, 1]] * n, Real(1, 2, log=True)], np.ones(n + 2)),
    "runs": lambda n: (np.tile([-1.0, 1.0], (n, 3, 1)), np.zeros((n, 2, 3))),
    "named runs": lambda n: ({"a": Real(np.ones(n), 2, log=True), "b": Integer(0, 3)}, {"a": np.ones(n), "b": 1}),
}


@pytest.mark.parametrize("form", SIZED)
def test_no_call_is_made_for_each_variable_or_run(form, tmp_path):
    def count(size):
        (bounds, x0), path = SIZED[form](size), tmp_path / str(size)

        def set_up():
            Solver(bounds, "de", x0=x0, pop_size=5, history=False).save(path)
            Solver.load(path).ask()

        return calls_of(set_up)

    count(299)  # for the imports
    assert count(5000) < count(300) + 500
