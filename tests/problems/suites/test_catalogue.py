import array_api_strict
import numpy as np
import pytest
from scipy import optimize

import gpude
from gpude.problems import get, names
from gpude_problems.starts import starting_points


def points(problem, n=40):
    return np.vstack([np.random.default_rng(0).uniform(problem.lower, problem.upper, (n, problem.dim)), problem.best_x])


def test_the_suites_are_whole():
    assert [len(names(suite)) for suite in ("cec2006", "engineering", "classic", None)] == [24, 20, 5, 49]


@pytest.mark.parametrize("name", names("cec2006"))
def test_cec2006_matches_pygmo(name):
    pygmo = pytest.importorskip("pygmo")
    ours, theirs = get(name), pygmo.problem(pygmo.cec2006(int(name[1:])))
    f, g, h = ours.evaluate(x := points(ours))
    assert (g.shape[1], h.shape[1]) == (theirs.get_nic(), theirs.get_nec())
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.get_bounds())
    np.testing.assert_allclose(np.c_[f, h, g], [theirs.fitness(point) for point in x], rtol=1e-10, atol=1e-8)
    assert ours.best_f == pytest.approx(theirs.fitness(pygmo.cec2006(int(name[1:])).best_known())[0], rel=1e-12)


@pytest.mark.parametrize("name", [name for name in names() if name != "g20"])  # no feasible point of g20 is known
def test_the_best_point_is_feasible_and_has_the_best_value(name):
    problem = get(name)
    f, g, h = problem.evaluate(problem.best_x)
    assert f[0] == pytest.approx(problem.best_f, rel=1e-10, abs=1e-20)
    assert g.max(initial=0) <= 1e-6 and abs(h).max(initial=0) <= 1.0001e-4
    starting_points(problem._space, problem.best_x[None], "float64")  # raises unless every value is allowed


@pytest.mark.parametrize("name", names())
def test_models_use_the_array_api_alone(name):
    problem = get(name)
    x = points(problem, 3)
    for found, expected in zip(problem.evaluate(array_api_strict.asarray(x)), problem.evaluate(x), strict=True):
        np.testing.assert_allclose(np.from_dlpack(found), expected, rtol=1e-9, atol=1e-9)


def test_the_classic_functions():
    x = np.array([0.3, -1.2, 2.5])
    expected = {
        "sphere": x @ x,
        "rosenbrock": optimize.rosen(x),
        "rastrigin": 30 + sum(v * v - 10 * np.cos(2 * np.pi * v) for v in x),
        "ackley": 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(x @ x / 3)) - np.exp(np.cos(2 * np.pi * x).mean()),
        "griewank": 1 + x @ x / 4000 - np.prod(np.cos(x / np.sqrt([1, 2, 3]))),
    }
    assert {name: get(name, dim=3).evaluate(x)[0][0] for name in names("classic")} == pytest.approx(expected)


def test_the_antenna_matches_the_direct_sum():
    problem, grid = get("circular_array"), np.radians(np.arange(721) / 2)
    designs = [*np.sort(points(problem, 8)), 22.5 * np.arange(1, 16)]
    for x in designs:
        d = np.radians(np.r_[0, x])
        level = abs(np.exp(4j * np.pi * (np.cos(grid[:, None] - d) - np.cos(d))).sum(1)) / 16
        first = next(m for m in range(720) if level[m + 1] >= level[m])
        last = next(m for m in range(720, 0, -1) if level[m - 1] >= level[m])
        assert problem.evaluate(x)[0][0] == pytest.approx(20 * np.log10(level[first : last + 1].max()), abs=1e-9)
    assert problem.evaluate(designs[-1])[0][0] == pytest.approx(-5.39978, abs=1e-5)


def test_sizes_are_checked():
    with pytest.raises(TypeError, match="fixed size"):
        get("g01", dim=3)
    with pytest.raises(TypeError, match="'dim'"):
        get("sphere", dims=3)
    with pytest.raises(ValueError, match="at least 2"):
        get("rosenbrock", dim=1)
    assert isinstance(get("sphere"), gpude.Problem)
