"""The CuPy backend, held up without a GPU: by the stand-in, by NVRTC and by the real package's names."""

import json
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

import gpude
from gpude_backends import open_backend
from helpers import BOX, METHODS, assert_same, at_least_one, python, sphere

# Launches a generation without graphs, the functions' own aside. docs/performance.md has the same table.
LAUNCHES = dict(zip(METHODS, (489, 10, 156, 30, 269, 67, 49, 74, 21, 26, 40), strict=True))
PROBLEM = gpude.Problem(sphere, BOX, at_least_one)
real_cupy = pytest.mark.skipif(
    not any(d.name.startswith("cupy") for d in metadata.distributions()), reason="needs the cupy package, as in .ci/run"
)


def solve(**options):
    return gpude.minimize(PROBLEM, **{"method": "de", "max_evals": 1000, "seed": 0, "backend": "cupy", **options})


@pytest.mark.parametrize("method", METHODS)
def test_what_a_generation_launches(stand_in, method):
    from counting import step_counts

    problem = gpude.problems.get("rosenbrock", dim=30)
    plain, replayed = (step_counts(problem, method, 300, graphs) for graphs in (False, True))
    assert plain["own_launches"] == LAUNCHES[method]
    assert (replayed["graph_launches"], replayed["launches"]) == (1, 0)
    assert [counts[kind] for counts in (plain, replayed) for kind in ("syncs", "uploads", "growth")] == [0] * 6


@pytest.mark.parametrize("jit", [False, True])
def test_minimize_waits_once_in_32_generations_and_uploads_nothing(stand_in, jit):
    totals = []
    for generations in (31, 31, 31 + 64):
        stand_in.counts.clear()
        gpude.minimize(
            gpude.problems.get("g16"), method="de", max_evals=50 * (1 + generations), backend="cupy", jit=jit
        )
        totals.append(stand_in.counts.copy())
    extra = totals[2] - totals[1]
    assert (extra["syncs"], extra["uploads"], extra["compiles"], extra["graph_launches"]) == (
        2,
        0,
        0,
        64 if jit else 128,
    )


@pytest.mark.parametrize("name", gpude.problems.names())
def test_catalogue_problems_neither_wait_nor_upload(stand_in, name):
    from gpude._evaluation import Evaluator

    problem, ops = gpude.problems.get(name), open_backend("cupy")
    evaluate, x = Evaluator(ops, problem._functions, None, None, False), ops.to_device(problem.best_x[None, None])
    evaluate(x)
    stand_in.counts.clear()
    values = evaluate(x)
    assert stand_in.counts["syncs"] == stand_in.counts["uploads"] == 0
    assert values.get()[0, 0, 0] == pytest.approx(problem.best_f, abs=1e-9)


@pytest.mark.parametrize(
    ("fault", "text"), [("refuse_capture", "capture failed"), ("corrupt_replays", "a replay differed")]
)
@pytest.mark.parametrize("jit", [False, True])
def test_a_faulty_graph_warns_once_and_changes_nothing(stand_in, monkeypatch, fault, text, jit):
    expected = solve(method="jade")
    monkeypatch.setattr(stand_in.State, fault, True)
    with pytest.warns(RuntimeWarning, match=text) as caught:
        assert_same(solve(method="jade", jit=jit), expected)
    assert len(caught) == 1


def test_a_function_that_cannot_be_captured_still_runs(stand_in):
    def waits(x):
        return sphere(x) + 0 * float(x[0, 0])

    with pytest.warns(RuntimeWarning, match="capture failed"):
        result = gpude.minimize(
            waits, BOX, ineq=at_least_one, method="de", max_evals=1000, seed=0, backend="cupy", jit=True
        )
    assert_same(result, solve())


def test_an_impure_function_is_caught_by_the_replay_check(stand_in):
    calls = []
    with pytest.warns(RuntimeWarning, match="must be pure"):
        gpude.minimize(
            lambda x: calls.append(1) or sphere(x) - len(calls),
            BOX,
            method="de",
            max_evals=500,
            backend="cupy",
            jit=True,
        )


def test_a_faulty_kernel_falls_back_to_the_reference(stand_in, monkeypatch):
    from gpude_backends import cupy_backend

    expected = solve(method="atmde")
    monkeypatch.setattr(stand_in.State, "corrupt_kernel", "trials")
    monkeypatch.setattr(cupy_backend, "_kernels_agree", cupy_backend._kernels_agree.__wrapped__)
    with pytest.warns(RuntimeWarning, match=r"self-check \(trials\)"):
        assert_same(solve(method="atmde"), expected)


def test_large_quadratic_programs_leave_graphs_quietly(stand_in):
    result = gpude.minimize(sphere, [(-1, 2)] * 33, pop_size=8, max_evals=170, seed=0, backend="cupy", jit=True)
    assert result.fun < 1e-8


def test_the_device_can_be_chosen(stand_in):
    seen = set()
    gpude.minimize(
        lambda x: seen.add(x.device.id) or sphere(x), BOX, method="de", max_evals=300, backend="cupy", device=1
    )
    assert seen == {1} and stand_in.State.device == 0
    with pytest.raises(ValueError, match="GPUs 0 to 1"):
        solve(device=2)


def test_out_of_memory_names_the_remedy(stand_in, monkeypatch):
    solve()
    monkeypatch.setattr(stand_in.State, "total_bytes", stand_in.State.live_bytes + 100_000)
    with pytest.raises(MemoryError, match="lower pop_size or runs"):
        solve(pop_size=10_000, max_evals=20_000)


def test_kernels_stride_over_a_grid_that_is_too_small(stand_in, monkeypatch):
    monkeypatch.setattr("gpude_backends.cupy_backend.MOST_BLOCKS", 1)
    assert_same(solve(pop_size=300), solve(pop_size=300, backend="numpy"))


def test_the_stand_in_is_as_strict_as_cupy(stand_in):
    x = stand_in.arange(4.0)
    for misuse in (lambda: np.asarray(x), lambda: x + np.ones(4), lambda: np.ones(4) + x):
        with pytest.raises(TypeError):
            misuse()
    assert len(x[x > 1]) == 2 and stand_in.counts["syncs"] == 1
    with stand_in.cuda.Stream() as stream, stand_in.cuda.using_allocator(stand_in.cuda.MemoryPool().malloc):
        stream.begin_capture()
        for misuse in (
            lambda: bool(x[0]),
            lambda: stand_in.asarray([1.0]),
            lambda: x @ x,
            lambda: stand_in.concatenate([x] * 9),
        ):
            with pytest.raises(RuntimeError):
                misuse()
        stream.end_capture()


@pytest.mark.skipif(subprocess.run("command -v nvidia-smi", shell=True).returncode == 0, reason="there may be a GPU")
def test_without_a_gpu_the_error_is_short_and_auto_takes_numpy():
    done = python("-m", "gpude", "solve", "g06", "--backend", "cupy")
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "cuda12" in done.stderr and len(done.stderr) < 400
    assert python("-m", "gpude", "solve", "g06", "--backend", "auto", "--max-evals", 200).returncode == 0


NVRTC = """
from cupy.cuda import nvrtc
from gpude_backends.kernels import NVRTC_OPTIONS, SOURCES, cuda_source
for file in SOURCES:
    for dtype in ("float64", "float32"):
        program = nvrtc.createProgram(cuda_source(file, dtype), "kernels.cu", [], [])
        try:
            nvrtc.compileProgram(program, [*NVRTC_OPTIONS, "--gpu-architecture={}", "--ptxas-options=-v"])
        finally:
            print(nvrtc.getProgramLog(program))
        assert nvrtc.getCUBIN(program)[:4] == b"\\x7fELF"
"""


@real_cupy
@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
def test_nvrtc_compiles_every_kernel_without_spills(architecture):
    from gpude_backends.kernels import SOURCES

    done = python("-c", NVRTC.format(architecture))
    assert done.returncode == 0, done.stdout + done.stderr
    for name in (name for names in SOURCES.values() for name in names):
        assert done.stdout.count(f"entry function '{name}' for '{architecture}'") == 2
    assert done.stdout.count("spill stores") == done.stdout.count(" 0 bytes spill stores, 0 bytes spill loads") > 0


NAMES = """
import functools, inspect, json, sys
import array_api_compat.cupy, cupy
for name, positional, keywords in json.load(sys.stdin):
    target = functools.reduce(getattr, name.split("."), cupy)
    if not (positional or keywords) or isinstance(target, cupy.ufunc):
        continue
    try:
        signature = inspect.signature(target)
    except (TypeError, ValueError):  # compiled without one: its first line of documentation has it
        assert all(word in target.__doc__ for word in keywords), name
    else:
        print(name, signature.bind(*[None] * positional, **dict.fromkeys(keywords)))
"""


@real_cupy
def test_every_call_that_we_make_exists_in_real_cupy(stand_in):
    for method in METHODS:
        gpude.minimize(
            gpude.problems.get("stepped_cantilever"), method=method, pop_size=15, max_evals=700, backend="cupy"
        )
    for name in gpude.problems.names():
        gpude.minimize(gpude.problems.get(name), method="de", max_evals=50, backend="cupy")
    assert open_backend("cupy").path
    assert {"RawKernel", "cuda.Graph.launch", "take"} <= {name for name, *_ in stand_in.used}
    done = subprocess.run(
        [sys.executable, "-c", NAMES], input=json.dumps(list(stand_in.used)), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-300:] + done.stderr
