"""A result's fields, history and forms."""

import json
import pickle

import numpy as np

import gpude
from helpers import BOX, assert_same, sphere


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
