"""What people look at: printed results, plots and the progress bar."""

import json
import pickle

import numpy as np
import pytest

import gpude
from helpers import BOX, assert_same, in_terminal, python, sphere


def test_a_result_prints_its_active_and_violated_constraints():
    text = str(gpude.minimize(sphere, BOX, ineq=lambda x: [x[:, 0] - 9, 1 - x[:, 0]], max_evals=300, seed=0))
    assert "active  ineq[1]\n" in text and "violated" not in text
    text = str(gpude.minimize(sphere, BOX, ineq=lambda x: 9 - x[:, 0], max_evals=300, runs=2, seed=0))
    assert "violated  ineq[0] = 6" in text and "2, of which 0 feasible" in text


def test_results_are_strict_json_and_pickle():
    result = gpude.minimize(lambda x: x[:, 0] * np.nan, BOX, max_evals=50, runs=2)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fun"] == [None, None]
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_best_prefers_feasible_runs():
    result = gpude.minimize(
        lambda x, d: sphere(x) - 9 * d, BOX, ineq=lambda x, d: d + 0 * x[:, 0], data=[1.0, 0, -1], max_evals=200
    )
    assert result.best().run == 1 and result.best().x.shape == (3,)


def test_history_follows_the_run():
    result = gpude.minimize(gpude.problems.get("g06"), method="de", max_evals=3000, seed=0)
    history = result.history
    assert history["nfev"].tolist() == list(range(50, 3001, 50)) and history["fun"][-1] == result.fun
    assert np.all(np.diff(history["violation"]) <= 0) and history["feasible_share"][[0, -1]].tolist() == [0, 1]
    assert (
        gpude.minimize(sphere, BOX, max_evals=50, history=False).history
        == gpude.minimize(sphere, BOX, max_evals=50, runs=300).history
        == {}
    )


def test_the_convergence_plot_shows_the_median(tmp_path):
    result = gpude.minimize(sphere, BOX, method="de", runs=5, max_evals=500, seed=0)
    figure = result.plot(tmp_path / "plot.png")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), np.median(result.history["fun"], axis=0))
    assert (tmp_path / "plot.png").read_bytes()[1:4] == b"PNG"
    assert len(gpude.minimize(lambda x: x[:, 0] * np.nan, BOX, max_evals=8).plot(tmp_path / "empty.svg").axes) == 1
    with pytest.raises(ValueError, match=r"\.png"):
        result.plot(tmp_path / "plot.txt")
    with pytest.raises(ValueError, match="history=True"):
        gpude.minimize(sphere, BOX, max_evals=50, history=False).plot()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve g07 --max-evals 500", [b"40 evals", b"/s", b"violation", b"left"]),
        ("study g06 --runs 2 --max-evals 99", [b"1 of 1 cells"]),
    ],
)
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(arguments, words):
    arguments = ["-m", "gpude", *arguments.split(), "--seed", "0"]
    shown = in_terminal(*arguments)
    assert all(word in shown for word in words)
    assert python(*arguments, env={"FORCE_COLOR": "1"}).stderr == ""


def test_one_runs_plot_shows_its_values_or_their_gap_to_the_best_known(tmp_path):
    for known, gap in ((None, 0), (6.0, 6)):
        result = gpude.minimize(
            gpude.Problem(lambda x: sphere(x) + 7, BOX, best_f=known), max_evals=3000, tol=0, seed=0
        )
        (axes,) = result.plot(tmp_path / "plot.svg").axes
        np.testing.assert_allclose(axes.lines[0].get_ydata(), result.history["fun"] - gap)
        assert axes.get_xscale() == "log"


@pytest.mark.parametrize("columns", [40, 80])
def test_a_result_wraps_to_the_terminal_between_numbers(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    result = gpude.minimize(sphere, [(-1e-5, -1e-6)] * 25, ineq=lambda x: 1 - x, max_evals=60, seed=0)
    text = str(result)
    assert max(map(len, text.splitlines())) <= columns and text.count("ineq[11] = 1") == 2
    np.testing.assert_allclose(json.loads(text[text.index("[") : text.index("]") + 1]), result.x, rtol=1e-7)
