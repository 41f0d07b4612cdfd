"""A MODEL of gpude's speed on an A100, from the counters of the softcuda emulator. Nothing here runs on a GPU.

Run it with the interpreter of an environment that tests/softcuda/setup has made.
"""

import sys
from pathlib import Path

import gpude
from common import markdown, save
from gpude.algorithms import _METHODS

sys.path.append(str(Path(__file__).parents[1] / "tests" / "softcuda"))
from generation import measure, whole_solve

ROSENBROCK, G07 = gpude.problems.get("rosenbrock", dim=30), gpude.problems.get("g07")
CASES = [
    *(("de", ROSENBROCK, members) for members in (256, 4096, 65_536)),
    *((method, G07, 4096) for method in _METHODS),
    ("atmde", gpude.problems.get("g13"), 4096),
]

if __name__ == "__main__":
    rows = []
    for method, problem, members in CASES:
        found = measure(problem, method=method, pop_size=members)
        moved = sum(launch.bytes for launch in found.launches)
        figures = members, found.counts["graph_nodes"], found.microseconds, moved / found.evaluations
        rate = f"{found.evaluations / found.microseconds:.3g}"
        rows.append([f"`{method}`", problem.name, *(f"{figure:,.0f}" for figure in figures), rate])
    header = [
        "Method",
        "Problem",
        "Members",
        "Graph nodes",
        "Model µs",
        "Bytes an evaluation",
        "Million a second",
    ]
    markdown(header, rows)
    found = whole_solve(G07, max_evals=6000, tol=0)
    opening = found.microseconds / found.evaluations
    print(f"auto's first {found.evaluations:,} evaluations of g07: {opening:.1f} µs each")
    save("gpu-model", {"generations": rows, "opening": opening})
