import doctest
import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

from gpude.compat import differential_evolution
from gpude.compat._arguments import _STRATEGIES
from helpers import python

BOUNDS = [(0, 2)] * 2
pytestmark = pytest.mark.filterwarnings("ignore:differential.evolution", "ignore:constraint . looks linear")


@pytest.mark.slow
def test_scipys_own_examples_give_answers_at_least_as_good():
    scope, compared = {}, 0
    for example in doctest.DocTestParser().get_examples(optimize.differential_evolution.__doc__):
        if "result.x, result.fun" in example.source:
            _, documented = eval(example.want, {"array": np.array, "np": np})
            assert scope["result"].success and scope["result"].fun <= documented
            compared += 1
        else:
            exec(example.source, scope)
            scope["differential_evolution"] = seeded
    assert compared >= 5


def seeded(*args, **options):
    return differential_evolution(*args, **{"rng": 0, **options})


def test_the_signature_is_scipys():
    ours, theirs = (inspect.signature(f).parameters for f in (differential_evolution, optimize.differential_evolution))
    assert [name for name in ours if name in theirs] == list(theirs) and set(ours) - set(theirs) <= {
        "seed",
        "backend",
        "jit",
    }
    assert all(ours[name].default == theirs[name].default for name in theirs)


@pytest.mark.parametrize("strategy", _STRATEGIES)
def test_strategies(strategy):
    result = seeded(lambda x, c: np.sum((x - c) ** 2), BOUNDS, (0.7,), strategy, atol=1e-10, polish=False)
    assert result.success and result.x == pytest.approx([0.7, 0.7], abs=1e-4)


@pytest.mark.parametrize("init", ["latinhypercube", "sobol", "halton", "random", np.linspace([-1, 1, 0], [3, 1, 2], 7)])
def test_sizes_and_counts_match_scipy(init):
    options = {"init": init, "popsize": 5, "maxiter": 3, "tol": 0, "polish": False, "rng": 0}
    ours, theirs = (
        solve(rosen, [(0, 2), (1, 1), (0, 2)], **options)
        for solve in (differential_evolution, optimize.differential_evolution)
    )
    assert set(ours) == set(theirs) and isinstance(ours, optimize.OptimizeResult)
    assert [ours[key] for key in ("nfev", "nit", "success", "message")] == [
        theirs[key] for key in ("nfev", "nit", "success", "message")
    ]
    assert ours.population.shape == theirs.population.shape
    np.testing.assert_array_equal(ours.population_energies, rosen(ours.population.T))


@pytest.mark.parametrize("vectorized", [False, True])
def test_constraints_of_every_kind(vectorized):
    limits = [
        NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, 0, 1),
        LinearConstraint([[1, -1]], 0.3, 0.3),
        Bounds(0.1, 2),
    ]
    result = seeded(
        lambda x: -x[0] - x[1], Bounds([0, 0], [2, 2]), constraints=limits, vectorized=vectorized, maxiter=100
    )
    assert (
        result.fun == pytest.approx(-np.sqrt(2 - 0.09), abs=1e-7) and result.maxcv <= 1e-8 and len(result.constr) == 3
    )


def test_the_objective_is_not_called_where_constraints_fail():
    def fussy(x):
        assert x[0] >= 1
        return x @ x

    assert seeded(fussy, BOUNDS, constraints=LinearConstraint([1, 0], 1, np.inf), polish=False).fun < 1.05
    hopeless = seeded(rosen, BOUNDS, constraints=LinearConstraint([1, 0], 5, np.inf), maxiter=20)
    assert not hopeless.success and "MAXCV" in hopeless.message


def test_integrality_and_x0():
    result = seeded(lambda x: (x[0] - 1.4) ** 2 + (x[1] - 1.4) ** 2, [(-0.5, 3.7)] * 2, integrality=[True, False])
    assert result.x[0] == 1 and result.x[1] == pytest.approx(1.4)
    assert seeded(rosen, BOUNDS, x0=[1, 1], maxiter=0).fun == 0
    for x0, text in (([1, 3], "outside"), ([1], "wrong length")):
        with pytest.raises(ValueError, match=text):
            seeded(rosen, BOUNDS, x0=x0)


def test_both_callback_styles_stop_and_still_polish(capsys):
    def modern(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.nit == 2:
            raise StopIteration

    for callback, nit in ((modern, 2), (lambda x, convergence: convergence > 0 and x.shape == (2,), 1)):
        result = seeded(rosen, BOUNDS, callback=callback, disp=True)
        assert (result.nit, result.success) == (nit, False) and result.fun < 1e-8
    assert "differential_evolution step 2: f(x)=" in capsys.readouterr().out


def test_seeds_workers_and_backends_agree():
    options = {"maxiter": 5, "polish": False}
    expected = seeded(rosen, BOUNDS, **options).x
    for other in (
        {"rng": None, "seed": 0},
        {"rng": np.random.default_rng(0)},
        {"workers": map},
        {"vectorized": True},
    ):
        np.testing.assert_array_equal(seeded(rosen, BOUNDS, **options, **other).x, expected)
    assert (
        len({differential_evolution(rosen, BOUNDS, seed=np.random.RandomState(1), **options).fun for _ in range(2)})
        == 1
    )


@pytest.mark.cupy
def test_the_gpu_backend_agrees():
    options = {"maxiter": 5, "polish": False}
    expected = seeded(rosen, BOUNDS, **options).x
    np.testing.assert_array_equal(seeded(rosen, BOUNDS, backend="cupy", **options).x, expected)
    on_device = seeded(
        lambda x: 100.0 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, BOUNDS, vectorized=True, backend="cupy", **options
    )
    np.testing.assert_allclose(on_device.x, expected)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"strategy": lambda *_, rng: [0.0]}, "strategy must have signature"),
        ({"polish": lambda *_, **__: [0.0]}, "OptimizeResult"),
        ({"strategy": "best1"}, "best1bin"),
        ({"workers": 2}, "top level"),
        ({"constraints": {"type": "eq"}}, "NonlinearConstraint"),
    ],
)
def test_what_it_cannot_honour_is_a_clear_error(options, text):
    with pytest.raises((ValueError, TypeError, NotImplementedError), match=text):
        seeded(lambda x: 0.0, BOUNDS, **options)


@pytest.mark.slow
def test_scipys_own_suite():
    done = python(Path(__file__).with_name("scipy_suite.py"))
    assert done.returncode == 0 and int(done.stdout.splitlines()[-1].split()[0]) >= 30, done.stdout + done.stderr


def test_the_global_seed_repeats_a_run():
    found = []
    for seed in (1, 1, 2):
        np.random.seed(seed)
        found.append(differential_evolution(rosen, BOUNDS, maxiter=3, polish=False).fun)
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(
    ("options", "right"),
    [
        ({"bounds": pd.DataFrame({"lo": [0, 0, 0], "hi": [2, 3, 4]})}, 0),
        ({"bounds": [("0", "3")] * 2}, 0),
        ({"bounds": [(3, 2), (0, 3)], "polish": False}, 1),
        ({"constraints": NonlinearConstraint(lambda x: x[0] >= 2, 1, 1), "polish": False}, 1),
        ({"constraints": np.array([LinearConstraint([1, 0], 2, 9)]), "polish": False}, 1),
        ({"recombination": 1.5, "integrality": []}, 0),
    ],
)
def test_it_takes_what_scipy_takes(options, right):
    for solve in (differential_evolution, optimize.differential_evolution):
        result = solve(lambda x: np.sum((x - 1) ** 2), **{"bounds": [(-5, 5)] * 2, "rng": 0, **options})
        assert result.fun == pytest.approx(right, abs=0.02)


@pytest.mark.parametrize(
    ("func", "options", "before"),
    [
        (lambda x: x, {}, ValueError),
        (lambda x: np.sum(x), {"vectorized": True}, ValueError),
        (rosen, {"workers": lambda f, x: [1.0]}, ValueError),
        (rosen, {"bounds": [(0, None)]}, ValueError),
        (rosen, {"bounds": [(0, 1j)]}, TypeError),
    ],
)
def test_errors_are_catchable_as_scipys_and_as_our_own(func, options, before):
    caught = []
    for solve in (differential_evolution, optimize.differential_evolution):
        with pytest.raises(Exception) as error:
            solve(func, **{"bounds": BOUNDS, **options})
        caught.append(error.value)
    assert isinstance(caught[0], before) and isinstance(caught[0], type(caught[1]))


@pytest.mark.parametrize(("fun", "warns"), [(lambda x: 2 * x[0] - x[1], True), (lambda x: x[0] ** 1.001, False)])
def test_a_linear_constraint_in_disguise_gets_a_warning(fun, warns, recwarn):
    seeded(rosen, BOUNDS, constraints=NonlinearConstraint(fun, -9, 0.5), maxiter=3)
    assert ["looks linear" in str(warning.message) for warning in recwarn] == [True] * warns


@pytest.mark.parametrize(("seeding", "kind"), [("rng", np.random.Generator), ("seed", np.random.RandomState)])
def test_a_callable_strategy(seeding, kind):
    def cost(x):
        assert x[0] in (-3, -2, -1, 0, 1, 2) and 0 <= x[1] <= 2
        return (x[0] + 2.2) ** 2 + (x[1] - 1.9) ** 2

    def best_1(candidate, population, rng=None):
        assert isinstance(rng, kind) and cost(population[0]) == min(map(cost, population))
        a, b = population[rng.choice(len(population), 2, replace=False)]
        return np.where(rng.uniform(size=2) < 0.8, population[0] + 0.8 * (a - b), population[candidate])

    options = {"strategy": best_1, "integrality": [1, 0], "polish": False, "tol": 1e-6, seeding: 0}
    np.testing.assert_allclose(differential_evolution(cost, [(-3, 2), (0, 2)], **options).x, [-2, 1.9], atol=1e-3)


def test_an_exception_keeps_the_best_so_far():
    values = []

    def fragile(x):
        values.append(rosen(x) + 0 * (1 / (100 - len(values))))
        return values[-1]

    with pytest.raises(ZeroDivisionError) as caught:
        seeded(fragile, BOUNDS)
    assert caught.value.result.fun == min(values[:90]) and not caught.value.result.success


def shifted(x, centre):
    return np.sum((x.T - centre).T ** 2, axis=0) + 1


@pytest.mark.filterwarnings("ignore:differential_evolution")
@pytest.mark.parametrize("backend", ["numpy", pytest.param("jax", marks=pytest.mark.slow), "cupy"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_jit_records_the_functions_and_keeps_the_search(vectorized, backend):
    limits = [NonlinearConstraint(lambda x: [x[0] * x[1], x[2]], [1, -1], np.inf), LinearConstraint([1, 1, 1], ub=4)]
    options = {"args": (np.array([0.5, 0.2, 1.0]),), "constraints": limits, "integrality": [0, 0, 1], "rng": 0}
    options |= {"vectorized": vectorized, "polish": False, "popsize": 8}
    plain = differential_evolution(shifted, [(-3, 3)] * 3, **options)
    jitted = differential_evolution(shifted, [(-3, 3)] * 3, jit=True, backend=backend, **options)
    assert jitted.jit.startswith("recorded") and "jit" not in plain
    assert (jitted.nit, jitted.message) == (plain.nit, plain.message) and jitted.success
    np.testing.assert_allclose(jitted.population, plain.population, 1e-9)
    assert jitted.nfev >= plain.nfev


def test_jit_serves_callbacks_and_the_polish():
    seen = []
    result = differential_evolution(
        rosen, [(-2, 2)] * 4, jit=True, maxiter=30, rng=0, callback=lambda x, _: seen.append(x)
    )
    assert result.jit.startswith("recorded") and len(seen) == result.nit == 30
    assert result.fun == pytest.approx(rosen(result.x), abs=1e-20) and result.fun < 1e-9 < rosen(seen[-1])


def test_with_jit_a_value_at_an_infeasible_point_still_does_not_count():
    options = {"constraints": NonlinearConstraint(lambda x: x[0] ** 3, 0.999, np.inf), "rng": 0, "polish": False}
    plain, jitted = (
        differential_evolution(lambda x: np.sqrt(x[0] - 0.99), [(-9, 1)], jit=jit, **options) for jit in (False, True)
    )
    assert jitted.jit.startswith("recorded") and plain.success and (jitted.x, jitted.nit) == (plain.x, plain.nit)


@pytest.mark.filterwarnings("ignore:differential_evolution")
@pytest.mark.parametrize(
    ("func", "options", "reason"),
    [
        (lambda x: float(str(x[0])), {}, "test_compat.py, line"),
        (lambda x: float(str(x[0])), {"workers": lambda call, points: map(call, points)}, "test_compat.py, line"),
        (rosen, {"strategy": lambda k, population, rng: population[k] * rng.random()}, "callable strategy"),
    ],
)
def test_what_jit_cannot_record_runs_as_without_it(func, options, reason):
    plain, jitted = (
        differential_evolution(func, [(-1, 1)] * 2, rng=0, maxiter=9, jit=jit, **options) for jit in (0, 1)
    )
    assert reason in jitted.jit and (jitted.fun, jitted.nfev) == (plain.fun, plain.nfev)


def test_a_generator_that_is_copied_to_workers_is_warned_of():
    """In a process of its own, since this one may have JAX's threads, which do not survive a fork."""
    call = "differential_evolution(np.random.default_rng(0).normal, [(-1, 1)], workers=2, maxiter=1, polish=False)"
    done = python("-c", f"import numpy as np; from gpude.compat import differential_evolution; {call}")
    assert done.returncode == 0 and "random generator" in done.stderr
