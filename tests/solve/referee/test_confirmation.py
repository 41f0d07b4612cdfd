"""A recording proposes, and the functions decide."""

import math
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import gpude
from gpude import Solver, minimize
from gpude._solve.referee import Referee
from gpude.compat import differential_evolution
from gpude_jit.graph import current
from gpude_problems.namespaces import namespace
from helpers import BOX, METHODS, SLOW_JAX, assert_same, sphere

UNIT, CENTRE = [(0, 1)] * 3, np.array([0.3, 0.6, 0.2])
QUICK = {"method": "de", "pop_size": 16, "max_evals": 400, "seed": 0}
ONE_POINT = {"vectorized": False, "jit": True, "seed": 0}
backends = pytest.mark.parametrize("backend", ["numpy", SLOW_JAX, "cupy"])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def is_recording():
    return current.get(None) is not None


def bowl(x):
    return 1 + np.sum((x - CENTRE) ** 2)


def broken(error, radius=0.01):
    """`bowl`, whose recording is off by `error` within `radius` of the minimum: 4 millionths of the unit box."""

    def function(x):
        return bowl(x) + np.where(bowl(x) < 1 + radius**2, error if is_recording() else 0, 0)

    return function


def dropping():
    return pytest.warns(UserWarning, match="was dropped")


@backends
@pytest.mark.parametrize("error", [-0.5, 0.5, np.nan], ids=["too low", "too high", "undefined"])
def test_a_recording_that_is_wrong_in_a_small_region_is_dropped(backend, error):
    with dropping():
        result = minimize(broken(error), UNIT, backend=backend, method="de", pop_size=20, max_evals=5000, **ONE_POINT)
    assert result.fun == bowl(result.x) < 1 + 1e-8 and result.nfev <= 5000
    assert result.jit.startswith("not recorded") and "dropped" in result.jit
    assert result.history["fun"].min() == result.fun and np.all(np.diff(result.history["nfev"]) >= 0)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_goes_on_after_a_drop(method):
    def negative(x):
        return -broken(-0.5, 0.02)(x)

    options = {"method": method, "pop_size": 16, "runs": 2, "maximize": True, "max_evals": 5000}
    with dropping():
        result = minimize(negative, UNIT, ineq=lambda x: x[0] - 0.9, **options, **ONE_POINT)
    assert result.fun.tolist() == [-bowl(x) for x in result.x] and result.ineq[:, 0].tolist() == list(
        result.x[:, 0] - 0.9
    )
    assert np.all(result.fun > -1.0004) and np.all(result.nfev <= 5000)


def test_huge_values_elsewhere_excuse_nothing():
    def function(x):
        return np.where(bowl(x) < 1.1, broken(-1e-6)(x), 1e20 * bowl(x))

    with dropping():
        result = minimize(function, UNIT, method="de", pop_size=20, max_evals=5000, **ONE_POINT)
    assert result.fun == function(result.x)


def test_a_target_that_only_the_recording_met_is_no_stop():
    with dropping():
        result = minimize(broken(-0.5), UNIT, target=0.9, max_evals=600, **ONE_POINT)
    assert result.status != "target" and result.fun == bowl(result.x)


def test_only_the_functions_prove_a_grids_optimum(tmp_path):
    def function(x):
        return np.sum((x - 3) ** 2) + 99 * np.all(x == 3) * is_recording()

    options = {"bounds": [gpude.Integer(0, 9)] * 3, "checkpoint": tmp_path / "run", **ONE_POINT}
    assert minimize(function, **options).x.tolist() == [3, 3, 3]
    with pytest.warns(UserWarning, match="have changed"):
        assert minimize(lambda x: function(x - 4), **options).x.tolist() == [7, 7, 7]


@pytest.mark.parametrize("method", ["auto", "jade"])
def test_a_dropped_run_resumes_as_it_would_have_gone_on(method, tmp_path):
    options = {"method": method, "pop_size": 20, "max_evals": 4000, "tol": 0, **ONE_POINT}
    with dropping():
        whole = minimize(broken(0.5), UNIT, **options)
    with dropping():
        minimize(broken(0.5), UNIT, checkpoint=tmp_path / "run", callback=lambda r: r.nfev > 3000, **options)
    assert_same(minimize(broken(0.5), UNIT, checkpoint=tmp_path / "run", **options), whole)


def test_a_penaltys_edge_does_not_excuse_a_changed_function(tmp_path):
    def cost(x, shift):
        return np.where(x[:, 0] < 0.5, 1e6, x[:, 0] + shift)

    minimize(cost, UNIT, args=0.0, checkpoint=tmp_path / "run", **QUICK | {"max_evals": 5000})
    with pytest.warns(UserWarning, match="taken again"):
        minimize(cost, UNIT, args=-1.0, checkpoint=tmp_path / "run", **QUICK | {"max_evals": 5000})


def test_a_change_in_the_seventh_digit_does_not_restart_a_resumed_run(tmp_path):
    minimize(lambda x: 9 + sphere(x), BOX, checkpoint=tmp_path / "run", **QUICK)
    with pytest.warns(UserWarning, match="changed a little"):
        result = minimize(lambda x: 9.000001 + sphere(x), BOX, checkpoint=tmp_path / "run", **QUICK)
    assert result.nfev == 400 and result.fun == 9.000001 + sphere(result.x[None])[0]


@pytest.mark.slow
def test_jax_checks_a_trace_by_its_coarsest_type_and_in_few_shapes():
    import jax.numpy as jnp

    times, shapes = jnp.linspace(0, 4, 30, dtype="float32"), set()

    def misfit(x):
        shapes.add(x.shape)
        return jnp.sum((x[:, :1] - (jnp.exp(-times * 1.3) * 2.1 + times / 3)) ** 2, axis=1)

    result = minimize(misfit, UNIT, backend="jax", runs=40, callback=lambda _: None, **QUICK)
    assert result.jit == "traced by JAX" and len(shapes) <= 8


def test_setting_up_on_the_first_call_happens_once():
    class Model:
        target, lines = None, iter([0.25])

        def cost(self, x):
            if self.target is None:
                self.target = sum(self.lines)
            return (x[0] - self.target) ** 2

    result = minimize(Model().cost, [(0, 1)], **ONE_POINT)
    assert result.jit.startswith("recorded") and result.x[0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    "step", [lambda z: 1 / (1 + math.exp(-z)), lambda z: 1 / (1 + 2.0**-z), lambda z: 1 / (1 + 1 / max(0.0, z + 700))]
)
def test_arithmetic_that_would_raise_does_not_lure_the_search(step):
    def misfit(p):
        return step(float(-p[0])) - 1e-9 * p[0]

    result = minimize(misfit, [(0, 2000)], method="de", pop_size=10, max_evals=300, **ONE_POINT)
    assert result.jit.startswith("recorded") and result.fun == misfit(result.x)


def test_a_constraint_of_several_values_may_raise_at_every_point_of_a_call():
    limit = NonlinearConstraint(lambda x: [1 / int(x[0] > 0.1), x[1]], [0, 0], [2, 1])
    with warnings.catch_warnings(action="ignore"):
        result = differential_evolution(lambda x: x[0], UNIT, constraints=limit, jit=True, rng=0, maxiter=40)
    assert 0.1 < result.fun < 0.11


@backends
def test_a_function_that_changes_behind_its_stand_in_decides(backend):
    centre = [0.0]

    def move(result):
        centre[0] = 0.5 * (result.nit > 8)

    with dropping():
        result = minimize(
            lambda x: sphere(x - centre[0]),
            BOX,
            backend=backend,
            jit=True,
            callback=move,
            **QUICK | {"max_evals": 1600},
        )
    assert result.fun == sphere(result.x[None] - 0.5)[0] < 1e-3


@pytest.mark.slow
def test_a_trace_whose_complaint_was_swallowed_is_dropped():
    def guarded(x):
        try:
            assert float(x.max()) < 9
        except Exception:
            return 1e10 + 0 * x[:, 0]
        return sphere(x)

    with dropping():
        assert minimize(guarded, BOX, backend="jax", **QUICK | {"max_evals": 1600}).fun < 1e-3


def test_a_checkpoint_never_passes_a_refuted_value_on(tmp_path):
    def interrupt(result):
        if result.nit == 60:
            raise KeyboardInterrupt

    options = {"method": "de", "pop_size": 20, "checkpoint": tmp_path / "run", "max_evals": 5000}
    with dropping(), pytest.raises(KeyboardInterrupt) as caught:
        minimize(broken(-0.5), UNIT, callback=interrupt, **options, **ONE_POINT)
    for result in (caught.value.result, Solver.load(tmp_path / "run").result()):
        assert result.fun == bowl(result.x)


def test_a_checkpoint_that_holds_refuted_values_is_put_right(tmp_path, monkeypatch):
    options = {"method": "de", "pop_size": 20, "checkpoint": tmp_path / "run", "max_evals": 2000}
    with monkeypatch.context() as unchecked:
        unchecked.setattr(Referee, "_confirm", lambda *arguments: None)
        unchecked.setattr(Referee, "_fault_nearby", lambda *arguments: None)
        assert minimize(broken(-0.5), UNIT, **options, **ONE_POINT).fun < 0.6
    with pytest.warns(UserWarning, match="have changed"):
        result = minimize(bowl, UNIT, vectorized=False, **options)
    assert result.fun == bowl(result.x) == Solver.load(tmp_path / "run").result().fun


MATRIX = np.random.default_rng(0).normal(size=(40, 5))


def exact_fit(x):
    """A recording sums the product in another order, which at the minimum changes every digit."""
    return np.sum((MATRIX @ x - MATRIX @ np.linspace(0.1, 0.8, 5)) ** 2)


@pytest.mark.parametrize("jit", [True, False])
def test_rounding_is_no_change_and_the_functions_have_the_last_digit(jit, tmp_path):
    options = {"method": "de", "vectorized": False, "seed": 0, "checkpoint": tmp_path / "run"}
    first = minimize(exact_fit, [(0, 1)] * 5, max_evals=30_000, jit=True, **options)
    assert first.jit.startswith("recorded") and first.fun == exact_fit(first.x) < 1e-28
    assert_same(Solver.load(tmp_path / "run").result(), first)
    second = minimize(exact_fit, [(0, 1)] * 5, max_evals=31_000, jit=jit, **options)
    assert second.fun == exact_fit(second.x)


@pytest.mark.parametrize("penalised", [False, True], ids=["constraints", "penalty"])
def test_a_best_point_that_rounding_puts_outside_gives_way(penalised):
    rows = np.abs(MATRIX[:3, :3]) + np.eye(3)

    def limits(x):
        return rows @ x - rows @ CENTRE

    def cost(x):
        return -np.sum(rows @ x) + (1e20 * np.any(limits(x) > 0) if penalised else 0)

    options = {"method": "de", "pop_size": 30, "runs": 12, "max_evals": 30_000, "ineq": None if penalised else limits}
    result = minimize(cost, UNIT, **options, **ONE_POINT)
    assert result.jit.startswith("recorded") and result.feasible.all()
    assert all(np.all(limits(x) <= 0) and cost(x) == fun for x, fun in zip(result.x, result.fun, strict=True))
    assert np.median(abs(result.x - CENTRE)) < 1e-12


@pytest.mark.parametrize("penalised", [False, True], ids=["constraint", "penalty"])
def test_a_load_that_meets_its_capacity_exactly_is_the_functions_to_judge(penalised):
    weights = np.random.default_rng(6).integers(1, 60, 20) / 10

    def excess(x):
        return x @ weights - round(weights.sum() / 2, 1)

    def cost(x):
        return -(x @ (weights + 0.5)) + 100 * penalised * (excess(x) > 0)

    with warnings.catch_warnings(action="ignore"):  # whether the sums differ depends on the BLAS
        result = minimize(
            cost, [gpude.Integer(0, 1)] * 20, ineq=None if penalised else excess, max_evals=3000, **ONE_POINT
        )
    assert result.fun == cost(result.x) < -30 and excess(result.x) <= 0


@pytest.mark.parametrize("error", [0, -0.5], ids=["kept", "dropped"])
def test_an_error_of_arithmetic_counts_as_nan_once_recorded(error):
    inner = broken(error)

    def function(x):
        return inner(x) + 0 * math.sqrt(x[0] - 0.299)

    with warnings.catch_warnings(action="ignore"):
        result = minimize(function, UNIT, method="de", pop_size=20, max_evals=5000, **ONE_POINT)
        adapted = differential_evolution(function, UNIT, jit=True, rng=0, tol=1e-9)
    for found in (result, adapted):
        assert found.fun == bowl(found.x) < 1 + 1e-8 and ("dropped" in found.jit) == bool(error)


def test_a_raise_still_reaches_the_caller():
    def function(x):
        if not is_recording() and bowl(x) < 1.0001:
            raise ZeroDivisionError("mine")
        return bowl(x)

    with pytest.raises(ZeroDivisionError, match="mine"):
        minimize(function, UNIT, **ONE_POINT)


@backends
@pytest.mark.parametrize(("radius", "tol"), [(0.01, 1e-6), (1e-5, 0.01)], ids=["in the generations", "in the polish"])
def test_the_scipy_adapter_drops_a_recording_too(backend, radius, tol):
    limit = NonlinearConstraint(lambda x: x[0], 0, 0.9)
    with dropping():
        result = differential_evolution(
            broken(-0.5, radius), UNIT, constraints=limit, tol=tol, rng=0, jit=True, backend=backend
        )
    assert result.fun == bowl(result.x) < 1 + 1e-9 and "dropped" in result.jit and result.population_energies.min() >= 1


def test_a_polish_that_goes_on_after_a_drop_keeps_its_whole_numbers():
    inner = broken(-0.5, 1e-5)
    with dropping():
        result = differential_evolution(
            lambda x: inner(x[:3]) + abs(x[3] - 4), [*UNIT, (2, 7)], integrality=[0, 0, 0, 1], rng=0, jit=True
        )
    assert result.x[3] == 4 and result.fun == bowl(result.x[:3]) < 1 + 1e-9


def test_checking_a_long_fit_takes_the_memory_of_calling_it():
    times = np.linspace(0, 4, 100_000)

    def peak(jit):
        tracemalloc.start()
        minimize(lambda p: np.sum((p[:, :1] * times - 1) ** 2, axis=1), UNIT, jit=jit, **QUICK | {"max_evals": 32})
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(True) < 3 * peak(False)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: ((1e3 * x[:, 0] + 0.1) * x[:, 1] - 1e3 * x[:, 2] * 0.3) ** 2,
        lambda x: x[:, 0] + namespace(x).where(x[:, 0] * 0.7 + x[:, 1] * 0.1 < 0.37, 5.0, 0.0) + abs(x[:, 1] - 0.3),
    ],
    ids=["cancellation", "step"],
)
@pytest.mark.slow
def test_rounding_at_the_optimum_is_not_a_mismatch(function, dtype):
    result = minimize(function, UNIT, backend="jax", dtype=dtype, runs=20, **QUICK | {"max_evals": 20_000})
    assert result.success.all()


def test_a_changed_function_may_resume_under_jit(tmp_path):
    options = {"checkpoint": tmp_path / "run", "jit": True, **QUICK}
    minimize(sphere, BOX, **options)
    with pytest.warns(UserWarning, match="have changed"):
        result = minimize(lambda x: sphere(x) + 1, BOX, **options | {"max_evals": 800})
    assert (
        784 < result.nfev <= 800 and result.fun == sphere(result.x[None])[0] + 1 and result.jit.startswith("recorded")
    )


def test_a_function_that_drifts_is_not_excused_as_sensitive():
    calls = []
    with dropping():
        minimize(lambda x: calls.append(1) or sphere(x) - max(5, len(calls)), BOX, jit=True, **QUICK)
