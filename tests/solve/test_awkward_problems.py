"""Problems that are undefined in places, infeasible, badly scaled or degenerate."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpude
from gpude import minimize
from gpude_problems.namespaces import namespace
from helpers import (
    BOX,
    METHODS,
    QUICK,
    Spy,
    every_method,
    everywhere,
    sphere,
)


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


@every_method
def test_odd_sizes(method):
    fewest = gpude.algorithms._resolve(method).least_size()
    assert (
        np.median(minimize(sphere, [(-1, 2)], method=method, pop_size=fewest, max_evals=500, runs=9, seed=0).fun) < 0.3
    )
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
@pytest.mark.slow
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
