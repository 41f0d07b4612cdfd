"""Drives another program by ask and tell. Stop it at any time: started again, it goes on from its checkpoint."""

import json
import subprocess
import sys
from pathlib import Path

import gpude

# Stands for a simulator: it reads (radius, height) pairs, and writes each can's surface and missing volume.
SIMULATOR = """
import json, math, sys
cans = json.load(sys.stdin)
json.dump([[2 * math.pi * r * (r + h), 330 - math.pi * r * r * h] for r, h in cans], sys.stdout)
"""
CHECKPOINT = Path("can.ckpt")

solver = (
    gpude.Solver.load(CHECKPOINT) if CHECKPOINT.exists() else gpude.Solver([(1, 10), (1, 20)], max_evals=120, seed=0)
)
while not solver.done:
    points = json.dumps(solver.ask().tolist())
    output = subprocess.run([sys.executable, "-c", SIMULATOR], input=points, capture_output=True, text=True, check=True)
    surface, missing = zip(*json.loads(output.stdout), strict=True)
    solver.tell(surface, ineq=missing)
    solver.save(CHECKPOINT)
print(solver.result())
