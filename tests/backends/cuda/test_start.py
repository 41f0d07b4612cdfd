"""Starting the CuPy backend, and failing to."""

import shutil

import pytest

import gpude
from helpers import BOX, in_terminal, python, sphere


@pytest.mark.cupy
def test_atmde_solves_g07():
    done = python("-m", "gpude", "solve", "g07", "--method", "atmde", "--backend", "cupy", "--seed", 0)
    assert float(done.stdout.split()[1]) == pytest.approx(24.306209, abs=1e-4) and done.stderr == ""


@pytest.mark.cupy
def test_the_device_can_be_chosen():
    import cupy

    last, seen = cupy.cuda.runtime.getDeviceCount() - 1, set()
    options = {"method": "de", "max_evals": 300, "backend": "cupy"}
    gpude.minimize(lambda x: seen.add(x.device.id) or sphere(x), BOX, device=last, **options)
    assert seen == {last} and cupy.cuda.runtime.getDevice() == 0
    with pytest.raises(ValueError, match=f"GPUs 0 to {last}"):
        gpude.minimize(sphere, BOX, device=last + 1, **options)


@pytest.mark.cupy
@pytest.mark.parametrize("remedy", ["cuda12 extra", "CUPY_CACHE_DIR", "free some", "nvidia-smi"])
def test_any_failure_to_start_names_its_remedy(monkeypatch, remedy):
    import cupy

    def fail(*_):
        raise {
            "cuda12 extra": cupy.cuda.compiler.CompileException("invalid value for -arch", "", "a.cu", (), "nvrtc"),
            "CUPY_CACHE_DIR": PermissionError(13, "Permission denied"),
            "free some": cupy.cuda.memory.OutOfMemoryError(512, 0),
            "nvidia-smi": AssertionError(),
        }[remedy]

    monkeypatch.setattr(cupy, "zeros", fail)
    with pytest.raises(gpude.backends.BackendError, match=remedy):
        gpude.minimize(sphere, BOX, backend="cupy")
    assert "cupy" not in gpude.backends.available()
    assert gpude.minimize(sphere, BOX, backend="auto", max_evals=50).success


@pytest.mark.cupy
def test_a_terminal_is_told_of_compiling(tmp_path):
    arguments = "-m", "gpude", "solve", "g06", "--method", "de", "--backend", "cupy", "--max-evals", 100
    assert in_terminal(*arguments, env={"CUPY_CACHE_DIR": str(tmp_path)}).count(b"compiling CUDA kernels") == 1


@pytest.mark.skipif(shutil.which("nvidia-smi") is not None, reason="there may be a GPU")
@pytest.mark.parametrize("package", ["as it is", "cupy without a driver"])
def test_without_a_gpu_the_error_is_short_and_auto_takes_numpy(package):
    solve, env = ("-m", "gpude", "solve", "g06", "--max-evals", 200, "--backend"), {"SOFTCUDA": "0"}
    done = python(*solve, "cupy", env=env)
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "cuda12" in done.stderr and len(done.stderr) < 400
    assert python(*solve, "auto", env=env).returncode == 0
