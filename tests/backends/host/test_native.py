"""Generated C: its cache, and that no result depends on a compiler."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import gpude
from gpude_backends.host import native, rows
from helpers import BOX, assert_same, recorded_values, sphere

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
    (compiler,) = native._builds.values()
    assert compiler.is_alive()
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
    assert built().address() is None


def test_the_cache_keeps_the_latest_libraries(folder, monkeypatch):
    monkeypatch.setattr(native, "MOST_LIBRARIES", 2)
    libraries = [built(f"int rows(void) {{ return {n}; }}") for n in range(3)]
    assert [bool(library.address()) for library in libraries] == [False, True, True]
