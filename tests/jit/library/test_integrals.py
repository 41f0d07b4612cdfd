"""Differential equations and quadrature meet their tolerances, and a solve allows SciPy's solvers theirs."""

import math
import warnings

import numpy as np
import pytest
from scipy import special
from scipy.integrate import ODEintWarning, dblquad, odeint, quad, solve_ivp

import gpude
from equations import GENTLE, STIFF
from gpude._solve.evaluation.checks.integrals import Integrals
from gpude_jit import Unrecordable, record
from helpers import every_player, played

POINTS = np.random.default_rng(0).uniform(0.8, 1.25, (3, 2))
EQUATIONS = GENTLE | STIFF


def recording_of(function):
    return record(lambda ready, x, data: ready(lambda p: np.ravel(np.array(function(p))) * 1.0)(x), [POINTS[0]], False)


def ours(function, points=POINTS, engine="tape"):
    """(points, outputs)"""
    recording = recording_of(function)
    return played(recording, points, engine).T[:, : -2 if recording.has_marks else None]


def solver(name, method, rtol, **options):
    slope, start, times, scale = EQUATIONS[name]
    options |= {"rtol": rtol, "atol": rtol * scale}
    return lambda p: solve_ivp(slope, times[[0, -1]], start, method, times, args=(p,), **options).y


def error(name, found, points=POINTS):
    """The largest, relative to the largest value of its component and to its `atol`."""
    exact = np.array(list(map(solver(name, "LSODA" if name in STIFF else "DOP853", 1e-12), points)))
    sizes = abs(exact).max(2) + EQUATIONS[name].scale
    return np.max(abs(found.reshape(exact.shape) - exact).max(2) / sizes)


@pytest.mark.parametrize(
    "rtol", [pytest.param(1e-3, marks=pytest.mark.slow), 1e-6, pytest.param(1e-9, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("name", "method"),
    [*((name, "RK45") for name in GENTLE), *((name, method) for name in STIFF for method in ("BDF", "LSODA"))],
)
def test_an_equation_is_solved_to_its_tolerance(name, method, rtol):
    """Errors grow along a cycle. On the two that have one, SciPy's are 70 and 900 times the tolerance."""
    growth = {"orbit": 200, "predators": 10, "doses": 10}.get(name, 2)
    assert error(name, ours(solver(name, method, rtol))) < growth * rtol


@pytest.mark.parametrize("name", ["epidemic", "robertson", "van der pol"])
def test_odeint_finds_out_whether_it_is_stiff(name):
    slope, start, times, scale = EQUATIONS[name]
    found = ours(lambda p: odeint(slope, start, times, (p,), atol=1e-8 * scale, mxstep=5000, tfirst=True).T)
    assert error(name, found) < 3e-8


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [1e-4, 1e-7])
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, method) for name in GENTLE if name != "doses" for method in ("RK45", "RK23", "LSODA", "BDF")),
        *((name, method) for name in STIFF for method in ("LSODA", "BDF")),
    ],
)
def test_scipys_values_lie_within_the_allowance(name, method, rtol):
    function = solver(name, method, rtol)
    gaps = abs(ours(function) - [function(p).ravel() for p in POINTS])
    allowed = Integrals(recording_of(function).rough, []).allowance(POINTS, np.zeros(len(POINTS), int))
    assert np.all(gaps <= allowed[:, : gaps.shape[1]])
    assert np.median(allowed) < 1e5 * rtol  # so that a wrong recording would still show


@every_player
@pytest.mark.parametrize(("name", "method"), [("shaken spring", "RK45"), ("robertson", "LSODA")])
def test_every_engine_solves_it(name, method, engine):
    assert error(name, ours(solver(name, method, 1e-5), engine=engine)) < 2e-5


def decay(t, y, rate):
    return -rate * y


TIGHT, TIMES = {"rtol": 1e-9, "atol": 1e-12}, np.linspace(0, 2, 5)


def in_stages(p):
    y = [1.0]
    for _ in range(40):
        y = solve_ivp(decay, (0, 0.1), y, args=(p[0],), **TIGHT).y[:, -1] + p[1]
    return y


FORMS = {
    "backwards": lambda p: solve_ivp(decay, (2, 0), [p[1]], t_eval=TIMES[::-1], args=(p[0],), **TIGHT).y,
    "to an end that depends on x": lambda p: solve_ivp(decay, (p[1], 1), [1, 2], args=(p[0],), **TIGHT).y[:, -1],
    "at times that depend on x": lambda p: odeint(lambda y, t: -p[0] * t * y, 1.0, TIMES * p[1], **TIGHT),
    "at one time twice": lambda p: odeint(lambda y, t: -p[0] * y, [1.0], [0, 0, 1, 1, 2], **TIGHT),
    "dense": lambda p: solve_ivp(decay, (0, 2), [1], dense_output=True, args=(p[0],), **TIGHT).sol(TIMES / 2 * p[1]),
    "complex": lambda p: solve_ivp(decay, (0, 2), [1 + 0j], t_eval=TIMES, args=(p[0] + 3j,), **TIGHT).y.imag,
    "vectorized": lambda p: (
        solve_ivp(lambda t, y: -p[:, None] * y, (0, 2), [1, 2], "Radau", TIMES, vectorized=True, **TIGHT).y
    ),
    "with a Jacobian": lambda p: (
        solve_ivp(decay, (0, 2), [1], "BDF", TIMES, args=(p[0],), jac=lambda t, y, k: [[-k]], **TIGHT).y
    ),
    "from a later time": lambda p: (
        solve_ivp(decay, (1e6, 1e6 + 3), [1], t_eval=1e6 + 1 + TIMES, args=(p[0],), **TIGHT).y
    ),
    "in stages": in_stages,
    "an area": lambda p: quad(lambda t, k: math.sin(20 * k * t) * t, 0, 3 * p[1], args=p[0])[0],
    "an area from right to left": lambda p: quad(np.exp, p[0], -p[1])[0],
    "to infinity": lambda p: [
        quad(lambda t: np.exp(-p[0] * t * t), *ends)[0] for ends in ((p[1], np.inf), (-np.inf, np.inf), (1, -np.inf))
    ],
    "over a slow tail": lambda p: quad(lambda t: t ** -(1 + p[0]), 1, np.inf)[0],
    "from a pole": lambda p: [
        quad(lambda t: p[1] * t ** (-p[0] / 2), 0, 1)[0],
        quad(lambda t: np.log(p[0] - t), 0, p[0])[0],
    ],
    "over a step": lambda p: quad(lambda t: 1.0 if t < p[0] else t, 0, 2, points=[p[0]])[0],
    "over a kink": lambda p: quad(lambda t: abs(t - p[0]), 0, 2, epsabs=1e-11, epsrel=1e-11)[0],
    "of a special function": lambda p: quad(lambda t: special.j0(p[0] * t) * special.erfc(t), 0, 5)[0],
    "twice": lambda p: dblquad(lambda y, x: np.cos(p[0] * x * y), 0, p[1], 0, lambda x: 1 + x)[0],
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_of_call_gives_scipys_values(name):
    np.testing.assert_allclose(ours(FORMS[name]), [np.ravel(FORMS[name](p)) for p in POINTS], 1e-7, 1e-8)


def test_an_empty_range_has_no_area_even_at_a_pole():
    assert not ours(lambda p: quad(lambda t: 1 / (t - p[0]), p[0], p[0])[0]).any()


def test_a_peak_far_out_is_found():
    """SciPy finds it for only some widths."""
    found = ours(lambda p: quad(lambda t: np.exp(-((t - 35) ** 2) * p[0] / 2), -np.inf, np.inf)[0])
    np.testing.assert_allclose(found[:, 0], np.sqrt(2 * np.pi / POINTS[:, 0]), 1e-8)


@every_player
def test_every_engine_integrates(engine):
    function = FORMS["from a pole"]
    np.testing.assert_allclose(ours(function, engine=engine), list(map(function, POINTS)), 1e-7)


@pytest.mark.parametrize("method", ["RK45", "BDF", "LSODA"])
@pytest.mark.parametrize("slope", [lambda t, y: y * y, lambda t, y: y * y + np.sqrt(0.9 - t)], ids=["a pole", "NaN"])
def test_an_integration_that_fails_says_so(method, slope):
    def function(p):
        solution = solve_ivp(slope, (0, p[0]), [1.0], method, [0.1, p[0]])
        return [solution.success, solution.status, *solution.y[0]]

    short, long = ours(function, np.array([[0.5, 0], [2, 0]]))
    assert short[:2].tolist() == [1, 0] and np.isfinite(short).all()
    assert long[:2].tolist() == [0, -1] and long[2] == pytest.approx(short[2], 1e-2) and np.isnan(long[3])


def test_one_that_would_take_too_long_ends():
    found = ours(
        lambda p: odeint(lambda y, t: [p[0] * y[1], -p[0] * y[0]], [1, 0], [0, 1])[-1], np.array([[1.0, 0], [1e9, 0]])
    )
    assert found[0] == pytest.approx([np.cos(1), -np.sin(1)]) and np.isnan(found[1]).all()


def fitted(function, bounds=((0.5, 2), (0.5, 2)), max_evals=1500, **options):
    with warnings.catch_warnings(action="ignore", category=ODEintWarning):
        return gpude.minimize(function, bounds, vectorized=False, jit=True, seed=0, max_evals=max_evals, **options)


@pytest.mark.slow
def test_a_fit_with_a_constraint_reports_the_functions_own_values():
    model = solver("epidemic", "RK45", 1e-6)
    measured = model([1.2, 0.9])

    def misfit(p):
        return np.sum((model(p) - measured) ** 2)

    def peak(p):
        return model(p)[1].max() - 0.3

    result = fitted(misfit, ineq=peak)
    assert result.jit.startswith("recorded") and result.fun == misfit(result.x)
    assert -1e-3 < peak(result.x) <= 0


def test_points_at_which_scipy_gives_up_do_not_cost_the_recording():
    def miss(p):
        return np.sum((odeint(lambda y, t: p[0] * y * y, [p[1]], TIMES / 2)[:, 0] - 1 / (1.5 - 0.3 * TIMES)) ** 2)

    result = fitted(miss)
    assert result.jit.startswith("recorded") and result.x == pytest.approx([0.6, 1 / 1.5], 1e-4)


@pytest.mark.slow
def test_where_scipy_steps_over_a_pulse_the_function_decides():
    model = solver("doses", "RK45", 1e-6)
    result = fitted(lambda p: model(p)[1, 4] + p[0], max_evals=60)
    assert "stepping over a pulse" in result.jit and result.fun == model(result.x)[1, 4] + result.x[0]


@pytest.mark.parametrize(
    "area",
    [
        lambda a: quad(lambda u: (1 - u) ** (a - 1), 0, 1)[0],
        lambda a: quad(lambda u: u ** (a - 1), 0, 1)[0],
        lambda a: quad(lambda u: u ** (-a - 1), 1, np.inf)[0],
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not converge by halving")
def test_a_singularity_that_only_scipy_can_integrate_is_left_to_it(area):
    result = fitted(lambda p: (area(p[0]) - 50) ** 2, [(0.01, 3)], max_evals=300)
    assert "does not converge" in result.jit and result.x == pytest.approx(0.02, 1e-3)


def test_how_far_a_failed_integration_came_is_left_to_scipy():
    def lifetime(p):
        return solve_ivp(lambda t, y: p[0] * y * y, (0, 1), [p[1]]).t[-1]

    result = fitted(lifetime, max_evals=60)
    assert "that has failed" in result.jit and result.fun < 0.3


def test_a_dense_output_is_refused_once_its_equation_has_changed():
    def function(p):
        curves = [solve_ivp(lambda t, y: -k * y, (0, 1), [1], dense_output=True).sol for k in p]  # noqa: B023
        return [curve(0.5) for curve in curves]

    with pytest.raises(Unrecordable, match="may have changed"):
        recording_of(function)
