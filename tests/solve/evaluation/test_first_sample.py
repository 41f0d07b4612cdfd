"""Functions that mix their rows, or are noisy."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpude
from gpude import minimize
from gpude._solve.evaluation.checks.stand_in import BATCH_POINTS
from gpude._solve.evaluation.recorded import FIRST_ROWS
from gpude_problems.namespaces import namespace
from helpers import BACKENDS, METHODS, Spy, sphere

C, MU, UNIT = np.array([3.0, 1, 2]), np.array([0.05, 0.12, 0.08]), [(0, 1)] * 3
QUICK = {"method": "de", "pop_size": 16, "max_evals": 400, "seed": 0}
ONE_POINT = {
    "penalty": (lambda x: x @ C + 1000 * (np.sum(x) - 1) ** 2, 0.99975),
    "normalised weights": (lambda w: -(w / np.sum(w)) @ MU, -0.12),
    "ridge": (lambda x: 2 * np.sum(x**2) - x @ C, -1.75),
    "ridge on a large offset": (lambda x: 1e9 + 2 * np.sum(x**2) - x @ C, 1e9 - 1.75),
}
ridge = ONE_POINT["ridge"][0]


@pytest.mark.parametrize("name", ONE_POINT)
def test_a_one_point_function_that_passes_as_vectorised(name):
    function, right = ONE_POINT[name]
    with pytest.raises(ValueError, match="pass vectorized=False"):
        minimize(function, UNIT, seed=0)
    with np.errstate(invalid="ignore"):
        assert minimize(function, UNIT, vectorized=False, seed=0, max_evals=2000).fun == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    "where",
    [{"method": m} for m in METHODS] + [{"backend": BACKENDS[b]} for b in ("strict", "jax", "cupy")],
    ids=[*METHODS, "strict", "jax", "cupy"],
)
def test_mixing_is_caught_everywhere(where):
    with pytest.raises(ValueError, match="other rows"):
        minimize(lambda x: x[..., 0] + namespace(x).sum(x), UNIT, **QUICK | where)


@pytest.mark.parametrize(
    ("problem", "options", "label"),
    [
        (gpude.Problem(sphere, UNIT, [lambda x: x[:, :2], ridge]), {}, r"ineq\[1\]"),
        (gpude.Problem(sphere, UNIT, eq=ridge), {"jit": True}, "eq"),
        (gpude.Problem.joint(lambda x: (x @ C, ridge(x), None), UNIT), {}, "the model"),
        (gpude.Problem(lambda x, d: x @ C * np.max(d), UNIT), {"data": [3.0, 1.0]}, "the objective"),
        (gpude.Problem(ridge, UNIT), {"executor": 2}, "the objective"),
        (gpude.Problem(ridge, UNIT), {"executor": 32}, "the objective"),
        (gpude.Problem(ridge, UNIT), {"x0": np.linspace([0, 0, 0], [1, 1, 1], 16)}, "the objective"),
        (gpude.Problem(ridge, UNIT), {"pop_size": 4}, "the objective"),
    ],
)
def test_mixing_is_caught_in_every_role(problem, options, label):
    with ThreadPoolExecutor(options.get("executor", 1)) as pool, pytest.raises(ValueError, match=f"^{label} gave"):
        minimize(problem, **QUICK | options | {"executor": pool if "executor" in options else None})


def test_mixing_in_a_function_that_needs_rows_is_a_warning():
    with pytest.warns(UserWarning, match="other rows") as caught:
        result = minimize(lambda x: x[:, 0] - x[:, 0].mean(), UNIT, jit=True, **QUICK)
    assert len(caught) == 1 and caught[0].filename == __file__ and "noisy" not in result.message


@pytest.mark.parametrize("options", [{}, {"jit": True}, {"backend": "jax"}, {"vectorized": False}], ids=str)
@pytest.mark.parametrize("each", ["row", "call"])
def test_noise_is_reported_counted_and_never_recorded(each, options, tmp_path):
    rng, rows = np.random.default_rng(0), []

    def noisy(x):
        if isinstance(x, np.ndarray) or type(x).__name__ == "ArrayImpl":
            rows.append(x.size // 3)
        return x @ C + 0.01 * rng.normal(size=x.shape[:-1] if each == "row" else ())

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = minimize(noisy, UNIT, checkpoint=tmp_path / "run", **QUICK, **options)
    assert "noisy" in result.message and "not recorded" in result.jit
    checked = FIRST_ROWS * ("jit" in options) + BATCH_POINTS * ("gave other values" in result.jit)
    assert result.nfev == sum(rows) - checked <= 400
    assert "noisy" in gpude.Solver.load(tmp_path / "run").result().message


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ C * (1 + len(x) * 2.2e-16),
        lambda x: (x @ C).astype(np.float32) * np.float32(1 + len(x) * 1.2e-7),
        lambda x: (x @ C + 1e6 * len(x)) - 1e6 * len(x),
    ],
)
def test_last_digits_are_neither_noise_nor_mixing(function):
    spy = Spy(function)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = minimize(spy, UNIT, **QUICK)
    assert "noisy" not in result.message and result.nfev == len(spy.points)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("dim", [1, 2, 3, 13])
def test_a_sound_model_sees_exactly_nfev_points(dim, count):
    spy = Spy(lambda x: (sphere(x), x[:, :1] - np.arange(count), None))
    assert minimize(gpude.Problem.joint(spy, [(0, 1)] * dim), **QUICK).nfev == len(spy.points) == 400


def test_a_penalty_elsewhere_hides_no_noise():
    rng, looks = np.random.default_rng(0), []

    def noisy(x):
        looks.extend(x[:, 0] < 0.5)
        return np.where(x[:, 0] < 0.5, x @ C + rng.normal(0, 0.01, len(x)), 1e20 * x[:, 0])

    x0 = np.c_[np.repeat([0.6, 0.9, 0.1], [5, 5, 5]) + np.arange(15) / 200, np.full((15, 2), 0.5)]
    assert "noisy" in minimize(noisy, UNIT, x0=x0, **QUICK).message and looks[15]


@pytest.mark.parametrize("driver", ["minimize", "Solver"])
def test_one_noisy_look_at_each_point_proves_no_optimum(driver):
    rng, bounds = np.random.default_rng(0), [gpude.Integer(0, 9)] * 2

    def noisy(x):
        return sphere(x - 3) + rng.normal(0, 2, len(x))

    solver = gpude.Solver(bounds, seed=0)
    while driver == "Solver" and not solver.done:
        solver.tell(noisy(solver.ask()))
    message = solver.result().message if solver.done else minimize(noisy, bounds, seed=0).message
    assert "noisy" in message and "optimum" not in message


@pytest.mark.parametrize("half", ["float16", "bfloat16"])
def test_a_last_place_of_half_precision_is_neither_noise_nor_mixing(half):
    import ml_dtypes

    dtype = getattr(ml_dtypes, half, np.float16)

    def by_batch_size(x):  # as a matrix product may round
        value = (1 + sphere(x)).astype(dtype)
        return np.nextafter(value, dtype(9)) if len(x) <= 3 else value

    with warnings.catch_warnings(action="error"):
        result = minimize(by_batch_size, UNIT, **QUICK)
    assert result.fun < 1.02 and "noisy" not in result.message


def test_mixing_of_data_is_caught_where_a_block_holds_a_single_run():
    with pytest.raises(ValueError, match="other rows"):
        minimize(lambda x, d: x @ C * np.max(d), UNIT, data=[3.0, 1.0, 2.0], max_rows=4, **QUICK)
