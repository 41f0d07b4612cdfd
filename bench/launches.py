"""What a generation asks of a GPU, counted on the tests' CuPy stand-in, and an ESTIMATE of its speed there.

    python bench/launches.py

Nothing here is measured on a GPU. The estimate takes a generation to last
``launches * NODE + bytes / (EFFICIENCY * bandwidth)``, and never less than the host's work.
"""

import sys
from pathlib import Path

from common import markdown, save
from contenders import REACH, rosenbrock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "standin"))
import gpude
from counting import step_counts
from gpude.algorithms import _METHODS

MEMBERS, DIM = 2048, 30
NODE, HOST, EFFICIENCY = 3e-6, 20e-6, 0.6  # seconds a graph node; seconds a graph launch; share of peak bandwidth
BANDWIDTH = {"A100": 2039e9, "RTX 4090": 1008e9}  # the makers' figures
CPU_RATE = 5e6  # about what `numpy` with jit=True does here, in evaluations a second

if __name__ == "__main__":
    problem, rows, estimates = gpude.Problem(rosenbrock, [(-REACH, REACH)] * DIM), [], []
    for method in _METHODS:
        plain, replayed = (step_counts(problem, method, MEMBERS, graphs) for graphs in (False, True))
        size = plain["bytes"] / plain["rows"]
        rows.append(
            [
                method,
                f"{plain['own_launches']:.0f}",
                f"{replayed['graph_launches']:.0f}",
                f"{replayed['syncs']:.0f}",
                f"{size:,.0f}",
            ]
        )
        if method == "de":
            for card, bandwidth in BANDWIDTH.items():
                fixed, each = plain["launches"] * NODE, size / (EFFICIENCY * bandwidth)
                rates = [n / max(HOST, fixed + n * each) / 1e6 for n in (4096, 65_536, 1_048_576)]
                estimates.append(
                    [card, *(f"{rate:,.0f}" for rate in rates), f"{round(fixed / (1 / CPU_RATE - each), -2):,.0f}"]
                )
    markdown(["method", "launches without graphs", "graph launches", "syncs", "bytes an evaluation"], rows)
    markdown(["ESTIMATE, million evals/s", "4,096", "65,536", "1,048,576", "break-even members"], estimates)
    save("launches", {"counts": rows, "estimates": estimates})
