"""How well the default method finds answers, by itself and beside its peers. Seeds start at 0.

    python bench/quality.py [peers] [cec2006] [engineering] [default] [rugged] [large] [scaled]

Writes bench/results/quality-NAME.json.
"""

import sys
import time
import tracemalloc
import warnings
from contextlib import suppress

import numpy as np
from scipy import optimize

import gpude
from common import run_parts
from gpude.problems import get, names

RUNS = 25
# The fewest evaluations (mean over success rate) that any entrant of the CEC2006 competition needed.
BEST_ENTRANT = {
    "g01": 25115, "g02": 96222, "g03": 24861, "g04": 15281, "g05": 21306, "g06": 5202, "g07": 26578, "g08": 918,
    "g09": 16152, "g10": 25520, "g11": 3000, "g12": 1308, "g13": 21732, "g14": 25220, "g15": 10458, "g16": 8730,
    "g17": 26364, "g18": 28261, "g19": 21830, "g21": 38217, "g23": 129550, "g24": 1794,
}  # fmt: skip
RUGGED = {
    "shifted Rastrigin": lambda z: np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z), axis=1),
    "absolute values": lambda z: np.sum(np.abs(z), axis=1),
    "steps": lambda z: np.sum(np.floor(z + 0.5) ** 2, axis=1),
}


def shifted(function, dim, reach=5.12):
    shift = np.random.default_rng(1).uniform(-3, 3, dim)
    return gpude.Problem(lambda x: function(x - shift), [(-reach, reach)] * dim, best_f=0)


def to_target(problem, target, budget, **options):
    result = gpude.minimize(
        problem, runs=RUNS, seed=0, tol=0, target=target, max_evals=budget, history=False, **options
    )
    return int(np.sum(result.status == "target")), result


def cec2006():
    rows, ratios = [], []
    for name in [*BEST_ENTRANT, "g22"]:
        successes, result = to_target(get(name), get(name).best_f + 1e-4, 500_000, jit=True)
        entrant = BEST_ENTRANT.get(name)
        ratios += [entrant / result.nfev.mean()] if entrant else []
        rows.append(
            [
                name,
                successes,
                f"{result.nfev.mean():,.0f}",
                f"{result.nfev.max():,}",
                f"{entrant:,}" if entrant else "unsolved",
            ]
        )
    rows.append(["geometric mean of the 22", "", f"{np.exp(np.mean(np.log(ratios))):.1f} times fewer", "", ""])
    return ["problem", f"successes of {RUNS}", "mean evaluations", "most", "best entrant"], rows


def engineering():
    rows = []
    for name in names("engineering"):
        best = get(name).best_f
        successes, result = to_target(
            get(name), best + 1e-6 * abs(best), 200_000 if name == "circular_array" else 100_000
        )
        values = np.where(result.feasible, result.fun, np.inf)
        rows.append([name, successes, f"{result.nfev.mean():,.0f}", f"{values.min():.7g}", f"{np.median(values):.7g}"])
    return ["problem", f"successes of {RUNS}", "mean evaluations", "best", "median"], rows


def scipy_constraints(problem, evaluate):
    _, ineq, eq = (part.shape[-1] for part in problem.evaluate(problem.lower))
    lower, upper = [-np.inf] * ineq + [-problem.eq_tol] * eq, [0] * ineq + [problem.eq_tol] * eq
    return optimize.NonlinearConstraint(evaluate, lower, upper) if ineq + eq else ()


def default():
    """SciPy gets pygmo's C++ functions, which are its fastest form; gpude gets its catalogue's NumPy ones."""
    import pygmo

    rows = []
    for name in (name for name in BEST_ENTRANT if name not in ("g02", "g17")):
        problem, fast = get(name), pygmo.problem(pygmo.cec2006(int(name[1:])))
        result = gpude.minimize(problem, runs=RUNS, seed=0)
        began = time.perf_counter()
        gpude.minimize(problem, seed=0)
        ours, began = time.perf_counter() - began, time.perf_counter()
        limits = scipy_constraints(problem, lambda x, fast=fast: np.roll(fast.fitness(x)[1:], -fast.get_nec()))
        with suppress(ValueError):  # its polish can meet a NaN
            bounds = np.c_[problem.lower, problem.upper]
            optimize.differential_evolution(lambda x, fast=fast: fast.fitness(x)[0], bounds, constraints=limits, rng=0)
        successes = int(np.sum(result.feasible & (result.fun <= problem.best_f + 1e-4)))
        rows.append(
            [name, successes, int(np.median(result.nfev)), round(ours, 2), round(time.perf_counter() - began, 2)]
        )
    table = np.array([row[1:] for row in rows])
    rows.append(
        ["all", f"{table[:, 0].mean() / RUNS:.1%}", *(f"median {m:g}" for m in np.median(table[:, 1:], axis=0))]
    )
    return ["problem", f"successes of {RUNS}", "median evaluations", "seconds", "SciPy's seconds"], rows


def rugged():
    rows = []
    for name, function in RUGGED.items():
        for dim, reach in [
            (dim, reach) for dim in (10, 30) for reach in ((5.12,) if "Rastrigin" in name else (5.12, 100))
        ]:
            both = [
                to_target(shifted(function, dim, reach), 1e-4, 1_000_000, method=gpude.Auto(local=on))
                for on in (True, False)
            ]
            means = [result.nfev.mean() for _, result in both]
            rows.append(
                [name, dim, reach, both[0][0], *(f"{mean:,.0f}" for mean in means), f"{means[0] / means[1]:.2f}"]
            )
    return [
        "function",
        "D",
        "half-width",
        f"successes of {RUNS}",
        "mean evaluations",
        "with local=False",
        "ratio",
    ], rows


def large():
    rng = np.random.default_rng(0)
    mixing, centre, weights = rng.normal(size=(200, 100)) / 200**0.5, rng.uniform(-1, 1, 200), rng.uniform(1, 10, 200)
    wide = gpude.Problem(
        lambda x: np.sum(weights * (x - centre) ** 2, axis=1),
        [(-5, 5)] * 200,
        lambda x: x @ mixing + 0.01 * x[:, :100] ** 2 - 0.1,
    )
    rows = []
    for label, problem, members, budget in (
        ("D = 200, 100 constraints", wide, None, 300_000),
        ("g07, 100,000 members", get("g07"), 100_000, 3_000_000),
        ("both", wide, 100_000, 1_000_000),
    ):
        row = [label, f"{budget:,}"]
        for local in (True, False):
            options = {"method": gpude.Auto(local=local), "pop_size": members, "max_evals": budget, "tol": 0, "seed": 0}
            began = time.perf_counter()
            result = gpude.minimize(problem, **options)
            took = time.perf_counter() - began
            tracemalloc.start()
            gpude.minimize(problem, **options)
            value = f"{result.fun:.8g}" if result.feasible else "infeasible"
            row.append(f"{took:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:,.0f} MB, {value}")
            tracemalloc.stop()
        rows.append(row)
    return ["case", "evaluations", "time, peak memory, result", "with local=False"], rows


def rescaled(problem):
    rng = np.random.default_rng(0)
    units, factors = (10 ** rng.uniform(-6, 6, n) for n in (problem.dim, problem.evaluate(problem.best_x)[1].shape[1]))

    def model(y):
        f, ineq, eq = problem.evaluate(np.clip(y / units, problem.lower, problem.upper))
        return f, ineq * factors, eq

    return gpude.Problem.joint(model, np.c_[problem.lower * units, problem.upper * units])


def scaled():
    rows = []
    for label, prepare, slack, options in (
        ("variables and inequalities scaled by 1e-6 to 1e6", rescaled, lambda best: 1e-4, {}),
        ("float32, to 1e-4 relative", lambda same: same, lambda best: 1e-4 * max(1, abs(best)), {"dtype": "float32"}),
    ):
        counts = {
            n: to_target(prepare(get(n)), get(n).best_f + slack(get(n).best_f), 500_000, **options)[0]
            for n in BEST_ENTRANT
        }
        short = ", ".join(f"{name}: {count}" for name, count in counts.items() if count < RUNS)
        rows.append([label, f"{sum(counts.values())} of {RUNS * len(counts)}", short or "none"])
    return ["the 22 CEC2006 problems", "successes", "problems with failures"], rows


class Stop(Exception):
    pass


class Referee:
    """Counts every solver's evaluations alike, and stops it at the target or at the end of the budget."""

    def __init__(self, problem, noise, seed, budget=50_000):
        self.problem, self.noise, self.budget, self.rng = problem, noise, budget, np.random.default_rng(seed)
        self.target = problem.best_f + (noise or 1e-4 * max(1e-2, min(1, abs(problem.best_f) or 1)))
        self.count, self.solved, self.seen = 0, False, {}
        self.decode = problem._space.decoder(np, np.asarray, "float64")
        self.bounds = np.stack(problem._space.search_box("float64"), axis=1)  # discrete variables by rounding

    def __call__(self, x):
        f, ineq, eq = self.problem.evaluate(x)
        self.count += len(x)
        self.solved = bool(
            np.any((f <= self.target) & np.all(ineq <= 0, 1) & np.all(abs(eq) <= self.problem.eq_tol, 1))
        )
        if self.solved or self.count >= self.budget:
            raise Stop
        return f + self.noise * self.rng.normal(size=len(f)), ineq, eq

    def table(self, u):
        """(n, 1 + constraints) at search points. A point asked for again, for its other outputs, counts once."""
        u = np.clip(np.atleast_2d(u), *self.bounds.T)
        keys = [row.tobytes() for row in u]
        if fresh := {key: row for key, row in zip(keys, u, strict=True) if key not in self.seen}:
            values = np.nan_to_num(np.column_stack(self(self.decode(np.array(list(fresh.values()))))), nan=1e30)
            self.seen.update(zip(fresh, values, strict=True))
        return np.array([self.seen[key] for key in keys])


def run_gpude(referee, seed):
    gpude.minimize(gpude.Problem.joint(referee, referee.problem._space.variables), seed=seed, tol=0)


def run_scipy(referee, seed):
    limits = scipy_constraints(referee.problem, lambda u: referee.table(u.T)[:, 1:].T.reshape(-1, *u.shape[1:]))
    optimize.differential_evolution(
        lambda u: referee.table(u.T)[:, 0] if u.size else np.empty(0), referee.bounds, constraints=limits,
        vectorized=True, updating="deferred", tol=0, maxiter=3000, polish=False, rng=seed,
    )  # fmt: skip


def run_pymoo(referee, seed):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    _, ineq, eq = (part.shape[-1] for part in referee.problem.evaluate(referee.problem.lower))

    class Wrapped(Problem):
        def _evaluate(self, u, out, *args, **kwargs):
            out["F"], out["G"], out["H"] = np.split(referee.table(u), [1, 1 + ineq], axis=1)

    lower, upper = referee.bounds.T
    minimize(
        Wrapped(n_var=len(lower), n_ieq_constr=ineq, n_eq_constr=eq, xl=lower, xu=upper),
        DE(),
        ("n_gen", 500),
        seed=seed,
    )


def run_slsqp(referee, seed):
    rng, (lower, upper) = np.random.default_rng(seed), referee.bounds.T
    _, ineq, eq = (part.shape[-1] for part in referee.problem.evaluate(referee.problem.lower))

    def outputs(unit):
        return referee.table(lower + unit * (upper - lower))[0]

    def room(unit):  # aims a hair inside, or it would end just outside
        _, g, h = np.split(outputs(unit), [1, 1 + ineq])
        return np.r_[-g, referee.problem.eq_tol - h, referee.problem.eq_tol + h] - 1e-9

    while True:
        start = rng.random(len(lower))
        scale = max(1.0, abs(outputs(start)[0]))
        optimize.minimize(
            lambda unit, scale=scale: outputs(unit)[0] / scale, start, method="SLSQP", bounds=[(0, 1)] * len(lower),
            constraints={"type": "ineq", "fun": room} if ineq + eq else (), options={"ftol": 1e-13, "maxiter": 200},
        )  # fmt: skip


def peers(runs=5):
    cases = {name: (get(name), 0) for name in ("g01", "g07", "g10", "g13", "g21", "welded_beam")}
    cases |= {f"{name}, D = 10": (shifted(function, 10), 0) for name, function in RUGGED.items()}
    cases["sphere with noise 0.01, D = 10"] = shifted(lambda z: np.sum(z**2, axis=1), 10), 0.01
    cases |= {name: (get(name), 0) for name in ("pressure_vessel_discrete", "stepped_cantilever", "clutch_brake")}
    rows = []
    for label, (problem, noise) in cases.items():
        print(f"{len(rows) + 1} of {len(cases)}: {label}", file=sys.stderr)
        rows.append(row := [label])
        for solver in (run_gpude, run_scipy, run_pymoo, run_slsqp):
            wins = []
            for seed in range(runs):
                referee, began = Referee(problem, noise, seed), time.perf_counter()
                with suppress(Stop):
                    solver(referee, seed)
                wins += [(referee.count, time.perf_counter() - began)] * referee.solved
            row.append(f"{len(wins)}" + (" ({:,.0f}; {:.2f} s)".format(*np.median(wins, axis=0)) if wins else ""))
    return [
        f"successes of {runs} (median evaluations; time)",
        "gpude",
        "SciPy DE",
        "pymoo DE",
        "multi-start SLSQP",
    ], rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts("quality", (peers, cec2006, engineering, default, rugged, large, scaled), __doc__)
