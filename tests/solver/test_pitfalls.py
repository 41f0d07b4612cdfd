"""What goes wrong for users of other libraries, kind by kind."""

import math
import os
import random
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import gpude
from gpude import minimize
from gpude_problems.support import namespace
from helpers import BACKENDS, BOX, METHODS, Spy, assert_same, at_least_one, sphere

every_method = pytest.mark.parametrize("method", METHODS)
# Every method on NumPy, and every other backend on one: the conformance test covers the rest of the grid.
everywhere = pytest.mark.parametrize(
    "where",
    [{"method": m} for m in METHODS] + [{"method": "de", "backend": BACKENDS[b]} for b in ("strict", "jax", "cupy")],
    ids=[*METHODS, "strict", "jax", "cupy"],
)
every_backend = pytest.mark.parametrize("backend", BACKENDS.values(), ids=BACKENDS)
QUICK = {"pop_size": 16, "max_evals": 1000, "seed": 0}


@everywhere
def test_undefined_regions_rank_last(where):
    def holed(x):
        xp = namespace(x)
        return xp.where(
            x[:, 0] < 0.5, math.nan, xp.where(x[:, 1] < 0, -math.inf, xp.where(x[:, 2] > 0.5, math.inf, sphere(x)))
        )

    def limit(x):
        return namespace(x).where(x[:, 1] < 0.25, math.nan, x[:, 1] - 9)

    result = minimize(holed, BOX, ineq=limit, **QUICK, **where)
    assert result.success and result.x[0] >= 0.5 and result.x[1] >= 0.25 and result.fun < 0.7


@everywhere
def test_nothing_finite_stops_early(where):
    result = minimize(lambda x: x[:, 0] * math.nan, BOX, pop_size=1000, max_evals=1_000_000, seed=0, **where)
    assert (result.status, result.success, result.feasible) == ("no_finite_value", False, False)
    assert result.nfev <= 16_000 and "finite" in result.message and math.isnan(result.fun)
    assert minimize(lambda x: x[:, 0] * math.nan, BOX, max_evals=60).status == "no_finite_value"


@everywhere
def test_nothing_feasible_gives_the_least_violation_and_names_it(where):
    result = minimize(
        sphere, BOX, ineq=lambda x: [x[:, 0] - 9, 4 - x[:, 0]], eq=lambda x: x[:, 1] + 2, **QUICK, **where
    )
    assert not result.success and result.violation == pytest.approx(2, abs=0.1)
    assert "ineq[1]" in result.message and " eq[0]" in result.message and "ineq[0]" not in result.message


@pytest.mark.parametrize("change", [lambda f: f + 1000, lambda f: f * 1e-9], ids=["shifted", "scaled"])
@pytest.mark.parametrize("options", [{}, {"method": "de", "tol": 1e-8}], ids=["auto", "de"])
def test_stopping_ignores_shift_and_scale(change, options):
    result = minimize(lambda x: change(optimize.rosen(x.T)), [(-5, 5)] * 2, seed=0, **options)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_an_equality_with_default_settings():
    def solve(**options):
        return minimize(sphere, [(-5, 5)] * 2, eq=lambda x: x[:, 0] + x[:, 1] - 1, seed=0, **options)

    result, tight = solve(), solve(eq_tol=1e-9, max_evals=300)
    assert result.success and result.fun == pytest.approx((1 - 1e-4) ** 2 / 2, abs=1e-8)
    assert tight.success and tight.fun == pytest.approx(0.5, abs=1e-8)


@everywhere
def test_fixed_variables_and_the_box_hold_at_a_corner(where):
    spy = Spy(lambda x: x[:, 0] - x[:, 2])
    result = minimize(spy, [(0.1, 0.7), (0.3, 0.3), (-0.7, 1e-3)], jit=False, **QUICK, **where)
    assert np.all(spy.points[:, 1] == 0.3) and np.all(
        (spy.points >= [0.1, 0.3, -0.7]) & (spy.points <= [0.7, 0.3, 1e-3])
    )
    assert result.fun < 0.11


@every_method
def test_all_variables_fixed(method):
    assert minimize(sphere, [(2, 2), (1, 1)], method=method, **QUICK).fun == 5


@everywhere
def test_x0_is_never_bettered_by_a_worse_point(where):
    x0 = [[3, 0.123, 1], [-2, 1e-3, 0]]
    result = minimize(
        lambda x: 1.0 - namespace(x).astype(x[:, 1] == 0.123, x.dtype),
        [(-2, 3), gpude.Real(1e-3, 2, log=True), gpude.Integer(0, 1)],
        x0=x0,
        **QUICK,
        **where,
    )
    assert result.fun == 0 and result.x.tolist() == x0[0]


@pytest.mark.parametrize(
    ("x0", "text"),
    [
        ([0, 5, 0], r"variable 1 .*outside"),
        ([0, 0], "wrong length"),
        ([0, np.nan, 0], "outside"),
        ([0, 0, 0.5], "allowed"),
        ("a", "numbers"),
    ],
)
def test_bad_x0(x0, text):
    with pytest.raises(ValueError, match=text):
        minimize(sphere, [(-1, 1), (-1, 1), gpude.Integer(0, 1)], x0=x0)


@every_backend
@pytest.mark.parametrize("dim", [3, 16])  # 16 makes the batch square
@pytest.mark.parametrize("role", ["fun", "ineq"])
@pytest.mark.parametrize(
    "one_point", [lambda x: x[0, ...] ** 2 + x[1, ...], lambda x: namespace(x).sum(x**2)], ids=["index", "sum"]
)
def test_a_one_point_function_is_never_misread(backend, dim, role, one_point):
    functions = {"fun_or_problem": one_point} if role == "fun" else {"fun_or_problem": sphere, "ineq": one_point}
    with pytest.raises(ValueError, match=r"returned shape \(\d*,?\).*expected shape \(1[3-6],\).*vectorized=False"):
        minimize(bounds=[(0, 1)] * dim, method="de", backend=backend, **functions, **QUICK)


def test_a_one_point_function_that_raises_gets_a_hint():
    with pytest.raises(TypeError) as caught:
        minimize(lambda x: math.sin(x[0]), BOX)
    assert "vectorized=False" in caught.value.__notes__[0]


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("wrong", "text"),
    [
        (lambda v: v > 0, "truth"), (lambda v: [v, v > 0], "truth"), (lambda v: v * 1j, "complex"),
        (lambda v: None, "return statement"), (lambda v: "1.5", "text"), (lambda v: {"g": v}, "dict"),
    ],
)  # fmt: skip
def test_only_real_numbers_are_accepted(wrong, text, vectorized):
    with pytest.raises(TypeError, match=f"ineq returned.*{text}"):
        minimize(lambda x: x[..., 0], BOX, ineq=lambda x: wrong(x[..., 0]), vectorized=vectorized)


@every_backend
def test_truth_values_are_refused_on_every_backend(backend):
    with pytest.raises(TypeError, match="truth"):
        minimize(lambda x: x[:, 0] > 0, BOX, backend=backend, method="de", **QUICK)


def test_only_real_numbers_are_accepted_among_others_too():
    with pytest.raises(TypeError, match="truth"):
        minimize(sphere, BOX, ineq=lambda x: [[a - 1, b > 0] for a, b, _ in x.tolist()], max_evals=50)


def test_a_changing_number_of_constraints():
    calls = []
    with pytest.raises(ValueError, match="changed from"):
        minimize(sphere, BOX, ineq=lambda x: calls.append(1) or [x[:, 0]] * len(calls))


@pytest.mark.parametrize("count", [2, 16])  # 16 makes the result square
@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.column_stack,
        tuple,
        iter,
        lambda g: np.array(g).T.tolist(),
        lambda g: list(np.array(g).T),
        lambda g: [np.column_stack(g[:-1]), g[-1]],
    ],
)
def test_constraints_in_every_common_layout(form, count):
    def limits(x):
        return [k / count - x[:, k % 3] for k in range(count)]

    assert_same(
        *(minimize(sphere, BOX, ineq=ineq, method="de", **QUICK) for ineq in (lambda x: form(limits(x)), limits))
    )


def test_arguments_as_people_write_them():
    expected = minimize(sphere, BOX, ineq=at_least_one, method="de", **QUICK)
    loose = {"method": "DE", "pop_size": np.int64(16), "max_evals": 1e3, "seed": np.uint8(0), "dtype": np.float64}
    assert_same(
        minimize(lambda x, k: k * sphere(x)[:, None], BOX, ineq=[lambda x, k: at_least_one(x)], args=1.0, **loose),
        expected,
    )
    assert_same(minimize(lambda x: [Fraction(v) for v in sphere(x)], BOX, ineq=at_least_one, eq=[], **loose), expected)
    assert_same(minimize(sphere, pd.DataFrame(BOX, columns=["lo", "hi"]), ineq=at_least_one, **loose), expected)
    assert_same(minimize(gpude.Problem.joint(lambda x: (sphere(x), at_least_one(x), None), BOX), **loose), expected)


@every_backend
def test_one_point_functions_on_every_backend(backend):
    one_point = gpude.Problem(lambda x: sphere(x[None]), BOX, lambda x: 1 - x[0] - x[1], vectorized=False)
    found = minimize(one_point, method="de", backend=backend, **QUICK)
    np.testing.assert_allclose(found.x, minimize(sphere, BOX, ineq=at_least_one, method="de", **QUICK).x, rtol=1e-9)


@everywhere
def test_an_exception_arrives_unchanged_and_the_checkpoint_resumes(where, tmp_path):
    error, calls, options = KeyError("mine"), [], {"checkpoint": tmp_path / "run", "jit": False, **QUICK, **where}

    def fragile(x):
        calls.append(1)
        if len(calls) == 5:  # the first sample takes two calls
            raise error
        return sphere(x)

    with pytest.raises(KeyError) as caught:
        minimize(fragile, BOX, **options)
    assert caught.value is error and not hasattr(error, "__notes__") and error.result.status == "error"
    saved = gpude.Solver.load(tmp_path / "run").result()
    assert saved.history["nfev"].size == 3 and (saved.fun, saved.nfev) == (error.result.fun, error.result.nfev)
    assert_same(minimize(sphere, BOX, **options), minimize(sphere, BOX, **options | {"checkpoint": None}))


@everywhere
def test_functions_may_write_to_keep_and_reuse_arrays(where):
    kept, buffers = [], {}

    def shared(x, values):
        out = buffers.setdefault(x.shape[0], namespace(x).empty(x.shape[0], dtype=x.dtype))
        out[...] = values
        kept.append((x, x * 1))
        return out

    def careless(x):
        values = sphere(x)
        x -= 100
        return shared(x, values)

    options = {"jit": False, **QUICK, **where}
    found = minimize(careless, BOX, ineq=lambda x: shared(x, at_least_one(x)), **options)
    assert_same(found, minimize(sphere, BOX, ineq=at_least_one, **options))
    assert all(bool(namespace(x).all(x == then)) for x, then in kept)


def test_the_callback_cannot_disturb_the_run():
    def vandal(result):
        result.x[:] = 9
        result.history["fun"][:] = 9
        return 17  # not True

    assert_same(minimize(sphere, BOX, callback=vandal, **QUICK), minimize(sphere, BOX, **QUICK))


@everywhere
def test_the_budget_holds_and_is_counted(where):
    spy = Spy()
    result = minimize(spy, BOX, jit=False, **QUICK | {"max_evals": 777}, **where)
    assert 777 - 80 < result.nfev == len(spy.points) == result.history["nfev"][-1] <= 777
    assert result.status == "max_evals" and result.success


@every_method
def test_a_budget_below_the_first_sample(method):
    budget = 70 if method == "mvde" else 17
    assert budget / 2 < minimize(sphere, BOX, method=method, max_evals=budget).nfev <= budget
    with pytest.raises(ValueError, match="lower pop_size"):
        minimize(sphere, BOX, method=method, max_evals=17, pop_size=18)


def test_a_named_methods_default_budget_is_in_generations():
    assert [minimize(sphere, BOX, method="mde", pop_size=n).nit for n in (5, 9)] == [200, 200]


@everywhere
def test_time_limit_and_callback_give_the_best_so_far(where):
    seen = []
    stopped = minimize(sphere, BOX, callback=lambda r: seen.append(r) or len(seen) == 3, **QUICK, **where)
    assert (stopped.status, stopped.fun, stopped.nfev, seen[0].status) == (
        "callback",
        seen[2].fun,
        seen[2].nfev,
        "running",
    )
    timed = minimize(sphere, BOX, max_time=0, **QUICK, **where)
    assert (timed.status, timed.fun) == ("max_time", seen[0].fun)


def test_a_callback_may_answer_for_each_run():
    result = minimize(sphere, BOX, runs=3, callback=lambda r: r.fun < 0.1, method="de", **QUICK)
    assert set(result.status) == {"callback"} and result.fun.max() < 0.1 <= result.history["fun"][:, -2].max()


@pytest.fixture
def _interruptible():
    """A job started in the background inherits a shell's order to ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@every_method
@pytest.mark.usefixtures("_interruptible")
@pytest.mark.parametrize("moment", ["put_rows", "record"])
def test_ctrl_c_within_a_step_loses_nothing(method, moment, tmp_path, monkeypatch):
    from gpude_backends.compiled import CompiledBackend

    moment = "record" if method == "atmde" else moment
    original, calls = getattr(CompiledBackend, moment), []

    def interrupted(*arguments):
        result = original(*arguments)
        calls.append(1)
        if len(calls) == 4:
            os.kill(os.getpid(), signal.SIGINT)
        return result

    options = {"method": method, **QUICK}
    monkeypatch.setattr(CompiledBackend, moment, interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(sphere, BOX, checkpoint=tmp_path / "run", **options)
    assert caught.value.result.status == "interrupted" and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert caught.value.result.nfev == gpude.Solver.load(tmp_path / "run").result().nfev
    assert_same(minimize(sphere, BOX, checkpoint=tmp_path / "run", **options), minimize(sphere, BOX, **options))


@every_method
def test_one_seed_gives_one_result_and_no_global_generator_moves(method, tmp_path):
    before = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    options = {"method": method, "pop_size": 16, "max_evals": 600}
    first = minimize(sphere, BOX, **options)
    watched = {"callback": lambda result: None, "progress": True, "checkpoint": tmp_path / "run"}
    assert_same(minimize(sphere, BOX, seed=first.seed, **options, **watched), first)
    assert (
        minimize(sphere, BOX, seed=first.seed + 1, **options).history["fun"].tolist() != first.history["fun"].tolist()
        or method == "ade"
    )
    assert before == (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2])


def test_a_lambda_for_a_process_pool():
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match=r"lambda.*top level"):
        minimize(lambda x: x[:, 0], BOX, executor=pool)


@every_method
def test_odd_sizes(method):
    fewest = gpude.algorithms._resolve(method).least_size()
    assert minimize(sphere, [(-1, 2)], method=method, pop_size=fewest, max_evals=500, seed=0).fun < 0.3
    many = minimize(
        sphere,
        BOX,
        ineq=lambda x: np.linspace(0, 1, 100) - x[:, :1],
        method=method,
        pop_size=23,
        max_evals=1500,
        seed=0,
    )
    assert many.ineq.shape == (100,) and many.fun == pytest.approx(1, abs=0.3)
    with pytest.raises(ValueError, match=f"at least {fewest}"):
        minimize(sphere, BOX, method=method, pop_size=fewest - 1)


@every_method
@pytest.mark.parametrize("options", [{}, {"backend": np, "dtype": "float32"}], ids=["kernels", "reference"])
def test_the_solver_is_silent_under_strict_settings(method, options):
    def extreme(x):
        assert np.geterr()["over"] == "raise"  # the function itself runs under the user's settings
        return np.where(x[:, 0] > 2, np.nan, np.where(x[:, 1] > 1, 1e308, np.where(x[:, 1] < -0.5, -1e308, 0.0)))

    bounds = [*BOX, gpude.Real(1e-300, 1, log=True), gpude.Ordered(2, 0, 1), gpude.Real(0, 0.3, step=0.1)]
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        result = minimize(
            extreme,
            bounds,
            ineq=lambda x: np.full(len(x), -np.inf),
            x0=[0, 0, 0, 1e-9, 0, 1, 0],
            method=method,
            **QUICK,
            **options,
        )
        assert result.feasible and str(result)


@every_backend
@pytest.mark.parametrize("size", [{"pop_size": 10**11}, {"runs": 10**11}])
def test_more_than_memory_is_refused_with_an_estimate(backend, size):
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB.*lower pop_size or runs"):
        minimize(sphere, BOX, backend=backend, **size)


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda: minimize(sphere, BOX, method="atmed"), "'atmde'"),
        (lambda: gpude.problems.get("welded-beam"), "'welded_beam'"),
        (lambda: minimize(sphere, BOX, max_eval=5), "'max_evals'"),
        (lambda: minimize(sphere, BOX, popsize=5), "'pop_size'"),
        (lambda: minimize(sphere, BOX, backend="cuppy"), "'cupy'"),
        (lambda: minimize(sphere, BOX, dtype="flaot32"), "'float32'"),
        (lambda: gpude.DE(strategy="rand1"), "'rand/1'"),
        (lambda: gpude.DE(cr=0.5), "'CR'"),
        (lambda: gpude.DE(0.5), "keyword"),
        (lambda: gpude.Solver(BOX, sede=1), "'seed'"),
        (lambda: gpude.problems.names("cec"), "cec2006"),
        (lambda: gpude.study("g06", "de", run=3), "'runs'"),
        (lambda: gpude.DE(CR=2), "from 0 to 1"),
        (lambda: minimize(sphere, BOX, max_evals=10.5), "whole"),
        (lambda: minimize(sphere, BOX, runs=0), "at least 1"),
        (lambda: minimize(sphere), "bounds are missing"),
        (lambda: minimize("g07"), "problems.get"),
        (lambda: minimize(gpude.problems.get("g06"), BOX), "its own bounds"),
        (lambda: minimize(sphere, BOX, target=np.nan), "number"),
        (lambda: minimize(sphere, BOX, maximize=True), "negate"),
        (lambda: minimize(sphere, BOX, integrality=[1, 0, 0]), "gpude.Integer"),
        (lambda: minimize(sphere, BOX, ineq={"type": "ineq", "fun": sphere}), "dict's 'fun'"),
        (lambda: minimize(lambda x: x[:, :2], BOX), "one objective"),
        (lambda: minimize(lambda x: x[:2], BOX, vectorized=False), "one objective"),
        (lambda: minimize(sphere, pd.DataFrame(np.transpose(BOX))), "two columns"),
    ],
)
def test_mistakes_name_the_remedy(call, nearest):
    with pytest.raises((ValueError, TypeError), match=nearest):
        call()


@st.composite
def variables(draw):
    low = draw(st.sampled_from([0, -1, 0.1, 1e-7, -3e6]))
    high = low + draw(st.sampled_from([0, 0.3, 7, 1e5]))
    return draw(
        st.sampled_from(
            [
                gpude.Real(low, high),
                gpude.Real(low, high, step=(high - low) / 3.5 or 1),
                gpude.Integer(math.floor(low), math.ceil(high)),
                gpude.Real(abs(low) + 1e-3, abs(low) + 1e-3 + high - low, log=True),
                gpude.Choice([low, high, 2.5]),
                gpude.Ordered(3, low, high, gap=(high - low) / 4),
            ]
        )
    )


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(variables(), min_size=1, max_size=4),
    st.sampled_from(METHODS),
    st.integers(15, 40),
    st.integers(400, 900),
    st.integers(0, 2**70),
)
def test_properties(bounds, method, size, budget, seed):
    def wavy(x):
        return np.where(np.sin(3 * x[:, 0]) > 0.9, np.nan, np.cos(x).sum(axis=1))

    def limit(x):
        return np.sin(x[:, -1]) + 0.3

    spy = Spy(wavy)
    problem = gpude.Problem(spy, bounds, limit)
    result = minimize(problem, method=method, pop_size=size, max_evals=budget, seed=seed)
    x = spy.points
    assert np.all((x >= problem.lower) & (x <= problem.upper))
    assert result.nfev == len(x) <= budget
    np.testing.assert_array_equal(result.fun, wavy(result.x[None])[0])
    keys = [(np.inf, np.inf) if np.isnan(f) else (max(g, 0), f) for f, g in zip(wavy(x), limit(x), strict=True)]
    np.testing.assert_array_equal(result.x, x[keys.index(min(keys))])
