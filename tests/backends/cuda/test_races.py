"""The race detector, under which every CuPy test runs on softcuda, really sees gpude's kernels and their barriers."""

import re

import numpy as np
import pytest

import gpude
from gpude_backends import kernels
from gpude_backends.selfcheck import mismatches
from helpers import OWN_KERNELS, ROOT, python

pytestmark = pytest.mark.cupy


def has_barrier(name):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(kernels.cuda_source(name, "float64"), "kernel.cu", [], [])
    nvrtc.compileProgram(program, [*kernels.NVRTC_OPTIONS, "--gpu-architecture=compute_80"])
    return re.search(rb"\bbar(rier)?\.(sync|red)", nvrtc.getPTX(program)) is not None


def test_every_written_kernel_runs_under_it_and_passes_its_barriers(races):
    from gpude_backends.cuda.backend import KernelBackend

    ops = KernelBackend("float64")
    f = ops.to_device(np.random.default_rng(0).normal(size=(1, 70_000)))  # so long that a merge takes two warps
    with races.watch(OWN_KERNELS) as seen:
        assert mismatches(ops) == []
        ops.find_best(f, abs(f))
    assert not seen.reports and seen.launched == set(kernels.CUDA_KERNELS)
    assert seen.synchronised == set(filter(has_barrier, kernels.CUDA_KERNELS)) >= {"record", "solve_qp"}


def reports_of(change, run):
    """In a process of its own, since a kernel without its barrier may use a wild index, and a fault lasts."""
    done = python("-c", WATCHING.format(change=change, run=run, pattern=OWN_KERNELS))
    assert done.returncode == 0, done.stderr
    return done.stdout


WATCHING = """
import contextlib, gpude
from gpude_backends import kernels, selfcheck
from gpude_backends.cuda import backend
from gpude_jit.codegen.device_source import StageSource
from softcuda import races
{change}
with races.watch({pattern!r}) as seen, contextlib.suppress(Exception):
    {run}
print(*seen.reports, sep="\\n")
"""
WITHOUT_WRITTEN = """
read = kernels.source_text
kernels.source_text = lambda file: read(file).replace("TEAM_SYNC();" + {after!r}, {after!r})
"""
WITHOUT_GENERATED = """
backend.kernel_agrees = lambda *_: True  # or the self-check would refuse the code first
write = StageSource.{writer}
StageSource.{writer} = lambda *given: [line for line in write(*given) if line != "__syncthreads();"]
"""


@pytest.mark.parametrize(
    ("kernel", "after"),
    [
        ("record", "  // all have read"),
        ("find_best", "\n    value = of_warp[0];"),
        ("solve_qp", "\n                substitute(system, inverse, step"),
    ],
    ids=["record", "find_best", "solve_qp"],
)
def test_a_barrier_removed_from_a_written_kernel_is_reported(races, kernel, after):
    run = f"selfcheck.mismatches(backend.KernelBackend('float64'), [{kernel!r}])"
    assert f"race in {kernel}:" in reports_of(WITHOUT_WRITTEN.format(after=after), run)


# A small step is one block, with barriers between its levels. A wide one has them after it stages the bounds.
@pytest.mark.parametrize(("size", "writer"), [(20, "_by_team"), (2048, "_staging")])
def test_generated_kernels_run_under_it_and_their_removed_barriers_are_reported(races, size, writer):
    options = {"method": "de", "pop_size": size, "max_evals": 4 * size, "seed": 0, "backend": "cupy", "jit": True}
    for _ in range(2):  # the first has the self-check too, with generated kernels of its own
        with races.watch(OWN_KERNELS) as seen:
            gpude.minimize(gpude.problems.get("rosenbrock", dim=8), **options)
        assert not seen.reports
    assert "rows" in seen.launched and any(name.startswith("fused") for name in seen.synchronised)
    run = f"gpude.minimize(gpude.problems.get('rosenbrock', dim=8), **{options})"
    assert "race in fused" in reports_of(WITHOUT_GENERATED.format(writer=writer), run)


RACY_TEST = """
import cupy, pytest

@pytest.mark.cupy
def test_racy():
    source = 'extern "C" __global__ void fused0(long long* a) { *a = threadIdx.x; }'
    cupy.RawKernel(source, "fused0")((1,), (2,), (cupy.zeros(1, "i8"),))
"""


def test_a_race_fails_the_test_in_which_it_happens(races, tmp_path):
    (tmp_path / "test_racy.py").write_text(RACY_TEST)
    done = python("-m", "pytest", "-n0", "-c", ROOT / "pyproject.toml", "-p", "conftest", tmp_path, cwd=ROOT / "tests")
    assert "1 failed" in done.stdout and "race in fused0: `st.global" in done.stdout
