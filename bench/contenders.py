"""gpude and its peers, set up for one case of the throughput benchmark.

Each builder returns ``run(generations) -> evaluations``. The peers run DE/rand/1/bin on Rosenbrock in their
fastest form, and their set-up is left out of the time where their interface allows. gpude's whole call is timed.
"""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

F, CR, REACH = 0.5, 0.9, 30.0


class Case(NamedTuple):
    members: int
    dim: int = 30
    runs: int = 1
    method: str = "de"
    dtype: str = "float64"
    problem: str = "rosenbrock"


def rosenbrock(x):
    """As one would write it for NumPy. It serves JAX, CuPy and PyTorch unchanged."""
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(1)


def ours(case, **options):
    import gpude
    from gpude.algorithms import _resolve
    from gpude.algorithms._parts.step import Shape

    if case.problem == "rosenbrock":
        problem = gpude.Problem(rosenbrock, [(-REACH, REACH)] * case.dim)
    else:
        problem = gpude.problems.get(case.problem)
    method = _resolve(case.method)
    cycle, _ = method.schedule(0, Shape(case.members, problem.dim, problem.dim, False))
    each = case.members if case.method == "auto" else sum(phase.rows for phase in cycle)

    def run(generations):  # the result is on the host, so a device has finished
        budget = method.oversample * case.members + generations * each
        settings = {"pop_size": case.members, "runs": case.runs, "dtype": case.dtype, "tol": 0, "seed": 0}
        return int(gpude.minimize(problem, method=method, max_evals=budget, **settings, **options).nfev.sum())

    return run


def scipy(case):
    from scipy.optimize import differential_evolution

    first = np.random.default_rng(0).uniform(-REACH, REACH, (case.members, case.dim))

    def run(generations):
        result = differential_evolution(
            lambda x: rosenbrock(x.T), [(-REACH, REACH)] * case.dim, strategy="rand1bin", mutation=F, recombination=CR,
            init=first, maxiter=generations, tol=0, polish=False, vectorized=True, updating="deferred", rng=0,
        )  # fmt: skip
        return (result.nit + 1) * case.members

    return run


def pymoo(case):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Rosenbrock(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = rosenbrock(x)

    def run(generations):
        algorithm = DE(pop_size=case.members, variant="DE/rand/1/bin", F=F, CR=CR)
        problem = Rosenbrock(n_var=case.dim, xl=-REACH, xu=REACH)
        return minimize(problem, algorithm, ("n_gen", generations + 1), seed=0).algorithm.evaluator.n_eval

    return run


def pygmo(case):
    import pygmo as pg

    first = pg.population(pg.rosenbrock(case.dim), case.members, seed=0)

    def run(generations):
        last = pg.algorithm(pg.de(gen=generations, F=F, CR=CR, variant=7, ftol=0, xtol=0, seed=0)).evolve(first)
        return last.problem.get_fevals() - first.problem.get_fevals()

    return run


def evox(case, compiled):
    import torch
    from evox.algorithms import DE
    from evox.core import Problem
    from evox.workflows import StdWorkflow

    class Rosenbrock(Problem):
        def evaluate(self, x):
            return rosenbrock(x)

    device = "cuda" if torch.cuda.is_available() else "cpu"
    torch.set_default_dtype(getattr(torch, case.dtype))
    torch.set_default_device(device)
    bound = torch.full((case.dim,), REACH)
    workflow = StdWorkflow(DE(case.members, -bound, bound, differential_weight=F, cross_probability=CR), Rosenbrock())
    workflow.init_step()
    step = torch.compile(workflow.step) if compiled else workflow.step

    def run(generations):
        with torch.no_grad():
            for _ in range(generations):
                step()
        if device == "cuda":
            torch.cuda.synchronize()
        return generations * case.members

    return run


def evosax(case):
    import jax
    from evosax.algorithms import DifferentialEvolution

    jax.config.update("jax_enable_x64", case.dtype == "float64")
    key = jax.random.key(0)
    first = jax.random.uniform(key, (case.members, case.dim), minval=-REACH, maxval=REACH)
    de = DifferentialEvolution(population_size=case.members, solution=first[0])
    weights = dict.fromkeys(("differential_weight", "differential_weight_min", "differential_weight_max"), F)
    params = de.default_params.replace(elitism=False, crossover_rate=CR, **weights)

    def step(generation, state):
        x, state = de.ask(jax.random.fold_in(key, generation), state, params)
        return de.tell(key, x, rosenbrock(x), state, params)[0]

    start = step(0, de.init(key, first, rosenbrock(first), params))
    evolve = jax.jit(lambda state, generations: jax.lax.fori_loop(1, generations + 1, step, state))

    def run(generations):
        jax.block_until_ready(evolve(start, generations))
        return generations * case.members

    return run


def c_loop(case):
    """limit.c, for this processor and on all its cores. Its donors need not differ, and it keeps no best point."""
    if (case.dim, case.dtype, case.problem, case.runs) != (30, "float64", "rosenbrock", 1):
        raise ValueError("it is written for one case")
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("limit.c"), Path(folder, "limit.so")
        flags = ["-O3", "-march=native", "-fopenmp", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", library], check=True)
        loop = ctypes.CDLL(str(library)).run
    first = np.random.default_rng(0).uniform(-REACH, REACH, (case.members, case.dim))
    values, members, spare = rosenbrock(first), first.copy(), first.copy()

    def run(generations):
        members[:] = first
        f = values.copy()
        loop(members.ctypes, spare.ctypes, f.ctypes, case.members, generations)
        return generations * case.members

    return run


def copy_roof(case):
    """One plain copy of the population a generation: no DE can be faster on one core."""
    source = np.ones((case.runs * case.members, case.dim), case.dtype)
    target = source.copy()

    def run(generations):
        for _ in range(generations):
            np.copyto(target, source)
        return generations * len(source)

    return run


class Contender(NamedTuple):
    build: object
    modules: tuple = ()  # imported before memory is measured
    most_members: int = 1 << 62  # beyond this it would take minutes


OURS = {
    "gpude numpy": Contender(ours, ("gpude",)),
    "gpude numpy, jit": Contender(partial(ours, jit=True), ("gpude",)),
    "gpude jax": Contender(partial(ours, backend="jax"), ("gpude", "jax")),
    "gpude cupy": Contender(partial(ours, backend="cupy", jit=True), ("gpude", "cupy")),
    "gpude reference": Contender(partial(ours, backend=np), ("gpude",), 65_536),
}
PEERS = {
    "SciPy": Contender(scipy, ("scipy.optimize",), 4096),
    "pymoo": Contender(pymoo, ("pymoo.optimize",), 4096),
    "pygmo": Contender(pygmo, ("pygmo",), 65_536),
    "EvoX": Contender(partial(evox, compiled=False), ("evox",)),
    "EvoX compiled": Contender(partial(evox, compiled=True), ("evox",)),
    "evosax": Contender(evosax, ("evosax.algorithms",), 4096),
}
EVERYONE = OURS | PEERS | {"C loop": Contender(c_loop), "copy roof": Contender(copy_roof)}
