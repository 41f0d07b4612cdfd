"""Evaluations a second of gpude's backends and of its peers, in one run.

    python bench/throughput.py [SWEEP ...]

Every contender has a process of its own, so that thread pools and peak memory stay apart. After a warm-up
they take turns, and the median of the repeats is reported. Writes bench/results/throughput.json and .png.
"""

import argparse
import importlib
import multiprocessing
import resource
import statistics
import sys
import time
from contextlib import suppress

from common import RESULTS, markdown, save
from contenders import EVERYONE, OURS, PEERS, Case

METHODS = ("de", "atmde", "ade", "ecmpde", "mvde", "mde", "jade", "jde", "epsde", "code", "auto")
BACKENDS = ["gpude numpy", "gpude numpy, jit", "gpude jax", "gpude cupy"]
SWEEPS = {
    "members": ([Case(n) for n in (64, 4096, 65_536, 1_048_576)], list(EVERYONE)),
    "dim": ([Case(4096, dim) for dim in (10, 100, 1000)], [*BACKENDS, "pygmo", "EvoX", "EvoX compiled", "copy roof"]),
    "dtype": ([Case(65_536, dtype="float32")], [*BACKENDS, "EvoX", "EvoX compiled", "copy roof"]),
    "runs": ([Case(50_000), Case(50, runs=1000)], BACKENDS),
    "methods": (
        [Case(4096, 10, method=method, problem="g07") for method in METHODS],
        BACKENDS,
    ),
    "scaling": (
        [
            Case(n, dim, method=method, problem=name)
            for name, dim in (("g07", 10), ("g13", 5))
            for method in METHODS
            for n in (4096, 262_144)
        ],
        ["gpude numpy"],
    ),
}
TOGETHER = {"runs": 2, "methods": len(METHODS), "scaling": 2}  # cases that are compared with each other take turns too


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def serve(pipe, name, case, seconds):
    def timed(generations):
        began = time.perf_counter()
        return run(generations), time.perf_counter() - began

    try:
        for module in EVERYONE[name].modules:
            importlib.import_module(module)
        baseline, began = peak_bytes(), time.perf_counter()
        run = EVERYONE[name].build(case)
        run(2)
        first_call, generations = time.perf_counter() - began, 2
        fewest = 10 if name in OURS else 2  # gpude's time includes its first sample
        while (took := timed(generations)[1]) < seconds / 2 or generations < fewest:
            generations = max(fewest, int(generations * min(30, seconds / took)))
    except Exception as error:
        pipe.send({"skipped": str(error).split(";")[0].splitlines()[0][:90]})
        return
    pipe.send({"first_call_seconds": first_call})
    while pipe.recv():
        evaluations, took = timed(generations)
        pipe.send((evaluations / took, peak_bytes() - baseline))


def measure(entries, repeats, seconds):
    context, records, workers = multiprocessing.get_context("spawn"), [], []
    for name, case in entries:
        records.append(record := {"contender": name, **case._asdict()})
        if case.members > EVERYONE[name].most_members:
            record["skipped"] = "would take minutes at this size"
            continue
        pipe, other_end = context.Pipe()
        process = context.Process(target=serve, args=(other_end, name, case, seconds))
        process.start()
        other_end.close()
        record.update(pipe.recv())
        workers.append((record, pipe, process))
    for _ in range(repeats):
        for record, pipe, _ in workers:
            if "skipped" not in record:
                pipe.send(True)
                rate, record["peak_bytes"] = pipe.recv()
                record.setdefault("repeats", []).append(rate)
                record["evals_per_second"] = statistics.median(record["repeats"])
    for _, pipe, process in workers:
        with suppress(OSError):
            pipe.send(False)
        process.join()
    return records


def report(records):
    """Ratios are to the fastest peer or, without peers, to the same contender's first case."""
    timed = [record for record in records if "skipped" not in record]
    peers = [record["evals_per_second"] for record in timed if record["contender"] in PEERS]
    roofs = [record["evals_per_second"] for record in timed if record["contender"] == "copy roof"]
    rows = []
    for record in records:
        name = record["contender"]
        case = "{method} on {problem}, {runs} x {members:,}, D = {dim}, {dtype}".format(**record)
        if "skipped" in record:
            rows.append([case, name, f"skipped: {record['skipped']}", "", "", "", ""])
            continue
        rate = record["evals_per_second"]
        record["ratio"] = rate / (
            max(peers) if peers else next(r for r in timed if r["contender"] == name)["evals_per_second"]
        )
        record["share_of_roof"] = rate / roofs[0] if roofs else None
        figures = [f"{rate / 1e6:.3f}", f"{record['ratio']:.2f}", f"{rate / roofs[0]:.1%}" if roofs else ""]
        rows.append([case, name, *figures, f"{record['first_call_seconds']:.2f}", f"{record['peak_bytes'] / 1e6:,.0f}"])
    ratio = "to fastest peer" if peers else "to first case"
    markdown(["case", "contender", "million evals/s", ratio, "of copy roof", "first call, s", "peak MB"], rows)


def plot(records):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 4.6), layout="constrained")
    axes = figure.subplots()
    for name in [*OURS, *PEERS]:
        points = [
            (r["members"], r["evals_per_second"]) for r in records if r["contender"] == name and "skipped" not in r
        ]
        if points:
            style = (
                {"linewidth": 2.2, "marker": "o"}
                if name in OURS
                else {"linewidth": 1, "marker": "x", "linestyle": "--"}
            )
            axes.loglog(*zip(*points, strict=True), label=name, **style)
    sizes = sorted({record["members"] for record in records})
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="members", ylabel="evaluations a second", title="DE/rand/1/bin, Rosenbrock, D = 30, float64")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    figure.savefig(RESULTS / "throughput.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sweeps", nargs="*", metavar="SWEEP", help=f"of {', '.join(SWEEPS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.6, help="the aim for one repeat")
    parser.add_argument("--only", nargs="+", choices=list(EVERYONE), metavar="CONTENDER")
    arguments, results = parser.parse_args(), {}
    if set(arguments.sweeps) - set(SWEEPS):
        parser.error(f"the sweeps are {', '.join(SWEEPS)}")
    for sweep in arguments.sweeps or SWEEPS:
        cases, names = SWEEPS[sweep]
        print(f"## {sweep}\n")
        results[sweep], size = [], TOGETHER.get(sweep, 1)
        for at in range(0, len(cases), size):
            entries = [
                (name, case) for name in names if name in (arguments.only or names) for case in cases[at : at + size]
            ]
            records = measure(entries, arguments.repeats, arguments.seconds)
            report(records)
            results[sweep] += records
            save("throughput", results)
    if "members" in results:
        plot(results["members"])


if __name__ == "__main__":
    main()
