"""The experiments of the five papers, at their settings, with seed 0.

    python bench/papers.py [atmde] [ade] [mvde] [mde] [ties] [ecmpde]

Errors are above the best known value. Writes bench/results/papers-NAME.json.
"""

import sys
from copy import copy
from itertools import product
from unittest import mock

import numpy as np

import gpude
from common import markdown, save
from gpude.algorithms._parts.selection import select
from gpude_backends.records import Box
from gpude_problems.space import Space
from gpude_problems.suites.antenna import GAP

RUNS = 30
ATMDE_PROBLEMS = [f"g{k:02}" for k in (*range(1, 13), 14, 15, 16, 18, 19, 24)]
ADE_MEDIANS = {
    "three_bar_truss": 263.89584338, "spring": 0.0126652458, "pressure_vessel": 5885.3327756,
    "welded_beam": 2.380956580, "speed_reducer": 2994.4710662, "himmelblau": -31025.56024,
}  # fmt: skip
# At the paper's 500,000 evaluations these four would take hours.
REDUCED = {
    "ten_bar_truss": 100_000,
    "ten_bar_truss_frequency": 50_000,
    "robot_gripper": 20_000,
    "circular_array": 20_000,
}


def solve(name, method, runs=RUNS, **options):
    """Each run's value; inf if it is infeasible."""
    problem = gpude.problems.get(name) if isinstance(name, str) else name
    result = gpude.minimize(problem, method=method, runs=runs, seed=0, jit=True, history=False, **options)
    return np.where(result.feasible, result.fun, np.inf)


def errors(name, method, relative=False):
    best = gpude.problems.get(name).best_f
    return (solve(name, method) - best) / (abs(best) if relative else 1)


def short(error):
    return "infeasible" if error == np.inf else "0" if abs(error) < 1e-15 else f"{error:.0e}"


def atmde():
    variants = gpude.ATMDE(), gpude.ATMDE(use_best=False), gpude.ATMDE(shrink_every=0), gpude.ATMDE(cross_all=True)
    rows = []
    for name in ATMDE_PROBLEMS:
        found = [errors(name, variant) for variant in variants]
        counts = [int(np.sum(each <= 1e-4)) for each in found]
        paper = "close" if name in ("g02", "g19") else RUNS
        best = f"{gpude.problems.get(name).best_f:.10g}"
        rows.append([name, best, paper, counts[0], short(np.median(found[0])), short(found[0].max()), *counts[1:]])
    header = [
        "problem",
        "best known",
        "paper",
        "ATMDE",
        "median error",
        "worst error",
        "ATMDE1",
        "no shrinking",
        "cross_all",
    ]
    designs = []
    for name in ("welded_beam", "spring", "speed_reducer", "three_bar_truss"):
        found = errors(name, "atmde", relative=True)
        designs.append([name, f"{gpude.problems.get(name).best_f:.10g}", short(np.median(found)), short(found.max())])
    return [(header, rows), (["design", "best known", "median relative error", "worst"], designs)]


def ade():
    rows = []
    for name, paper in ADE_MEDIANS.items():
        ours, best = solve(name, "ade"), gpude.problems.get(name).best_f
        others = [np.median(errors(name, gpude.ADE(base=base), relative=True)) for base in ("best", "current")]
        medians = map(short, [(np.median(ours) - best) / abs(best), *others])
        rows.append([name, paper, f"{np.median(ours):.11g}", f"{ours.max():.11g}", *medians])
    return [(["design", "paper's median", "median", "worst", 'error, "rand"', '"best"', '"current"'], rows)]


def mvde():
    found = {name: errors(name, "mvde", relative=True) for name in ADE_MEDIANS}
    rows = [
        [name, f"{gpude.problems.get(name).best_f:.10g}", short(np.median(e)), short(e.max())]
        for name, e in found.items()
    ]
    return [(["design", "best known", "median relative error", "worst"], rows)]


class RedrawingWhole(gpude.MDE):
    """As the paper's prose has it."""

    def ask(self, state, step):
        (lower, upper), x = step.setting.box, state.members.x
        trials = step.trials(x, self._plan(state, step), box=Box(2 * lower - upper, 2 * upper - lower))
        is_outside = step.xp.any((trials < step.box.lower) | (trials > step.box.upper), axis=2, keepdims=True)
        return step.xp.where(is_outside, step.scatter("anew", x.shape[1]), trials), None


def mde():
    rows = []
    for uniform, method in product((True, False), (gpude.MDE(), RedrawingWhole())):
        problem = copy(gpude.problems.get("circular_array"))
        problem._space = Space([gpude.Ordered(15, GAP, 345.6359, gap=GAP, uniform=uniform)])
        found = np.percentile(solve(problem, method, runs=10), [0, 50, 100])
        redrawn = "the vector" if isinstance(method, RedrawingWhole) else "a coordinate"
        rows.append([f"uniform={uniform}", redrawn, *(f"{value:.2f}" for value in found)])
    return [(["mapping", "redrawn", "best of 10, dB", "median", "worst"], rows)]


def keeping_the_parent(step, members, trials):
    """As `select`, but a trial must be better: it competes with the next number above its f."""
    survivors, view, _ = select(step, members, trials._replace(f=np.nextafter(trials.f, np.inf)))
    return survivors._replace(f=np.where(view >= 0, np.nextafter(survivors.f, -np.inf), survivors.f)), view, None


def ties():
    """The median relative error on the design where it is worst, with each rule."""

    def error(method, problem):
        found = gpude.minimize(problem, method=method, runs=RUNS, seed=0, backend=np, history=False)
        return (np.median(np.where(found.feasible, found.fun, np.inf)) - problem.best_f) / abs(problem.best_f)

    rows = []
    for method, names in (("ade", ADE_MEDIANS), ("mvde", ADE_MEDIANS), ("mde", ["circular_array"])):
        rows.append(row := [method])
        for rule in (select, keeping_the_parent):
            with mock.patch(f"gpude.algorithms._{method}.select", rule):
                row.append(f"{max(error(method, gpude.problems.get(name)) for name in names):.1e}")
    return [(["method", "the child wins", "the parent stays"], rows)]


def ecmpde():
    from gpude._studies.statistics import compare

    methods, tables = ("ecmpde", "jade", "jde"), []
    for names in ([f"g{k:02}" for k in range(1, 13)], gpude.problems.names("engineering")):
        rows, outcomes = [], {}
        for name in names:
            best, row = gpude.problems.get(name).best_f, []
            for method in methods:
                found = solve(name, method, max_evals=REDUCED.get(name, 500_000))
                outcomes[name, method] = found, np.isinf(found).astype(float)
                failed = int(np.isinf(found).sum())
                row.append(short(np.median(found) - best) + (f" ({failed} infeasible)" if failed else ""))
            rows.append([name, f"{best:.10g}", *row])
        tests, verdicts = compare(outcomes), []
        for pair in tests["wilcoxon"][:2]:
            winners = [
                t["better"] for t in tests["mann_whitney"] if (t["first"], t["second"]) == ("ecmpde", pair["second"])
            ]
            counts = "/".join(str(winners.count(winner)) for winner in ("ecmpde", None, pair["second"]))
            verdicts.append(f"against {pair['second']}: Mann-Whitney {counts}, Wilcoxon p = {pair['p']:.2g}")
        for figure in ("mean", "best"):
            test = tests[f"friedman_{figure}"]
            ranks = ", ".join(f"{name} {rank:.2f}" for name, rank in test["mean_ranks"].items())
            verdicts.append(f"ranks of the {figure}: {ranks}; Iman-Davenport p = {test['iman_davenport_p']:.2g}")
        tables += [
            (["problem", "best known", "ECMPDE", "JADE", "jDE"], rows),
            (["ECMPDE"], [[text] for text in verdicts]),
        ]
    return tables


PAPERS = {paper.__name__: paper for paper in (atmde, ade, mvde, mde, ties, ecmpde)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PAPERS):
        sys.exit(__doc__)
    for paper in sys.argv[1:] or PAPERS:
        print(f"## {paper}\n")
        for header, rows in (tables := PAPERS[paper]()):
            markdown(header, rows)
        save(f"papers-{paper}", tables)
