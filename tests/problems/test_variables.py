import array_api_compat.numpy as xp
import numpy as np
import pytest
from scipy import optimize, stats

import gpude
from gpude import Choice, Integer, Ordered, Real
from gpude_problems.space import Space
from gpude_problems.starts import starting_points
from helpers import METHODS, Spy, sphere


def sample(*bounds, n=20_000, **options):
    return gpude.Solver(bounds, "de", pop_size=n, seed=0, **options).ask()


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Integer(-1, 2), [-1, 0, 1, 2]),
        (Integer(0.5, 2.5), [1, 2]),
        (Real(0, 0.35, step=0.1), [0, 0.1, 0.2, 0.3]),
        (Real(0.1, 0.7, step=0.2), [0.1, 0.3, 0.5, 0.7]),
        (Choice([7, -2.5, 0.192, 7]), [-2.5, 0.192, 7]),
    ],
)
def test_allowed_values_are_exact_and_equally_likely(variable, values):
    seen, counts = np.unique(sample((0, 1), variable)[:, 1], return_counts=True)
    assert seen.tolist() == values
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_log_scale_is_uniform_in_the_exponent():
    x = sample(Real(1e-6, 1e2, log=True), Real(1, 1000, step=1, log=True))
    assert stats.kstest(np.log10(x[:, 0]), "uniform", (-6, 8)).pvalue > 1e-3
    assert np.array_equal(x[:, 1], np.round(x[:, 1])) and 25 < np.median(x[:, 1]) < 40


def test_ordered_is_uniform_over_its_region():
    x = sample(Ordered(4, 1, 10, gap=2), (0, 1), Ordered(2, -1, 0))
    assert np.diff(x[:, :4]).min() >= 2 - 1e-12 and x[:, 0].min() >= 1 and x[:, 3].max() <= 10
    for k in range(4):  # the order statistics of four uniform numbers
        assert stats.kstest((x[:, k] - 1 - 2 * k) / 3, "beta", (k + 1, 4 - k)).pvalue > 1e-3
    assert stats.kstest(x[:, 6] + 1, "beta", (2, 1)).pvalue > 1e-3


def test_the_papers_mapping_matches_its_recurrence():
    r, expected, low = np.random.default_rng(0).random(5), [], 1.0
    for i in range(5):
        expected.append(low + r[i] * (20 - (4 - i) * 2 - low))
        low = expected[-1] + 2
    decode = Space([Ordered(5, 1, 20, gap=2, uniform=False)]).decoder(xp, np.asarray, "float64")
    np.testing.assert_allclose(decode(r), expected)


def test_plain_reals_are_not_mapped_at_all():
    assert gpude.Solver([(0, 1), Real(2, 3)])._solve.stepper.decode is None


def test_starting_points_map_back_to_themselves():
    space = Space(
        [Real(1e-3, 1, log=True), Integer(-3, 3), Choice([1, 5]), Ordered(3, 0, 9, gap=1), Real(1, 9, 2, True)]
    )
    x = sample(*space.variables, n=50)
    np.testing.assert_allclose(
        space.decoder(xp, np.asarray, "float64")(starting_points(space, x, "float64").points[0]), x, atol=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_a_mixed_problem(method):
    spy = Spy(lambda x: sphere(x - [2.2, 0.33, 4, 1e-3, 1, 1]))
    bounds = [
        Integer(-5, 5),
        Real(0, 1, step=0.25),
        Choice([1, 3.5, 9]),
        Real(1e-5, 1, log=True),
        Ordered(2, 0, 5, gap=1),
    ]
    result = gpude.minimize(spy, bounds, method=method, pop_size=30, max_evals=6000, seed=0)
    np.testing.assert_allclose(result.x, [2, 0.25, 3.5, 1e-3, 0.5, 1.5], atol=0.01)
    assert set(spy.points[:, 0]) == set(range(-5, 6)) and set(spy.points[:, 2]) == {1, 3.5, 9}


@pytest.mark.parametrize(
    "bounds",
    [
        np.array([[0, 1], [2, 3]]),
        optimize.Bounds([0, 2], [1, 3]),
        zip([0, 2], [1, 3], strict=True),
        [[0, 1], Real(2, 3)],
    ],
)
def test_bounds_as_people_write_them(bounds):
    problem = gpude.Problem(sphere, bounds)
    assert (problem.lower.tolist(), problem.upper.tolist(), problem.dim) == ([0, 2], [1, 3], 2)


@pytest.mark.parametrize(
    ("entry", "text"),
    [
        ((2, 1), "above high"),
        ((0, np.inf), "not finite"),
        ((np.nan, 1), "must be a number"),
        ((0, None), "not finite"),
        ((-1e308, 1e308), "width"),
        (3, "not a pair"),
        ((0, 1, 2), "not a pair"),
        (("0", "1"), "must be a number"),
        (Real(0, 1, log=True), "above 0"),
        (Real(0, 1, step=0), "positive"),
        (Integer(0.2, 0.8), "no whole number"),
        (Choice([]), "at least one"),
        (Choice(["a"]), "needs named bounds"),
        (Ordered(3, 0, 1, gap=1), "do not fit"),
    ],
)
def test_bad_bounds_name_the_variable_before_any_evaluation(entry, text):
    spy = Spy()
    with pytest.raises((ValueError, TypeError), match=f"variable 1 .*{text}"):
        gpude.minimize(spy, [(0, 1), entry])
    assert not spy.batches


def test_empty_bounds_and_those_beyond_float32():
    with pytest.raises(ValueError, match="empty"):
        gpude.minimize(sphere, [])
    for entry in ((0, 1e40), Integer(0, 2**25)):
        with pytest.raises(ValueError, match=r"variable 0 .*float64"):
            gpude.minimize(sphere, [entry], dtype="float32")
