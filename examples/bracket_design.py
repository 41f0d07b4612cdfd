"""Designs a ribbed wall bracket with a simulator that sometimes fails.

python bracket_design.py [EVALUATIONS]

Kill it at any time: every finished simulation is in bracket.csv, which opens in a spreadsheet. Start it again, and it
goes on where it was.
"""

import json
import subprocess
import sys

import numpy as np

import gpude

# Stands for a finite-element program. It reads a design, and writes the bracket's cost, stress and deflection.
# Its mesher gives up on a thin wall with many ribs, and never finishes a very deep cast part.
SIMULATOR = """
import json, sys, time
d = json.load(sys.stdin)
metals = {"steel": (210e3, 250, 8e-6), "aluminium": (70e3, 160, 11e-6), "cast iron": (110e3, 130, 6e-6)}
young, strength, price = metals[d["metal"]]
if d["wall"] < 0.6 * d["ribs"]:
    sys.exit("mesh failed: elements too thin")
if d["metal"] == "cast iron" and d["depth"] > 75:
    time.sleep(600)
inertia = d["wall"] * d["depth"] ** 3 / 12 + d["ribs"] * 2 * 12 * (d["depth"] / 2) ** 2
cost = price * 300 * (d["wall"] * d["depth"] + 24 * d["ribs"]) + 0.02 * d["ribs"]
json.dump([cost, 2000 * 300 * d["depth"] / 2 / inertia / strength, 2000 * 300**3 / (3 * young * inertia)], sys.stdout)
"""
DESIGN = {
    "metal": gpude.Choice(["steel", "aluminium", "cast iron"]),
    "wall": (1, 8),  # mm
    "depth": (20, 80),
    "ribs": gpude.Integer(0, 4),
}


def simulate(design):
    done = subprocess.run(
        [sys.executable, "-S", "-c", SIMULATOR], input=json.dumps(design), capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr.strip())
    cost, utilisation, deflection = json.loads(done.stdout)
    return cost, [utilisation - 1, deflection - 1.5], None, {"deflection, mm": deflection}


if __name__ == "__main__":
    seen = gpude.Evaluations("bracket.csv")
    print(f"{len(seen)} simulations are known")
    result = gpude.minimize(
        gpude.Problem.joint(simulate, DESIGN, vectorized=False),
        workers=2,  # with eight or more, add method=gpude.Auto(batch_size=workers)
        on_error="skip",
        eval_timeout=2,
        evaluations=seen,
        checkpoint="bracket.ckpt",
        max_evals=int(sys.argv[1]) if sys.argv[1:] else 600,
        seed=0,
        progress=True,
    )
    print(result)
    print(f"{len(seen)} simulations are in bracket.csv, of which {np.isnan(seen.fun).sum()} failed")
