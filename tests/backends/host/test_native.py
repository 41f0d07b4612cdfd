"""Generated C: its cache, and that no result depends on a compiler."""

import ctypes
import os
import platform
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import gpude
from gpude_backends.host import compiler, native, rows
from helpers import BOX, assert_same, recorded_values, sphere, survivors

PROGRAM = """
import numpy as np, gpude, threading
def solve():
    cost = lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
    return gpude.minimize(cost, [(-9, 9)] * 30, vectorized=False, jit=True, method="de", max_evals=2_000_000, seed=0)
first = solve()
for thread in threading.enumerate()[1:]:
    thread.join()
second = solve()
print(first.to_dict() == second.to_dict(), second.fun, second.jit)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache that is empty, in a process that has compiled nothing."""
    monkeypatch.setenv("GPUDE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(native, "_loaded", {})
    monkeypatch.setattr(native, "_builds", {})
    monkeypatch.setattr(native, "_failures", {})
    return tmp_path / "native"


def built(text="int rows(void) { return 1; }"):
    library = native.Library(text)
    library.build().join()
    return library


@pytest.mark.slow
def test_processes_share_a_cache_and_agree_with_one_that_has_no_compiler(tmp_path):
    def start(cache, **env):
        env = os.environ | {"GPUDE_CACHE_DIR": str(tmp_path / cache), "GPUDE_THREADS": "1", **env}
        return subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, text=True, env=env)

    running = [*(start("shared") for _ in range(3)), start("other", CC="no-such-compiler")]
    *compiled, taped = (process.communicate()[0].split(maxsplit=2) for process in running)
    assert all(words[:2] == ["True", taped[1]] for words in [*compiled, taped]) and "tape" in taped[2]
    assert any("native code" in words[2] for words in compiled)
    assert [file.suffix for file in (tmp_path / "shared" / "native").iterdir()] == [".so"]
    assert not any((tmp_path / "other" / "native").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(gpude.problems.names("cec2006")) | {"robot_gripper", "ackley"}))
def test_native_code_has_the_tapes_bits(name):
    problem = gpude.problems.get(name)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (2, 300, problem.dim))
    np.testing.assert_array_equal(recorded_values(problem, x, native=True), recorded_values(problem, x))


def test_a_short_solve_starts_no_compiler(folder):
    result = gpude.minimize(sphere, BOX, jit=True, seed=0)
    assert "tape" in result.jit and not native._builds


def test_a_solve_never_waits_for_its_compiler(folder, monkeypatch):
    gate = threading.Event()
    monkeypatch.setattr(native.Library, "_compile", lambda library: gate.wait(60))
    monkeypatch.setattr(rows, "LOOKUP_WORK", 0)
    monkeypatch.setattr(rows, "COMPILER_WORK", 0)
    options = {"method": "de", "max_evals": 5000, "seed": 0}
    result = gpude.minimize(sphere, BOX, jit=True, **options)
    (build,) = native._builds.values()
    assert build.is_alive()
    gate.set()
    assert_same(result, gpude.minimize(sphere, BOX, **options))


def test_a_damaged_library_is_never_loaded_and_is_built_again(folder):
    library = built()
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:2000])
    assert library.address() is None
    native._builds.clear()
    assert built().address()


def test_a_folder_that_others_can_write_to_is_not_used(folder):
    library = built()
    folder.chmod(0o777)
    assert library.address() is None
    folder.chmod(0o700)
    assert library.address()


@pytest.mark.parametrize(("variable", "value"), [("CC", "false"), ("CC", "'"), ("GPUDE_CACHE_DIR", os.devnull)])
def test_a_broken_compiler_or_cache_only_means_no_library(folder, monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    library = built()
    assert library.address() is None and variable in library.failure


def test_the_cache_keeps_the_latest_libraries(folder, monkeypatch):
    monkeypatch.setattr(native, "MOST_LIBRARIES", 2)
    libraries = [built(f"int rows(void) {{ return {n}; }}") for n in range(3)]
    assert [bool(library.address()) for library in libraries] == [False, True, True]


def script(folder, monkeypatch, text):
    """Makes this shell script the compiler."""
    file = folder.with_name("script")
    file.write_text(f"#!/bin/sh\n{text}\n")
    file.chmod(0o700)
    monkeypatch.setenv("CC", str(file))


def test_a_library_serves_only_the_compiler_and_the_processor_that_made_it(folder, monkeypatch):
    def lookup():
        return native.Library("int rows(void) { return 1; }").address()

    script(folder, monkeypatch, 'exec cc "$@"')
    assert built().address() == lookup() is not None
    with monkeypatch.context() as patch:
        patch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": {"found": ["another"]}})
        assert lookup() is None
    with monkeypatch.context() as patch:
        patch.delenv("CC")
        assert lookup() is None
    script(folder, monkeypatch, 'exec cc -DCHANGED "$@"')
    assert lookup() is None


ON_X86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="an option of x86-64")
# Fast mathematics takes the first test for false, and float32 constants the second.
STRICT = "int rows(double x) { return x != x && 0.1 != (double)0.1f; }"


@pytest.mark.parametrize(
    ("way", "options"),
    [
        ("CC", "-ffast-math -fvisibility=hidden -fsingle-precision-constant"),
        ("script", "-ffast-math -fvisibility=hidden"),
        ("script", "-Ofast"),
        pytest.param("CC", "-march=skylake-avx512 -mavx512f", marks=ON_X86),
        pytest.param("script", "-march=skylake-avx512", marks=ON_X86),
    ],
)
def test_a_compilers_own_options_change_no_arithmetic(folder, monkeypatch, way, options):
    monkeypatch.setenv("CC", f"cc {options}")
    if way == "script":
        script(folder, monkeypatch, f'exec cc {options} "$@"')
    assert ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double)(built(STRICT).address())(np.nan) == 1
    assert np.float64(5e-324) * 2 > 0


@pytest.mark.parametrize("options", ["-ffast-math", "-fvisibility=hidden", "-Drows=other"])
def test_options_that_cannot_be_undone_mean_no_library(folder, monkeypatch, options):
    script(folder, monkeypatch, f'exec cc "$@" {options}')
    library = built(STRICT)
    assert library.address() is None and "CC" in library.failure


@ON_X86
def test_loading_a_library_never_makes_the_process_flush_small_numbers(folder):
    flush = "__attribute__((constructor)) static void flush(void) { __builtin_ia32_ldmxcsr(0x9fc0); }"
    assert built(f"{flush}\n{STRICT}").address()
    assert np.float64(5e-324).view(np.int64) * 2 == (np.float64(5e-324) * 2).view(np.int64)


def test_the_result_says_why_there_is_no_native_code(folder, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(rows, "LOOKUP_WORK", 0)
    monkeypatch.setattr(rows, "COMPILER_WORK", 0)
    options = {"method": "de", "max_evals": 2000, "seed": 0, "callback": lambda _: time.sleep(0.001)}
    assert "needs a C compiler; install one" in gpude.minimize(sphere, BOX, jit=True, **options).jit


def test_the_result_says_why_nothing_is_recorded_without_the_kernels(monkeypatch):
    monkeypatch.setattr("gpude_backends.host.backend.host_extension", lambda: None)
    result = gpude.minimize(sphere, BOX, jit=True, method="de", max_evals=200, seed=0)
    assert result.jit.startswith("not recorded") and "install a C++ compiler" in result.jit


@pytest.fixture
def hanging(folder, monkeypatch):
    """A folder that gets a file for each process of a compiler that never ends: a driver, and its child."""
    (pids := folder.with_name("pids")).mkdir()
    script(folder, monkeypatch, f"sleep 300 & touch {pids}/$$ {pids}/$!; wait")
    return pids


def test_a_compiler_that_takes_too_long_ends_with_its_children(hanging, monkeypatch):
    monkeypatch.setattr(compiler, "PATIENCE", 0.5)
    assert built().address() is None and survivors(hanging) == []


ABANDONING = """
import os, sys, time
from gpude_backends.host.native import Library
Library("").build()
while len(os.listdir(sys.argv[1])) < 2:
    time.sleep(0.01)
"""


@pytest.mark.parametrize("ending", ["", "os.kill(os.getpid(), 9)"], ids=["exit", "kill"])
def test_a_compiler_ends_with_the_program(hanging, ending):
    subprocess.run([sys.executable, "-c", ABANDONING + ending, hanging], timeout=60)
    assert survivors(hanging) == []
