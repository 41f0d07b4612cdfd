"""Plots of results."""

import numpy as np
import pytest

import gpude
from helpers import BOX, sphere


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


def test_one_runs_plot_shows_its_values_or_their_gap_to_the_best_known(tmp_path):
    for known, gap in ((None, 0), (6.0, 6)):
        result = gpude.minimize(
            gpude.Problem(lambda x: sphere(x) + 7, BOX, best_f=known), max_evals=3000, tol=0, seed=0
        )
        (axes,) = result.plot(tmp_path / "plot.svg").axes
        np.testing.assert_allclose(axes.lines[0].get_ydata(), result.history["fun"] - gap)
        assert axes.get_xscale() == "log"


@pytest.mark.parametrize("maximize", [False, True])
def test_the_legend_covers_no_panel(maximize, tmp_path):
    options = {"method": "de", "runs": 5, "max_evals": 500, "seed": 0, "maximize": maximize}
    figure = gpude.minimize(sphere, BOX, ineq=lambda x: 4.9 - x[:, 0] - x[:, 1], **options).plot(tmp_path / "plot.png")
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.texts] == ["median", "middle half", "all 5 runs"]
    assert not any(axes.get_legend() or legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)
