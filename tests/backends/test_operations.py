"""The hot operations against slow loops and distributions, and every tuned version against the reference."""

from itertools import permutations

import numpy as np
import pytest
from scipy import optimize, stats

from gpude_backends import open_backend
from gpude_backends.host.backend import CompiledNumpyBackend
from gpude_backends.records import ELASTIC, QP, Box, Crossover, Plan, Repair
from gpude_backends.reference.streams import GOLDEN, mix, run_keys
from gpude_backends.selfcheck import mismatches
from helpers import BACKENDS, SLOW_JAX

KEY = run_keys(1, range(1))
RNG = np.random.default_rng


@pytest.fixture(params=["numpy", np], ids=["kernels", "reference"])
def ops(request):
    with np.errstate(all="ignore"):
        yield open_backend(request.param)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "sizes", [{}, {"runs": 1, "n": 5, "dim": 1}, {"n": 64, "dim": 4}, {"runs": 2, "n": 4099, "dim": 37}]
)
@pytest.mark.parametrize("avx2", [True, False])
def test_host_kernels_equal_the_reference(dtype, sizes, avx2):
    assert mismatches(CompiledNumpyBackend(dtype, avx2), **sizes) == []


@pytest.mark.parametrize("backend", ["numpy", "cupy"])
def test_a_kernel_refuses_arguments_that_differ_from_its_declaration(backend):
    ops = open_backend(backend)
    out, key = ops.to_device(np.zeros((1, 4))), ops.to_device(KEY)
    ops.kernels.uniform(4, 1, out=out, key=key, purpose=0, n=4)
    for wrong in (
        {"out": out, "key": key, "n": 4, "purpose": 0},
        {"out": out, "key": key, "purpose": 0},
        {"out": out, "key": key, "purpose": 0, "n": 4.0},
        {"out": out.astype("float32"), "key": key, "purpose": 0, "n": 4},
    ):
        with pytest.raises(TypeError):
            ops.kernels.uniform(4, 1, **wrong)


@pytest.mark.parametrize("name", BACKENDS)
def test_every_backend_draws_the_same_numbers(name):
    def draws(ops):
        with ops.scope():
            key = ops.to_device(run_keys(5, range(3)))
            return [
                ops.to_host(a)
                for a in (ops.uniform(key, "a", 50), ops.donors(key, "a", 50, 4), ops.normal(key, "a", 50))
            ]

    found, expected = draws(open_backend(BACKENDS[name])), draws(open_backend(np))
    assert all(np.array_equal(a, b) for a, b in zip(found, expected, strict=True))


def test_words_are_splitmix64():
    words = mix(1234567 + np.arange(1, 4) * GOLDEN).view(np.uint64)
    assert words.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_uniform_and_normal_follow_their_laws(ops):
    assert stats.kstest(ops.uniform(KEY, "u", 100_000)[0], "uniform").pvalue > 0.01
    normal = ops.normal(KEY, "n", 400_000)[0]
    assert stats.kstest(normal, "norm").pvalue > 0.01
    assert abs(normal.std() - 1) < 0.005 and abs(stats.kurtosis(normal)) < 0.03


def test_runs_steps_and_purposes_are_independent(ops):
    keys = run_keys(0, range(2))
    streams = [
        *ops.uniform(keys, "a", 20_000),
        *ops.uniform(keys, "b", 20_000),
        *ops.uniform(keys + GOLDEN + GOLDEN, "a", 20_000),
    ]
    streams += [*ops.uniform(keys + GOLDEN, "a", 20_000), *ops.uniform(run_keys(1, range(2)), "a", 20_000)]
    assert abs(np.corrcoef(streams) - np.eye(len(streams))).max() < 0.03


@pytest.mark.parametrize("archive", [0, 2])
def test_donors_are_uniform_over_distinct_tuples(ops, archive):
    donors = ops.donors(run_keys(0, range(12_000)), "d", 5, 3, archive)
    for member in range(5):
        allowed = [t for t in permutations(set(range(5 + archive)) - {member}, 3) if max(t[:2]) < 5]
        drawn, counts = np.unique(donors[:, :, member], axis=0, return_counts=True)
        assert set(map(tuple, drawn)) == set(allowed)
        assert stats.chisquare(counts).pvalue > 1e-3


def test_mutants_follow_their_table(ops):
    rng, n = RNG(0), 7
    x, archive = rng.normal(size=(1, n, 5)), rng.normal(size=(1, 3, 5))
    plan = Plan(rng.integers(n + 3, size=(1, 2, 7, n)), rng.normal(size=(1, 2, 3, n)), np.ones((1, 1, 1)))
    box = Box(np.full((1, 5), -1e3), np.full((1, 5), 1e3))
    trials = ops.trials(KEY, "t", x, plan, box, Crossover.BINOMIAL, Repair.CLIP, archive)[0]
    pool = np.vstack([x[0], archive[0]])
    for view in range(2):
        for i in range(n):
            base, *pairs = pool[plan.index[0, view, :, i]]
            mutant = base + sum(plan.weight[0, view, k, i] * (pairs[2 * k] - pairs[2 * k + 1]) for k in range(3))
            np.testing.assert_allclose(trials[view * n + i], mutant)


def crossed(ops, mutant, rate, crossover=Crossover.BINOMIAL, repair=Repair.CLIP, n=20_000, dim=6):
    """Trials of parents at 0.2 with a mutant at `mutant`, in the unit box."""
    plan = Plan(np.full((1, 1, 1, n), n), np.zeros((1, 1, 1, 1)), np.full((1, 1, 1), rate))
    box, parents = Box(np.zeros((1, dim)), np.ones((1, dim))), np.full((1, n, dim), 0.2)
    return ops.trials(KEY, "t", parents, plan, box, crossover, repair, np.full((1, 1, dim), float(mutant)))[0]


def test_binomial_crossover(ops):
    taken = crossed(ops, 0.9, 0.3) == 0.9
    expected = stats.binom.pmf(range(6), 5, 0.3) * len(taken)  # one is forced
    assert stats.chisquare(np.bincount(taken.sum(1) - 1, minlength=6), expected).pvalue > 1e-3
    assert stats.chisquare(taken.sum(0)).pvalue > 1e-3
    assert np.all((crossed(ops, 0.9, 0.0) == 0.9).sum(1) == 1)


def test_exponential_crossover(ops):
    taken = crossed(ops, 0.9, 0.6, Crossover.EXPONENTIAL) == 0.9
    assert np.all((taken != np.roll(taken, 1, axis=1)).sum(1) <= 2)  # one stretch, cyclically
    expected = np.r_[0.4 * 0.6 ** np.arange(5), 0.6**5] * len(taken)
    assert stats.chisquare(np.bincount(taken.sum(1) - 1), expected).pvalue > 1e-3
    assert stats.chisquare(taken.sum(0)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("repair", "mutant", "expected"),
    [
        (Repair.MIDPOINT, 1.25, [0.6]),
        (Repair.MIDPOINT, -3, [0.1]),
        (Repair.CLIP, 1.25, [1]),
        (Repair.CLIP, np.nan, [0]),
        (Repair.REFLECT, 1.25, [0.75]),
        (Repair.REFLECT, -0.5, [0.5]),
        (Repair.REFLECT, 7, [0]),
        (Repair.MIX, 1.25, [0.6, 0.75, 1]),
        (Repair.REDRAW, 0.7, [0.7]),
    ],
)
def test_repairs(ops, repair, mutant, expected):
    values, counts = np.unique(crossed(ops, mutant, 1.0, repair=repair), return_counts=True)
    np.testing.assert_allclose(values, expected)
    np.testing.assert_allclose(counts / counts.sum(), 1 / len(expected), atol=0.01)


def test_redraw_is_uniform(ops):
    assert stats.kstest(crossed(ops, 9.0, 1.0, repair=Repair.REDRAW).ravel(), "uniform").pvalue > 1e-3


def test_violation(ops):
    nan, inf = np.nan, np.inf
    rows = [
        [1, -1, 0.05],
        [1, 2, -0.6],
        [nan, -1, 0],
        [1, nan, 0],
        [1, -1, nan],
        [1, inf, 0],
        [1, -inf, 0],
        [-inf, -1, 0],
        [1, 1e-200, 0],
    ]
    values = np.array(rows).T[:, None, :]
    f, violation = ops.score(values, 1, 0.1)
    assert violation[0].tolist() == [0, 2.5, inf, inf, inf, inf, 0, inf, 1e-200]
    assert f[0].tolist() == [1, 1, inf, inf, inf, inf, 1, inf, 1]
    squared = ops.score(values, 1, 0.1, 2)[1][0]
    assert squared[1] == 4.25 and squared[-1] > 0  # underflow must not make a point feasible


def test_ranking_and_tournaments(ops):
    rng = RNG(1)
    f, violation = rng.integers(4, size=(2, 1, 4 * 50)).astype(float)
    keys = list(zip(violation[0], f[0], strict=True))
    assert ops.order(f, violation)[0].tolist() == sorted(range(200), key=keys.__getitem__)
    assert ops.find_best(f, violation).row[0] == keys.index(min(keys))
    for epsilon in (0.0, 1.0):
        view = ops.tournament(f[:, :50], violation[:, :50], f[:, 50:], violation[:, 50:], np.full((1, 1), epsilon))[0][
            0
        ]
        for i in range(50):
            entrants = [(v if v > epsilon else 0, value, -k) for k, (v, value) in enumerate(keys[i::50])]
            assert view[i] == -min(entrants)[2] - 1


@pytest.mark.parametrize("seed", range(4))
def test_quadratic_programs_match_slsqp(ops, seed):
    rng, n, m = RNG(seed), 4, 5
    root, g, A, c = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(m, n)), rng.normal(size=m) + seed - 2
    H = root @ root.T + 0.1 * np.eye(n)
    arrays = (array[None, None] for array in (H, g, A, c, -np.ones(n), np.ones(n)))
    d = ops.solve_qp(QP(*arrays), np.ones((1, 1), bool))[0][0, 0]

    def cost(d, slack):
        return g @ d + d @ H @ d / 2 + ELASTIC * slack.sum()

    peer = optimize.minimize(
        lambda z: cost(z[:n], z[n:]) / ELASTIC, np.zeros(n + m), bounds=[(-1, 1)] * n + [(0, None)] * m, method="SLSQP",
        constraints={"type": "ineq", "fun": lambda z: z[n:] - c - A @ z[:n]}, options={"ftol": 1e-15, "maxiter": 999},
    )  # fmt: skip
    assert cost(d, np.maximum(c + A @ d, 0)) == pytest.approx(peer.fun * ELASTIC, abs=1e-4, rel=1e-7)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 0), (3, 2), (6, 9), (10, 4)])
def test_the_shortcut_for_small_programs_finds_the_interior_point_methods_minimum(n, m):
    """With ill-conditioned models, limits that repeat or contradict each other, and limits without a slope."""
    rng, count = RNG(n + m), 400
    root = rng.normal(size=(count, 1, n, n)) * 10.0 ** rng.uniform(-3, 0, (count, 1, 1, n))
    A, c = rng.normal(size=(count, 1, m, n)), rng.normal(size=(count, 1, m)) - 1
    A[::7, :, -1:], A[1::7, :, -1:], A[2::7, :, -1:] = A[::7, :, :1], -A[1::7, :, :1], 0
    g = rng.normal(size=(count, 1, n)) * 10.0 ** rng.uniform(-4, 0, (count, 1, 1))
    qp = QP(root @ root.mT + 1e-9 * np.eye(n), g, A, c, -rng.random(g.shape), rng.random(g.shape))

    def cost(d):
        broken = np.maximum(c + (A @ d[..., None])[..., 0], 0).sum(axis=2)
        return (d * (g + (qp.H @ d[..., None])[..., 0] / 2)).sum(axis=2) + ELASTIC * broken

    active = np.ones((count, 1), bool)
    with np.errstate(all="ignore"):
        (d, force), (peer, _) = (open_backend(backend).solve_qp(qp, active) for backend in ("numpy", np))
    assert np.all(cost(d) <= cost(peer) + 1e-6) and np.all((d > qp.lower - 1e-13) & (d < qp.upper + 1e-13))
    inside = (d > qp.lower + 1e-4) & (d < qp.upper - 1e-4)
    slope = g + (qp.H @ d[..., None] + A.mT @ force[..., None])[..., 0]
    assert np.all(force >= 0) and np.all(abs(slope[inside]) < 1e-5)
    assert not m or np.mean(force == 0) > 0.2  # which no interior point gives


@pytest.mark.parametrize("backend", ["numpy", SLOW_JAX])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_first_of_an_order_whatever_bits_tell_them_apart(backend, dtype):
    ops, rng, n = open_backend(backend, dtype), RNG(0), 3000
    last_bits = 1 + np.finfo(dtype).eps * rng.integers(0, 500, n)
    spread = rng.normal(size=n) * 10.0 ** rng.integers(-20, 20, n)
    f = np.array([last_bits, spread, rng.choice([-np.inf, -0.0, 0.0, 1, np.inf], n)], dtype)
    violation = rng.choice([0, 0, 0.5, np.inf], f.shape).astype(dtype)
    with ops.scope():
        for keep in (1, 700, 2999):
            alone = ops.order(ops.to_device(f), keep=keep)
            both = ops.order(ops.to_device(f), ops.to_device(violation), keep=keep)
            np.testing.assert_array_equal(ops.to_host(alone), np.argsort(f, axis=1, stable=True)[:, :keep])
            np.testing.assert_array_equal(ops.to_host(both), np.lexsort((f, violation))[:, :keep])
