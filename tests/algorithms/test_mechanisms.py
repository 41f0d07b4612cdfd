"""Each paper's mechanisms against slow loops written from its equations, or against their distributions."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import gpude
from gpude.algorithms._parts.adaptation import EPSDE_POOL, Parameters, around
from gpude.algorithms._parts.selection import epsilon_now
from gpude.algorithms._parts.step import Members
from gpude.algorithms._parts.tradeoff import survivors
from helpers import BOX, Bench, sphere


@pytest.fixture(autouse=True)
def _quiet(untaped):
    with np.errstate(all="ignore"):
        yield


def ranking(f, violation):
    return sorted(range(len(f)), key=lambda i: (violation[i], f[i]))


def beaten(members, f, violation, epsilon=0.0):
    """Which members lose to their one trial."""
    return np.array(
        [
            (v * (v > e), a) <= (w * (w > e), b)
            for a, v, b, w, e in zip(
                f, violation, members.f, members.violation, np.broadcast_to(epsilon, len(f)), strict=True
            )
        ]
    )


def follows(strategy, slots, i, leaders):
    """Whether one member's slots (base, plus, minus, ...) are that strategy's, with distinct donors."""
    base, *rest = slots
    while len(rest) > 2 and rest[-1] == rest[-2]:  # a null difference
        rest = rest[:-2]
    start, _, terms = strategy.partition("/")
    if start in ("rand", "best"):
        donors, right = (
            [base, *rest] if start == "rand" else rest,
            len(rest) == 2 * int(terms) and (start == "rand" or base in leaders),
        )
    else:
        origin, _, goal = start.partition("-to-")
        donors = [*rest[2:], *[base] * (origin == "rand"), *[rest[0]] * (goal == "rand")]
        right = (
            len(rest) == 4
            and rest[1] == base
            and (origin == "rand" or base == i)
            and (goal == "rand" or rest[0] in leaders)
        )
    return right and len({*donors, i}) == len(donors) + 1


@pytest.mark.parametrize(
    "strategy",
    [
        "rand/1",
        "rand/2",
        "best/1",
        "best/2",
        "rand-to-best/1",
        "current-to-rand/1",
        "current-to-best/1",
        "current-to-pbest/1",
    ],
)
def test_de_strategies_and_selection(strategy):
    bench = Bench(gpude.DE(strategy=strategy, F=0.7, CR=0.4, p=0.1), 60)
    members, (x, index, F, CR) = bench.members, bench.planned()
    leaders = ranking(*members[1:])[: 6 if "pbest" in strategy else 1]
    assert all(follows(strategy, index[0, :, i], i, leaders) for i in range(60))
    assert "pbest" not in strategy or set(index[0, 1]) == set(leaders)
    assert np.all(F == 0.7) and np.all(CR == 0.4)
    bench.tell(x)
    np.testing.assert_array_equal(bench.members.x, np.where(beaten(members, *bench.scores(x))[:, None], x, members.x))


def test_de_settings_reach_the_trials():
    bench, scales = Bench(gpude.DE(F=(0.2, 0.6), crossover="none", archive=True, repair="clip"), 40), []
    for _ in range(300):
        x, index, F, CR = bench.planned()
        assert np.ptp(F) == 0 and np.all(CR == 1) and index[0, :2].max() < 40 <= index[0, 2].max()
        assert scales or np.any(x == bench.problem.lower)
        scales.append(F[0, 0, 0])
        bench.tell(x)
    assert stats.kstest(scales, "uniform", (0.2, 0.4)).pvalue > 1e-3


def test_the_epsilon_rule_and_its_schedule():
    problem = gpude.Problem(sphere, BOX, eq=lambda x: 50 * (x[:, 0] - 1))
    bench = Bench(gpude.DE(rule="epsilon"), 50, problem, max_evals=50 * 201)
    start = np.sort(bench.members.violation)[9]
    power = max(2, -(np.log10(start) + 6) / np.log10(0.5))
    for t in range(14):
        epsilon = start * (1 - t / 20) ** power if t <= 10 else 0
        assert epsilon_now(bench.step, bench.state.epsilon)[0, 0] == pytest.approx(epsilon)
        members, x = bench.members, bench.ask()
        bench.tell(x)
        np.testing.assert_array_equal(
            bench.members.x, np.where(beaten(members, *bench.scores(x), epsilon)[:, None], x, members.x)
        )


def trade_off(f, G, keep):
    feasible = G == 0
    if feasible.any():
        phi = feasible.mean()
        floor = phi * f[feasible].min() + (1 - phi) * f[feasible].max()
        converted = np.array([a if ok else max(floor, a) for a, ok in zip(f, feasible, strict=True)])
        fitness = (converted - converted.min()) / np.ptp(converted)
        if (~feasible).sum() > 1:
            fitness[~feasible] += (G[~feasible] - G[~feasible].min()) / np.ptp(G[~feasible])
        return np.argsort(fitness, kind="stable")[:keep].tolist()
    left, kept = set(range(len(f))), []
    while len(kept) < keep:
        front = sorted((i for i in left if not any(f[j] < f[i] and G[j] < G[i] for j in left)), key=G.__getitem__)
        kept += front[: (len(front) + 1) // 2]
        left -= set(kept)
    return kept[:keep]


@pytest.mark.parametrize("feasible", [0, 1, 30, 79, 80])
@pytest.mark.parametrize("seed", range(3))
def test_the_trade_off_model(feasible, seed):
    f, G = np.random.default_rng(seed).random((2, 80))
    G[:feasible] = 0
    assert survivors(Bench("atmde", 20).step, Members(None, f[None], G[None]), 20)[0].tolist() == trade_off(f, G, 20)


def test_large_infeasible_pools_are_peeled_in_groups():
    n = 307
    f, G = np.random.default_rng(0).random((2, 4 * n))
    f[::9] = G[::9] = np.inf
    kept = survivors(Bench("atmde", n).step, Members(None, f[None], G[None]), n)[0]
    assert len(set(kept)) == n and np.isfinite(G[kept]).all()
    order = np.argsort(G, kind="stable")
    exact = order[Bench("atmde", n).solve.ops.peel(f[None, order], n)[0]]
    assert len(set(kept) & set(exact)) > 0.8 * n


def test_atmde_children():
    bench = Bench("atmde", 3000)
    members, (x, index, F, CR) = bench.members, bench.planned()
    best = ranking(*members[1:])[:1]
    exploits = np.array([follows("best/1", index[0, :, i], i, best) for i in range(3000)])
    assert all(exploits[i] or follows("rand/1", index[0, :, i], i, best) for i in range(3000))
    assert stats.binomtest(exploits.sum(), 3000, np.mean(members.violation == 0)).pvalue > 1e-3
    assert all(
        follows("current-to-rand/1", index[1, :, i], i, []) and follows("rand/2", index[2, :, i], i, [])
        for i in range(3000)
    )
    assert len(x) == 9000 and np.all(F == 0.8) and CR[:, 0].tolist() == [0.9, 1, 0.9]
    _, index, _, CR = Bench(gpude.ATMDE(use_best=False, cross_all=True), 3000).planned()
    assert np.mean(index[0, 0] == best[0]) < 0.01 and np.all(CR == 0.9)


def test_atmde_shrinks_its_box():
    bench = Bench(gpude.ATMDE(shrink_every=3), 20)
    L, U = bench.problem.lower, bench.problem.upper
    low, high, W = L.copy(), U.copy(), U - L
    for generation in range(1, 31):
        x = bench.ask()
        assert np.all((x >= low - 1e-12) & (x <= high + 1e-12))
        bench.tell(x)
        for j in range(3):
            a, b = bench.members.x[:, j].min(), bench.members.x[:, j].max()
            if generation % 3 == 0 and high[j] - low[j] > W[j] / (20 * 3 ** np.log10(W[j])):
                w = min(W[j], max(1.05 * (b - a), 0.02 ** (1 / 3) * (high[j] - low[j])))
                low[j] = np.clip((a + b) / 2 - w / 2, L[j], U[j] - w)
                high[j] = low[j] + w
        np.testing.assert_allclose(np.vstack(bench.state.box), [low, high], atol=1e-12)
    assert np.all(high - low < 0.05 * W)


def test_ade_starts_from_an_orthogonal_array():
    sample = Bench("ade", 28, gpude.Problem(sphere, [(0, 4)] * 9)).sample
    for i in range(25):
        b1, b2 = i // 5 % 5, i % 5
        assert sample[i, :6].tolist() == [b1, b2, *((b1 * (j - 2) + b2) % 5 for j in range(3, 7))]
    assert all(len(set(zip(sample[:25, a], sample[:25, b], strict=True))) == 25 for a, b in combinations(range(6), 2))
    assert len({tuple(column) for column in sample[:25].T}) == 9
    assert np.all(np.repeat(range(5), 5) == np.sort(sample[:25], axis=0).T) and np.all(sample[25:27] % 1 != 0)
    assert sample[27].tolist() == sample[24].tolist()  # every first sample repeats a point


@pytest.mark.parametrize("base", ["rand", "best", "current"])
def test_ade_mutation_rate_and_selection(base):
    n, K = 400, 4
    bench = Bench(gpude.ADE(base=base), n, gpude.Problem(sphere, BOX, lambda x: 1 - x), max_evals=n + 4 * n * K)
    for t in range(3):
        members, (x, index, w, CR) = bench.members, bench.planned()
        assert len(x) == K * n and np.all(index == index[0])
        for i in range(n):
            parents = index[0, 1::2, i]
            assert len({*parents, i}) == K + 1 and np.array_equal(index[0, 2::2, i], np.roll(parents, -1))
        expected = {"best": ranking(*members[1:])[0], "current": np.arange(n)}
        assert np.all(index[0, 0] == expected[base]) if base in expected else len(set(index[0, 0])) > n / 2
        np.testing.assert_allclose(w.sum(axis=1), 1)
        assert stats.kstest((w[:, 0] / w[:, 1]).ravel(), "cauchy").pvalue > 1e-3  # a ratio of two normals
        np.testing.assert_allclose(CR, 0.8 * np.exp(-2 * (t / 4) ** 3))
        bench.tell(x)
        pool = np.vstack([members.x, x])
        f, G = bench.scores(pool, power=2)
        np.testing.assert_allclose(bench.members.f, [f[i::n][ranking(f[i::n], G[i::n])[0]] for i in range(n)])


def test_jade_draws():
    F, CR = around(Bench("jade", 10).step, Parameters(np.full((1, 1), 0.3), np.full((1, 1), 0.9)), 100_000)
    cauchy, levels = stats.cauchy(0.3, 0.1), np.linspace(0, 0.999, 40)
    np.testing.assert_allclose((levels >= F.T).mean(0), (cauchy.cdf(levels) - cauchy.cdf(0)) / cauchy.sf(0), atol=0.005)
    np.testing.assert_allclose((levels >= CR.T).mean(0), stats.norm.cdf(levels, 0.9, 0.1), atol=0.005)
    assert F.max() == CR.max() == 1


def test_jade_learns_and_archives():
    bench, mean_F, mean_CR = Bench("jade", 100), 0.5, 0.5
    archive = bench.members.x
    for _ in range(5):
        members, (x, index, F, CR) = bench.members, bench.planned()
        assert all(follows("current-to-pbest/1", index[0, :, i], i, ranking(*members[1:])[:5]) for i in range(100))
        assert index[0, :4].max() < 100 and 0.3 < np.mean(index[0, 4] >= 100) < 0.7
        bench.tell(x)
        won = beaten(members, *bench.scores(x))
        mean_F = 0.9 * mean_F + 0.1 * np.sum(F[0, 0, won] ** 2) / np.sum(F[0, 0, won])
        mean_CR = 0.9 * mean_CR + 0.1 * CR[0, won].mean()
        archive[won] = members.x[won]
        np.testing.assert_allclose(np.ravel(bench.state.means), [mean_F, mean_CR])
        np.testing.assert_array_equal(bench.state.archive[0], archive)


def test_jde_redraws_and_keeps_what_wins():
    bench = Bench("jde", 20_000)
    members, (x, _, F, CR) = bench.members, bench.planned()
    F, CR = F[0, 0], CR[0]
    new_F, new_CR = F != 0.5, CR != 0.9
    np.testing.assert_allclose([new_F.mean(), new_CR.mean(), (new_F & new_CR).mean()], [0.1, 0.1, 0.01], atol=0.006)
    assert (
        stats.kstest(F[new_F], "uniform", (0.1, 0.9)).pvalue > 1e-3
        and stats.kstest(CR[new_CR], "uniform").pvalue > 1e-3
    )
    bench.tell(x)
    won = beaten(members, *bench.scores(x))
    np.testing.assert_array_equal(np.vstack(bench.state.carried), [np.where(won, F, 0.5), np.where(won, CR, 0.9)])


def test_epsde_keeps_winning_triples():
    bench = Bench("epsde", 3000)
    members, codes, (x, index, F, CR) = bench.members, bench.state.codes[0].copy(), bench.planned()
    names, best = ("best/2", "rand/1", "current-to-rand/1"), ranking(*members[1:])[:1]
    strategy = np.array([EPSDE_POOL[code][0] for code in codes])
    assert all(follows(names[strategy[i]], index[0, :, i], i, best) for i in range(3000))
    assert np.all(CR[0, strategy == 2] == 1)
    for values, allowed in (
        (strategy, range(3)),
        (F[0, 0] * 10, range(4, 10)),
        (CR[0, strategy < 2] * 10, range(1, 10)),
    ):
        seen, counts = np.unique(values.round(), return_counts=True)
        assert seen.tolist() == list(allowed) and stats.chisquare(counts).pvalue > 1e-3
    bench.tell(x)
    won, same = beaten(members, *bench.scores(x)), bench.state.codes[0] == codes
    assert same[won].all() and same[~won].mean() < 0.03


def test_code_children():
    bench = Bench("code", 600)
    members, (x, index, F, CR) = bench.members, bench.planned()
    for view, name in enumerate(("rand/1", "rand/2", "current-to-rand/1")):
        assert all(follows(name, index[view, :, i], i, []) for i in range(600))
    pairs, counts = np.unique(np.c_[F[:2, 0].ravel(), CR[:2].ravel()].round(9), axis=0, return_counts=True)
    assert (
        pairs.tolist() == [[0.8, 0.2], [1, 0.1], [1, 0.9]]
        and stats.chisquare(counts).pvalue > 1e-3
        and np.all(CR[2] == 1)
    )
    bench.tell(x)
    f, G = bench.scores(np.vstack([members.x, x]))
    assert bench.members.f.tolist() == [f[i::600][ranking(f[i::600], G[i::600])[0]] for i in range(600)]


def test_mde_sets_parameters_by_rank_and_fitness():
    bench = Bench("mde", 30)
    for _ in range(3):
        (_, f, G), (x, _, F, CR) = bench.members, bench.planned()
        fitness = np.where(G == 0, f, f[G == 0].max() + G)
        np.testing.assert_allclose(F[0, 0, ranking(f, G)], np.linspace(0.4, 0.9, 30))
        np.testing.assert_allclose(CR[0], 0.2 + 0.7 * (fitness - fitness.min()) / np.ptp(fitness))
        bench.tell(x)


def test_mvde_generation():
    bench, n = Bench(gpude.MVDE(CR=0.5), 20), 20
    members = bench.members
    assert len(bench.sample) == 200
    np.testing.assert_array_equal(members.x, bench.sample[ranking(*bench.scores(bench.sample))[:n]])
    mutants, index, _, CR = bench.planned()
    for view, name in enumerate(("rand/1", "best/1", "current-to-best/1", "best/2", "rand/2")):
        assert all(follows(name, index[view, :, i], i, [0]) for i in range(n))
    assert np.all(CR == 1)
    bench.tell(mutants)
    f, G = bench.scores(mutants)
    rows = [i + n * ranking(f[i::n], G[i::n])[0] for i in range(n)]
    winners = mutants[rows]
    winners[ranking(f[rows], G[rows])[-2:]] = members.x[0], mutants[ranking(f, G)[0]]
    x = bench.ask()
    assert np.all((x == winners) | (x == members.x)) and np.all((x == winners).any(axis=1)) and np.any(x != winners)
    bench.tell(x)
    np.testing.assert_array_equal(bench.members.x, np.where(beaten(members, *bench.scores(x))[:, None], x, members.x))


@pytest.mark.parametrize("name", ["g07", "g13", "g24", "g19"])
def test_ecmpde_generation(name):
    bench, n = Bench("ecmpde", 100, gpude.problems.get(name)), 100
    champion = min(zip(bench.members.violation, bench.members.f, strict=True))
    for _ in range(12):
        members, before, level = bench.members, bench.state, epsilon_now(bench.step, bench.state.epsilon)[0, 0]
        x, index, _, _ = bench.planned()
        variant, assignment, epsilon, _ = (array[0] for array in bench.solve.asked.memo)
        groups, (rule, winner) = np.minimum(np.arange(n) // 10, 3), divmod(before.rewarded[0, 0], 3)
        assert variant.tolist() == [(0, 1, 2, winner)[group] for group in groups]
        assert epsilon.tolist() == [level * (rule if group == 3 else assignment[0] >> group & 1) for group in groups]
        for i in range(n):
            group = np.flatnonzero(groups == groups[i])
            top = group[ranking(members.f[group], np.where(members.violation <= epsilon, 0, members.violation)[group])]
            own = ("best/2", "rand/1", "current-to-rand/1")[EPSDE_POOL[before.codes[0, i]][0]]
            leaders = top[: max(2, round(len(group) / 20)) if variant[i] == 0 else 1]
            assert follows(("current-to-pbest/1", "rand/1", own)[variant[i]], index[0, :, i], i, leaders)
            assert all(slot in group or (slot >= n and variant[i] == 0) for slot in index[0, :, i])
        bench.tell(x)

        f, G = bench.scores(x)
        won = beaten(members, f, G, epsilon)
        assert sorted(bench.members.f) == sorted(np.where(won, f, members.f))
        scaled = [(v - v.min()) / (np.ptp(v) or 1) for v in (np.r_[members.f, f], np.r_[members.violation, G])]
        share = np.mean(np.r_[members.violation, G] == 0)
        fitness = scaled[0] if share == 1 else scaled[1] if share == 0 else np.hypot(*scaled)
        credit = (won * (fitness[:n] - fitness[n:]))[:30].reshape(3, 10).sum(1)
        rule, winner = divmod(bench.state.rewarded[0, 0], 3)
        assert credit[winner] == credit.max() and rule == assignment[0] >> winner & 1
        archive = np.where((won & (variant == 0))[:, None], members.x, before.archive[0])
        expected = np.c_[np.where(won[:, None], x, members.x), archive]
        assert sorted(np.c_[bench.members.x, bench.state.archive[0]].tolist()) == sorted(expected.tolist())
        improved = min(zip(G, f, strict=True)) < champion
        champion = min(champion, *zip(G, f, strict=True))
        assert (bench.state.counts - before.counts)[0].tolist() == [improved * (k == assignment[0]) for k in range(8)]


@pytest.mark.parametrize(("members", "share"), [(15, 0.1), (16, 0.1), (19, 0.1), (100, 1 / 3)])
def test_ecmpde_with_a_reward_group_too_small_to_have_its_own_donors(members, share):
    problem, method = gpude.problems.get("sphere", dim=3), gpude.ECMPDE(share=share)
    assert gpude.minimize(problem, method=method, pop_size=members, max_evals=200 * members, seed=0).fun < 1e-3


def test_mvde_drops_an_elite_that_is_among_the_worst_two():
    bench = Bench(gpude.MVDE(), 20)
    mutants, values = bench.ask(), np.full((1, 1, 100), bench.members.f.min() - 1)
    values[0, 0, :20] -= np.arange(1, 21)  # the first view wins everywhere, and beats the best member
    bench.solve.tell(np.concatenate([values, np.full((bench.solve.stepper.shape.n_ineq, 1, 100), -1.0)]))
    np.testing.assert_array_equal(bench.state.winners[0], mutants[[19, *range(1, 20)]])


def test_ecmpde_draws_assignments_by_their_counts():
    solve = Bench("ecmpde", 15).solve
    seen, counts = [], np.array([[1.0, 0, 3, 0, 0, 0, 0, 4]])
    for step in range(600):
        ledger = solve.carry.ledger._replace(key=np.array([step]))
        run = solve.carry._replace(state=solve.carry.state._replace(counts=counts), ledger=ledger)
        seen.append(solve.stepper.ask(solve.phase, run, solve.constants)[1].memo.assignment[0, 0])
    values, tally = np.unique(seen, return_counts=True)
    assert values.tolist() == [0, 2, 7] and stats.chisquare(tally, [75, 225, 300]).pvalue > 1e-3
