"""Maximising f is minimising -f, with the user's sign wherever a value shows."""

import numpy as np
import pytest

import gpude
from gpude import minimize
from helpers import BOX, QUICK, assert_same, at_least_one, everywhere, sphere


def peak(x):
    return 5 - sphere(x)


@everywhere
def test_it_equals_minimising_the_negative(where):
    options = {"ineq": at_least_one, "runs": 3, **QUICK, **where}
    up = minimize(peak, BOX, maximize=True, target=4.45, **options)
    down = minimize(lambda x: -peak(x), BOX, target=-4.45, **options).to_dict()
    down["fun"], down["history"]["fun"] = ((-np.array(v)).tolist() for v in (down["fun"], down["history"]["fun"]))
    if down["optima"]:
        down["optima"]["fun"] = [[f and -f for f in run] for run in down["optima"]["fun"]]
    assert up.to_dict() == down and up.best().fun == up.fun.max()
    assert f"best {up.fun.max():.10g}," in str(up)


def test_solvers_and_checkpoints_keep_the_sign(tmp_path, recwarn):
    options = {"maximize": True, "method": "de", "jit": True, **QUICK}
    minimize(peak, BOX, checkpoint=tmp_path / "run", callback=lambda r: r.nit == 5, **options)
    solver = gpude.Solver.load(tmp_path / "run")
    while not solver.done:
        solver.tell(peak(solver.ask()))
    assert_same(solver.result(), minimize(peak, BOX, checkpoint=tmp_path / "run", **options))
    assert not recwarn and solver.result().fun == pytest.approx(5, abs=1e-3)
    with pytest.raises(ValueError, match="other maximize"):
        minimize(peak, BOX, checkpoint=tmp_path / "run", **options | {"maximize": False})


def test_studies_and_plots_keep_the_sign(tmp_path):
    problem = gpude.Problem(peak, BOX, maximize=True, best_f=5)
    study = gpude.study(
        problem, {"good": "auto", "poor": gpude.DE(F=0)}, 8, max_evals=300, seed=0, checkpoint=tmp_path / "s"
    )
    good, poor = gpude.Study.load(tmp_path / "s").summary()
    assert (good["success_rate"], poor["success_rate"]) == (1, 0) and 5 > poor["best"] > poor["median"] > poor["worst"]
    assert study.compare()["mann_whitney"][0]["better"] == "good"
    assert study.plot(tmp_path / "s.svg").axes[0].collections[1].get_offsets()[:, 0].min() == 5 - poor["best"]
    result = minimize(peak, BOX, maximize=True, method="de", **QUICK)
    np.testing.assert_array_equal(result.plot(tmp_path / "r.svg").axes[0].lines[0].get_ydata(), result.history["fun"])
