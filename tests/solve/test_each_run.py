"""Bounds and starting points that differ by run."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize

import gpude
from gpude import Choice, Integer, Ordered, Permutation, Real, Solver, minimize
from gpude._solve.evaluation.checks.probes import Probes
from gpude._solve.evaluation.route import AsWritten
from gpude._solve.referee import substitutes
from helpers import BACKENDS, METHODS, NAMED_METHODS, SLOW_JAX, assert_same, sphere

RUNS = 5
LOW = np.random.default_rng(0).uniform(0, 1, (RUNS, 3)) + 10.0 * np.arange(1, RUNS + 1)[:, None]  # no boxes overlap
HIGH = LOW + np.random.default_rng(1).uniform(0.5, 2, (RUNS, 3))
BOXES, MIDDLES = np.stack([LOW, HIGH], axis=-1), (LOW + HIGH) / 2
CENTRES = LOW + np.array([0.25, -1, 5])
OPTIONS = {"pop_size": 16, "max_evals": 500, "seed": 3}


def bowl(x, centre):
    return sphere(x[:, :3] - centre)


def mixed(run=slice(None)):
    low, high = LOW[run].T, HIGH[run].T
    return [(low[0], high[0]), Real(low[1], high[1], log=True), (5, high[2]), Integer(0, 3), Ordered(2, 0, 1)]


def assert_runs_equal(batch, plain_call, runs=range(RUNS)):
    for run in runs:
        plain = plain_call(run, runs=range(run, run + 1))
        for name in ("x", "fun", "nfev", "status"):
            assert getattr(batch, name)[run : run + 1].tolist() == getattr(plain, name).tolist(), (run, name)


@pytest.mark.parametrize(
    "bounds",
    [
        BOXES,
        BOXES.tolist(),
        list(BOXES),
        list(zip(LOW.T, HIGH.T, strict=True)),
        [Real(*ends) for ends in zip(LOW.T.tolist(), HIGH.T, strict=True)],
        dict(zip("abc", zip(LOW.T, HIGH.T, strict=True), strict=True)),
        optimize.Bounds(LOW, HIGH),
    ],
)
def test_each_runs_bounds_as_people_write_them(bounds):
    problem = pickle.loads(pickle.dumps(gpude.Problem(sphere, bounds)))
    assert (problem.lower.tolist(), problem.upper.tolist(), problem.dim) == (LOW.tolist(), HIGH.tolist(), 3)


def test_two_runs_and_arrays_of_one_entry():
    assert gpude.Problem(sphere, list(zip(LOW[:2].T, HIGH[:2].T, strict=True))).lower.tolist() == LOW[:2].tolist()
    assert gpude.Problem(sphere, list(zip(LOW[:1].T, HIGH[:1].T, strict=True))).lower.tolist() == LOW[0].tolist()
    assert minimize(sphere, BOXES[:1], **OPTIONS).x.shape == (1, 3)


def test_the_nearest_point_of_each_box_is_found():
    result = minimize(bowl, BOXES, data=CENTRES, seed=0)
    np.testing.assert_allclose(result.x, np.clip(CENTRES, LOW, HIGH), atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_equals_the_plain_call(method):
    x0, options = np.c_[MIDDLES, np.tile([1, 0.2, 0.7], (RUNS, 1))], {"method": method, **OPTIONS}
    batch = minimize(bowl, mixed(), x0=x0[:, None], data=CENTRES, **options)
    assert_runs_equal(
        batch, lambda i, **runs: minimize(bowl, mixed(i), x0=x0[i], data=CENTRES[i : i + 1], **options, **runs), [0, 3]
    )


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("backend", ["numpy", "strict", SLOW_JAX, "cupy"])
def test_a_run_equals_the_plain_call_on_every_backend(backend, dtype, jit):
    options = {"method": "de", "backend": BACKENDS[backend], "dtype": dtype, "jit": jit, **OPTIONS}
    bounds = (lambda run: mixed(run)[:4]) if dtype == "float64" else BOXES.__getitem__
    x0 = np.c_[MIDDLES, np.ones((RUNS, int(dtype == "float64")))]
    batch = minimize(sphere, bounds(slice(None)), x0=x0[:, None], **options)
    assert batch.jit.startswith(("recorded", "traced")) == jit or backend == "strict"
    assert_runs_equal(batch, lambda i, **runs: minimize(sphere, bounds(i), x0=x0[i], **options, **runs), [3])


def test_solves_that_differ_only_in_their_bounds_share_no_compiled_constants():
    for shift in (0, 100):
        bounds = [Real(LOW[:, 0] + shift, HIGH[:, 0] + shift), Integer(0, 3)]
        result = minimize(sphere, bounds, method="de", pop_size=30, max_evals=9000, seed=0, jit=True)
        np.testing.assert_allclose(result.x[:, 0], LOW[:, 0] + shift)


@pytest.mark.parametrize("method", NAMED_METHODS)
def test_a_variable_may_be_fixed_in_only_some_runs(method):
    boxes, options = BOXES.copy(), {"method": method, **OPTIONS}
    boxes[1, 0] = boxes[1, 0, 1]
    batch = minimize(sphere, boxes, **options)
    assert batch.x[1, 0] == HIGH[1, 0]
    assert_runs_equal(batch, lambda i, **runs: minimize(sphere, boxes[i], **options, **runs), [0, 1])


@pytest.mark.parametrize("others", [[Integer(-3, 9)], []], ids=["and an integer", "alone"])
def test_a_grid_is_listed_with_each_runs_fixed_value(others):
    batch = minimize(sphere, [(LOW[:, 0], LOW[:, 0]), *others], runs=RUNS, seed=0)
    assert batch.x.tolist() == [[low, *[0] * len(others)] for low in LOW[:, 0]]
    assert_runs_equal(batch, lambda i, **runs: minimize(sphere, [(LOW[i, 0],) * 2, *others], seed=0, **runs), [2])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_checks_stay_within_each_runs_box(dtype, monkeypatch):
    """The recording is compared, reviewed and confirmed; then the function changes, so it is shaken and dropped."""
    original, seen, offset = AsWritten.own_values, [], np.zeros(1)

    def own_values(route, x, runs):
        seen.append(np.all((x[..., :3] >= LOW[runs, None]) & (x[..., :3] <= HIGH[runs, None])))
        return original(route, x, runs)

    def change(result):
        offset[0] = result.nit.max() > 40

    monkeypatch.setattr(AsWritten, "own_values", own_values)
    bounds = [*mixed()[:2], (LOW[:, 2], HIGH[:, 2]), Integer(0, 3)]
    x0 = np.c_[MIDDLES, np.ones(RUNS)][:, None]
    options = {"x0": x0, "method": "de", "jit": True, "dtype": dtype, **OPTIONS, "max_evals": 2000, "callback": change}
    for function, data in (
        (lambda x, c: bowl(x, c) + offset[0], CENTRES),
        (lambda x: sphere(x) + 99 * offset[0], None),
    ):
        offset[0] = 0
        with pytest.warns(UserWarning, match="dropped"):
            result = minimize(function, bounds, data=data, **options)
        assert np.all((result.x[:, :3] >= LOW) & (result.x[:, :3] <= HIGH))
    assert len(seen) > 20 and all(seen)


def test_substitutes_stay_within_each_runs_box():
    runs = np.array([4, 1, 1])
    probes, x = Probes(gpude.Problem(sphere, BOXES)._space, "float64").of(runs), HIGH[runs] - [0, 1e-6, 0]

    def own(points, _):  # its constraint is met only far outside
        return np.stack([points[..., 0], 1e3 - points[..., 1]], axis=-1)

    for points in (substitutes.beside(probes, x), substitutes.inward(probes, own, x, runs, own(x, runs), 1, 0)):
        assert np.all((points >= LOW[runs, None]) & (points <= HIGH[runs, None])) and np.any(points != x[:, None])


def test_each_run_starts_from_its_own_points_alone():
    x0 = np.stack([MIDDLES, LOW], axis=1)
    first = Solver([(0, 99)] * 3, x0=x0, **OPTIONS).ask().reshape(RUNS, -1, 3)
    np.testing.assert_array_equal(first[:, :2], x0)
    assert not np.isin(first[:, 2:], x0).any()


def test_a_solver_equals_minimize():
    solver = Solver(BOXES, x0=MIDDLES[:, None], **OPTIONS)
    while not solver.done:
        solver.tell(sphere(solver.ask()))
    assert_same(solver.result(), minimize(sphere, BOXES, x0=MIDDLES[:, None], **OPTIONS))


def test_a_named_start_has_an_entry_a_run():
    bounds = {"a": (0, 9), "metal": Choice(["zinc", "tin"]), "flag": Choice([1, True, None]), "order": Permutation(2)}
    x0 = {"a": [1, 2, 3], "metal": np.array(["tin", "zinc", "tin"]), "flag": [True, 1, None], "order": [1, 0]}
    asked = Solver(bounds, x0=[x0, x0 | {"a": 7, "order": [[0, 1], [1, 0], [0, 1]]}], **OPTIONS).ask()
    first = {name: column.reshape(3, 16, -1)[:, :2].tolist() for name, column in asked.items()}
    assert first["a"] == [[[1], [7]], [[2], [7]], [[3], [7]]]
    assert [run[0] for run in first["metal"]] == [["tin"], ["zinc"], ["tin"]]
    assert repr([run[0][0] for run in first["flag"]]) == "[True, 1, None]"
    assert first["order"] == [[[1, 0], [0, 1]], [[1, 0], [1, 0]], [[1, 0], [0, 1]]]

    problem = gpude.Problem(lambda v: v["a"], bounds)
    result = minimize(problem, runs=3, **OPTIONS)
    assert problem.evaluate(result.named)[0].tolist() == result.fun.tolist()
    assert np.all(minimize(problem, x0=result.named, pop_size=12, max_evals=12).fun <= result.fun)


def test_as_many_shared_points_as_instances_get_a_warning():
    wide = [(0, 99)] * 3
    with pytest.warns(UserWarning, match=r"\(5, 1, 3\), as x0\[:, None\]") as caught:
        shared = minimize(bowl, wide, x0=MIDDLES, data=CENTRES, **OPTIONS)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert_same(minimize(bowl, wide, x0=np.broadcast_to(MIDDLES, (5, 5, 3)), data=CENTRES, **OPTIONS), shared)
        minimize(bowl, wide, x0=MIDDLES[:4], data=CENTRES, **OPTIONS)
        minimize(bowl, wide, x0=MIDDLES[:1], data=CENTRES[:1], **OPTIONS)
        minimize(sphere, wide, x0=MIDDLES, runs=RUNS, **OPTIONS)


MANY = np.linspace(1, 2, 900)


@pytest.mark.parametrize(
    ("bounds", "options", "text"),
    [
        (BOXES, {"runs": 4}, r"5 runs, but runs is for 4.*\(4, 3, 2\)"),
        (BOXES, {"data": MANY}, r"5 runs, but data is for 900.*\(900,\)"),
        (BOXES, {"x0": MIDDLES[:4, None]}, r"4 runs, but bounds is for 5.*\(5, k, 3\)"),
        (BOXES[0], {"x0": MIDDLES[None], "data": CENTRES}, r"1 runs, but data is for 5.*\(5, k, 3\)"),
        (BOXES[0], {"x0": np.zeros((900, 3, 1))}, r"\(900, 3, 1\).*\(runs, k, 3\)"),
        (BOXES[0], {"x0": [MANY.tolist(), [1]]}, r"must be numbers.*\(runs, k, 3\)"),
        (BOXES, {"x0": MIDDLES}, r"in run 0, which is outside.*\(5, k, 3\)"),
        (BOXES, {"x0": MIDDLES[[0, 1, 2, 2, 4], None]}, rf"variable 0 .* in run 3, .*\({LOW[3, 0]}, "),
        ([(0, 3)], {"x0": MANY[:, None], "pop_size": 9}, r"900 points.*\(runs, k, 1\)"),
        ({"a": (0, 3), "b": (0, 3)}, {"x0": {"a": MANY, "b": [1, 2]}}, "2 and of 900"),
        ({"a": (0, 3)}, {"x0": {"a": np.ones((900, 2))}}, r"\(900, 2\) for 'a'.*\(runs,\)"),
        (BOXES.transpose(0, 2, 1), {}, r"\(5, 2, 3\).*\(runs, D, 2\)"),
        ((LOW, HIGH), {}, r"np.stack\(\[low, high\]"),
        ([LOW[:, :2], HIGH[:, :2]], {}, r"np.stack\(\[low, high\].*two runs' bounds"),
        ((LOW.tolist(), HIGH.tolist()), {}, r"np.stack\(\[low, high\]"),
        (BOXES[:, :2].tolist(), {}, r"could be 5 runs of 2 variables.*np.array"),
        ([(0, MANY), (0, MANY[:7])], {}, r"variable 1 .*7 entries.*\(900,\)"),
        ([Permutation(2), (MANY, 1.5)], {}, r"variable 2 .* in run 450: .*above high"),
        ({"rate": Real(MANY - 1, 9, log=True)}, {}, "'rate' in run 0: log=True needs"),
        ([(0, np.r_[MANY, np.nan])], {}, "in run 900: high must be a number"),
        ([(0, np.ma.masked_greater(MANY, 1.5))], {}, "high must be a number"),
        ([(0, MANY > 0)], {}, "high must be a number"),
        ([(0, LOW)], {}, r"high has shape \(5, 3\)"),
        ([(0, 1), MANY], {}, r"\(900,\) is not a pair"),
        ([(0, 1), MANY.tolist()], {}, "is not a pair"),
        ([Integer(0, MANY)], {}, "only a pair, or a Real without a step"),
        ([Real(0, MANY, step=0.5)], {}, "only a pair, or a Real without a step"),
        ([(0, MANY * 1e39)], {"dtype": "float32"}, "variable 0 .*float64"),
    ],
)
def test_a_mistake_gets_a_short_error(bounds, options, text):
    with pytest.raises((TypeError, ValueError), match=text) as caught:
        minimize(sphere, bounds, **options)
    assert len(str(caught.value)) < 300


def test_studies_and_scipys_interface_refuse_them():
    with pytest.raises(ValueError, match="bounds for each run"):
        gpude.study(gpude.Problem(sphere, BOXES), "de", runs=RUNS)
    with pytest.raises(ValueError, match=r"use gpude\.minimize"):
        gpude.compat.differential_evolution(sum, BOXES)


def test_a_vector_of_lows_and_one_of_highs_is_not_silently_many_runs():
    with pytest.warns(UserWarning, match="3 separate runs of 1 variable"):
        minimize(sphere, [(LOW[0], HIGH[0])], **OPTIONS)
    with warnings.catch_warnings(action="error"):
        assert minimize(sphere, [(LOW[0], HIGH[0])], runs=3, **OPTIONS).x.shape == (3, 1)


def test_starts_in_a_table_are_read_by_their_labels():
    pd = pytest.importorskip("pandas")
    for x0 in (pd.Series({"b": 1.0, "a": 2.0}), pd.DataFrame({"b": [1.0], "a": [2.0]})):
        options = OPTIONS | {"x0": x0, "max_evals": 16}
        assert minimize(lambda v: abs(v["a"] - 2) + abs(v["b"] - 1), {"a": (0, 3), "b": (0, 3)}, **options).fun == 0
