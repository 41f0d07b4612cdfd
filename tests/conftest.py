"""Where a GPU works the tests use the real CuPy; everywhere else, the stand-in."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def _has_gpu():
    probe = [sys.executable, "-c", "import cupy; assert cupy.is_available()"]
    return bool(shutil.which("nvidia-smi")) and subprocess.run(probe, capture_output=True).returncode == 0


if not _has_gpu():
    sys.path.insert(0, str(Path(__file__).parent / "standin"))
    import cupy  # noqa: F401

    sys.path.pop(0)  # child processes see the real package, or none


@pytest.fixture
def stand_in():
    """The stand-in module, with its counts at zero."""
    import cupy

    if not hasattr(cupy, "IS_STAND_IN"):
        pytest.skip("counts and faults exist only on the stand-in")
    cupy.counts.clear()
    return cupy
