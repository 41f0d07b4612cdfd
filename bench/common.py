"""What the benchmarks share: their output."""

import json
import os
import platform
from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n", flush=True)


def save(name, data):
    RESULTS.mkdir(exist_ok=True)
    machine = {"platform": platform.platform(), "cores": os.cpu_count(), "python": platform.python_version()}
    (RESULTS / f"{name}.json").write_text(json.dumps({"machine": machine, "results": data}, indent=1, default=float))
