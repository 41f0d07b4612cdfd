"""The CUDA kernels: their results, their launches and their builds."""

import numpy as np
import pytest

import gpude
from gpude_backends import open_backend
from gpude_backends.kernels import CUDA_KERNELS, NVRTC_OPTIONS, cuda_source
from gpude_backends.selfcheck import mismatches
from helpers import BOX, assert_same, at_least_one, sphere

pytestmark = pytest.mark.cupy


def solve(**options):
    options = {"method": "de", "max_evals": 1000, "seed": 0, "backend": "cupy", **options}
    return gpude.minimize(sphere, BOX, ineq=at_least_one, **options)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("sizes", [{}, {"runs": 1, "n": 5, "dim": 1}, {"n": 70, "dim": 37}, {"n": 1100, "dim": 70}])
def test_kernels_equal_the_reference(dtype, sizes):
    from gpude_backends.cuda.backend import KernelBackend

    assert mismatches(KernelBackend(dtype), **sizes) == []


@pytest.mark.parametrize("size", [1, 31, 33, 200, 1024])
def test_peeling_equals_the_hosts_with_ties_and_infinities(size):
    f = np.random.default_rng(size).normal(size=(4, size)).round(1)
    f[0], f[1, ::3], f[2] = np.inf, np.inf, np.sort(f[2])
    ops, keep = open_backend("cupy"), -(-size // 2)
    np.testing.assert_array_equal(ops.to_host(ops.peel(ops.to_device(f), keep)), open_backend("numpy").peel(f, keep))


def test_a_violation_too_small_for_the_gpus_float32_still_counts():
    solver = gpude.Solver(BOX, "de", backend="cupy", dtype="float32")
    n = len(solver.ask())
    solver.tell(np.zeros(n, np.float32), np.full(n, 1e-42, np.float32))
    assert not solver.result().feasible


def test_kernels_stride_over_a_grid_that_is_too_small(monkeypatch):
    monkeypatch.setattr("gpude_backends.cuda.launch.MOST_BLOCKS", 1)
    assert_same(solve(pop_size=300, runs=3), solve(pop_size=300, runs=3, backend="numpy"))


def test_a_solve_compiles_and_checks_only_what_it_uses(monkeypatch):
    from gpude_backends.cuda import backend as cupy_backend
    from gpude_backends.cuda import launch as cupy_launch

    asked, kernel = set(), cupy_launch.kernel
    cupy_backend.kernel_agrees.cache_clear()
    monkeypatch.setattr(cupy_launch, "kernel", lambda name, dtype: asked.add(name) or kernel(name, dtype))
    solve()
    assert asked == {
        "scatter",
        "donors",
        "trials",
        "score",
        "find_best",
        "merge_best",
        "tournament",
        "put_rows",
        "record",
    }


def test_a_faulty_kernel_falls_back_to_the_reference(faulty_kernel):
    expected = solve(method="atmde", backend="numpy")
    faulty_kernel("trials")
    with pytest.warns(RuntimeWarning, match=r"self-check \(trials\)"):
        assert_same(solve(method="atmde"), expected)


@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_nvrtc_builds_each_kernel_alone_and_without_spills(architecture, dtype):
    from cupy.cuda import nvrtc

    for name in CUDA_KERNELS:
        program = nvrtc.createProgram(cuda_source(name, dtype), "kernel.cu", [], [])
        options = "-ftz=true", f"--gpu-architecture={architecture}", "--ptxas-options=-v"  # CuPy adds the first
        nvrtc.compileProgram(program, [*NVRTC_OPTIONS, *options])
        log = nvrtc.getProgramLog(program)
        assert nvrtc.getCUBIN(program)[:4] == b"\x7fELF"
        assert log.count("entry function") == log.count(f"entry function '{name}'") == 1
        assert log.count("spill stores") == log.count(" 0 bytes spill stores, 0 bytes spill loads") > 0
