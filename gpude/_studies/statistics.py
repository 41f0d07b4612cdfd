"""Rank tests between the methods of a study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._system.extras import require

LEVEL = 0.05
DIGITS = 10  # beyond these, two runs differ by rounding and not by merit

Outcomes = dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # (problem, method) -> (fun, violation)


def _keys(fun: np.ndarray, violation: np.ndarray) -> list[tuple[bool, float]]:
    """Sorted keys of the runs: feasible ones by value, then the others by violation."""
    return sorted((bool(v > 0), float(f"{v if v > 0 else f:.{DIGITS}g}")) for f, v in zip(fun, violation, strict=True))


def _mean(fun: np.ndarray, violation: np.ndarray) -> tuple[float, float]:
    """The share of infeasible runs, and then the mean of the others; or the mean violation, if there are none."""
    is_feasible = violation == 0
    mean = np.mean(fun[is_feasible] if is_feasible.any() else violation)
    return float(np.mean(~is_feasible)), float(f"{mean:.{DIGITS}g}")


def _ordinals(*groups: Sequence[tuple[float, float]]) -> list[list[int]]:
    place = {key: position for position, key in enumerate(sorted({key for group in groups for key in group}))}
    return [[place[key] for key in group] for group in groups]


def _difference(first: tuple[bool, float], second: tuple[bool, float]) -> float:
    """Relative, so that problems of any scale weigh alike. Feasible against infeasible is the largest of all."""
    if first == second:
        return 0.0
    if first[0] != second[0] or np.inf in (first[1], second[1]):
        return 2.0 if first > second else -2.0
    return (first[1] - second[1]) / (abs(first[1]) + abs(second[1]))


def compare(outcomes: Outcomes) -> dict[str, Any]:
    stats = require("scipy.stats", "stats", "comparing methods")
    keys = {cell: _keys(*outcome) for cell, outcome in outcomes.items()}
    problems, methods = (list(dict.fromkeys(cell[side] for cell in keys)) for side in (0, 1))
    medians = {cell: runs[(len(runs) - 1) // 2] for cell, runs in keys.items()}
    mann_whitney, wilcoxon = [], []

    def verdict(first: str, second: str, p: float, first_lower: bool) -> dict[str, Any]:
        return {
            "first": first,
            "second": second,
            "p": p,
            "better": None if p >= LEVEL else first if first_lower else second,
        }

    for first, second in combinations(methods, 2):
        shared = [problem for problem in problems if (problem, first) in keys and (problem, second) in keys]
        for problem in shared:
            a, b = _ordinals(keys[problem, first], keys[problem, second])
            u, p = stats.mannwhitneyu(a, b) if any(a + b) else (0, 1.0)
            mann_whitney.append({"problem": problem, **verdict(first, second, p, u < len(a) * len(b) / 2)})
        differences = np.array([_difference(medians[problem, first], medians[problem, second]) for problem in shared])
        differences = differences[differences != 0]
        ranks = stats.rankdata(abs(differences))
        wins, losses = ranks[differences < 0].sum(), ranks[differences > 0].sum()
        p = stats.wilcoxon(differences).pvalue if len(differences) > 1 else 1.0
        wilcoxon.append({**verdict(first, second, p, wins > losses), "rank_sum_first": wins, "rank_sum_second": losses})

    def friedman(figures: Mapping[tuple[str, str], tuple[float, float]]) -> dict[str, Any] | None:
        rows = [[figures[p, m] for m in methods] for p in problems if all((p, m) in keys for m in methods)]
        ranked = np.array([stats.rankdata(_ordinals(row)[0]) for row in rows])
        return _friedman(stats, ranked, methods) if len(rows) > 1 and len(methods) > 1 else None

    return {
        "mann_whitney": mann_whitney,
        "wilcoxon": wilcoxon,
        "friedman": friedman(medians),
        "friedman_mean": friedman({cell: _mean(*outcome) for cell, outcome in outcomes.items()}),
        "friedman_best": friedman({cell: runs[0] for cell, runs in keys.items()}),
    }


def _friedman(stats: Any, ranks: np.ndarray, methods: list[str]) -> dict[str, Any]:
    """With the correction for ties, and for two methods too, which SciPy's own test refuses."""
    n, k = ranks.shape
    centred = ranks - (k + 1) / 2
    total = float(np.sum(centred**2))
    chi2 = (k - 1) * float(np.sum(centred.sum(axis=0) ** 2)) / total if total else 0.0
    rest = n * (k - 1) - chi2
    f = (n - 1) * chi2 / rest if rest > 1e-9 else np.inf
    return {
        "mean_ranks": dict(zip(methods, ranks.mean(axis=0), strict=True)),
        "chi2": chi2,
        "p": stats.chi2.sf(chi2, k - 1),
        "iman_davenport": f,
        "iman_davenport_p": stats.f.sf(f, k - 1, (k - 1) * (n - 1)),
    }
