"""Counts one steady generation of a gpude method, replayed as a graph, and lists its costliest kernels."""

from __future__ import annotations

import argparse
from collections import Counter
from typing import Any, NamedTuple

import gpude
from gpude._solve.evaluation.choice import as_written, fastest
from gpude._solve.options import resolve
from gpude._solve.state import SolveState
from gpude_backends import open_backend
from softcuda import counters


class Generation(NamedTuple):
    evaluations: int  # a run
    counts: Counter[str]
    launches: list[counters.Launch]

    @property
    def microseconds(self) -> float:
        """By the model. A copy between two arrays costs a graph node."""
        copies = max(0, self.counts["graph_nodes"] - len(self.launches))
        return sum(launch.microseconds for launch in self.launches) + copies * counters.NODE_MICROSECONDS


def measure(problem: gpude.Problem, warm_up: int = 4, dtype: str = "float64", **settings: Any) -> Generation:
    """One cycle of the method's phases with jit=True, after `warm_up` of them."""
    ops = open_backend("cupy", dtype)
    with ops.scope():
        solve = SolveState(ops, resolve(problem._space, eq_tol=problem.eq_tol, seed=0, dtype=dtype, **settings))
        route = fastest(as_written(ops, problem._functions, None, True), problem._functions, solve.options, True)
        values = route.values(x := solve.ask())
        route.rehearse(x)
        solve.learn_counts(route.written.reader.counts)
        solve.tell(values)
        steps = len(solve.upcoming()[0])
        solve.run_fused(route.fused, warm_up * steps)
        before, evaluations = counters.counts(), solve.nfev
        with counters.profile() as launches:
            solve.run_fused(route.fused, steps)
    return Generation(solve.nfev - evaluations, counters.counts() - before, launches)


def whole_solve(problem: gpude.Problem, **settings: Any) -> Generation:
    """All of a call with jit=True, after one that has let the kernels check themselves."""
    for _ in range(2):
        before = counters.counts()
        with counters.profile() as launches:
            result = gpude.minimize(problem, backend="cupy", jit=True, seed=0, **settings)
    return Generation(result.nfev, counters.counts() - before, launches)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method")
    parser.add_argument("problem")
    for option, default in (("--dim", None), ("--members", None), ("--runs", None), ("--warm-up", 5), ("--rows", 12)):
        parser.add_argument(option, type=int, default=default)
    parser.add_argument("--dtype", default="float64")
    given = parser.parse_args()

    problem = gpude.problems.get(given.problem, **({"dim": given.dim} if given.dim else {}))
    found = measure(problem, given.warm_up, given.dtype, method=given.method, pop_size=given.members, runs=given.runs)
    print(f"{given.method} on {given.problem}: {found.evaluations} evaluations a run, {found.microseconds:.0f} us")
    print(dict(found.counts))
    print(counters.table(found.launches, given.rows))


if __name__ == "__main__":
    main()
