"""What the benchmarks share: their output."""

import json
import os
import platform
import sys
from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n", flush=True)


def save(name, data):
    RESULTS.mkdir(exist_ok=True)
    machine = {"platform": platform.platform(), "cores": os.cpu_count(), "python": platform.python_version()}
    (RESULTS / f"{name}.json").write_text(json.dumps({"machine": machine, "results": data}, indent=1, default=float))


def run_parts(name, parts, usage):
    """Runs those of `parts` that the command line names, or all. Each gives a table's header and rows."""
    parts = {part.__name__: part for part in parts}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(usage)
    for part in sys.argv[1:] or parts:
        print(f"## {part}\n")
        markdown(*(table := parts[part]()))
        save(f"{name}-{part}", table)
