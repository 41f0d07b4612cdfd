"""Printed results, and the progress bar."""

import json

import numpy as np
import pytest

import gpude
from helpers import BOX, in_terminal, python, sphere


def test_a_result_prints_its_active_and_violated_constraints():
    text = str(gpude.minimize(sphere, BOX, ineq=lambda x: [x[:, 0] - 9, 1 - x[:, 0]], max_evals=300, seed=0))
    assert "active  ineq[1]\n" in text and "violated" not in text
    text = str(gpude.minimize(sphere, BOX, ineq=lambda x: 9 - x[:, 0], max_evals=300, runs=2, seed=0))
    assert "violated  ineq[0] = 6" in text and "2, of which 0 feasible" in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve g07 --max-evals 500", [b"33 evals", b"/s", b"violation", b"left"]),
        ("study g06 --runs 2 --max-evals 99", [b"1 of 1 cells"]),
    ],
)
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(arguments, words):
    arguments = ["-m", "gpude", *arguments.split(), "--seed", "0"]
    shown = in_terminal(*arguments)
    assert all(word in shown for word in words)
    assert python(*arguments, env={"FORCE_COLOR": "1"}).stderr == ""


@pytest.mark.parametrize("columns", [40, 80])
def test_a_result_wraps_to_the_terminal_between_numbers(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    result = gpude.minimize(sphere, [(-1e-5, -1e-6)] * 25, ineq=lambda x: 1 - x, max_evals=60, seed=0)
    text = str(result)
    assert max(map(len, text.splitlines())) <= columns and text.count("ineq[11] = 1") == 2
    np.testing.assert_allclose(json.loads(text[text.index("[") : text.index("]") + 1]), result.x, rtol=1e-7)
