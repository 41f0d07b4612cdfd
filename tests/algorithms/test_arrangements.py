"""`auto` on permutations and subsets, with no options but a seed, against exact methods."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import gpude

pytestmark = pytest.mark.slow


def held_karp(distance):
    n = len(distance) - 1
    best = np.full((1 << n, n), np.inf)  # by the set of cities visited, and the last of them
    best[1 << np.arange(n), np.arange(n)] = distance[n, :n]
    for visited in range(1, 1 << n):
        onward = (best[visited, :, None] + distance[:n, :n]).min(axis=0)
        for city in (city for city in range(n) if not visited >> city & 1):
            best[visited | 1 << city, city] = onward[city]
    return (best[-1] + distance[:n, n]).min()


@pytest.mark.slow
def test_a_tour_of_15_cities(seed=0):
    cities = np.random.default_rng(seed).random((15, 2))
    distance = np.linalg.norm(cities[:, None] - cities, axis=2)
    result = gpude.minimize(
        lambda v: distance[v["tour"], np.roll(v["tour"], 1, axis=1)].sum(axis=1),
        {"tour": gpude.Permutation(15)},
        runs=10,
        seed=seed,
    )
    assert np.isclose(result.fun, held_karp(distance), rtol=1e-12).sum() >= 9, result.fun


@pytest.mark.slow
def test_an_assignment_of_12(seed=0):
    cost = np.random.default_rng(seed).random((12, 12))
    result = gpude.minimize(
        lambda x: cost[np.arange(12), x.astype(int)].sum(axis=1), [gpude.Permutation(12)], runs=10, seed=seed
    )
    assert np.isclose(result.fun, cost[linear_sum_assignment(cost)].sum(), rtol=1e-12).sum() >= 9, result.fun


@pytest.mark.slow
def test_the_best_4_of_20_assets(seed=0):
    factors = np.random.default_rng(seed).normal(size=(20, 30))
    covariance = factors @ factors.T / 30

    def risk(v):
        weights, chosen = np.stack([v[f"w{k}"] for k in range(4)], axis=1), v["assets"]
        variance = np.einsum("ni,nij,nj->n", weights, covariance[chosen[:, :, None], chosen[:, None, :]], weights)
        return variance, None, weights.sum(axis=1) - 1

    # A set whose free minimum has a negative weight does no better than one of its subsets, filled up with another.
    solutions = [np.linalg.solve(covariance[np.ix_(s, s)], np.ones(4)) for s in combinations(range(20), 4)]
    exact = min(1 / w.sum() for w in solutions if w.min() >= 0)
    bounds = {"assets": gpude.Subset(20, 4)} | {f"w{k}": (0, 1) for k in range(4)}
    result = gpude.minimize(gpude.Problem.joint(risk, bounds), runs=10, seed=seed)
    assert np.sum(result.feasible & (abs(result.fun / exact - 1) < 0.01)) >= 9, result.fun / exact
