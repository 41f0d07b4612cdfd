"""Tests of the CuPy backend run on a GPU or on softcuda. With neither, they skip, and the summary says so."""

import signal
from functools import cache
from importlib.util import find_spec

import pytest

from gpude_backends.base import Backend
from gpude_backends.recent import Recent

NO_DEVICE = "needs CuPy with a GPU, or softcuda: tests/softcuda/test runs these"


@cache
def has_device():
    try:
        import cupy
    except ImportError:
        return False
    return cupy.is_available()


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "cupy" in item.name.partition("[")[2]:  # a parameter
            item.add_marker(pytest.mark.cupy)
        if item.get_closest_marker("cupy") and not has_device():
            item.add_marker(pytest.mark.skip(reason=NO_DEVICE))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """On softcuda, a race in one of gpude's kernels fails the test in which it happens."""
    if not (item.get_closest_marker("cupy") and find_spec("softcuda.races")):
        return (yield)
    from helpers import OWN_KERNELS
    from softcuda import races

    with races.watch(OWN_KERNELS) as seen:
        outcome = yield
    if seen.reports:
        pytest.fail("\n".join(["the race detector reports:", *sorted(map(str, seen.reports))[:20]]), pytrace=False)
    return outcome


def pytest_terminal_summary(terminalreporter):
    if skipped := sum(NO_DEVICE in str(report.longrepr) for report in terminalreporter.stats.get("skipped", [])):
        terminalreporter.write_line(f"{skipped} tests skipped: {NO_DEVICE}", yellow=True)


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPUDE_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def _early_tapes(monkeypatch):
    """The tests' solves are short, and should still meet what long ones do: stages as written, and then as tapes.
    Steps of earlier tests do not count, or a test of memory would sometimes pay for a plan."""
    from gpude_backends.host import replay

    monkeypatch.setattr(replay, "PLAIN_CALLS", 12)
    monkeypatch.setattr(replay, "_spent", Recent(256))


@pytest.fixture(autouse=True, scope="session")
def _interruptible():
    """A job started in the background inherits a shell's order to ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def untaped(monkeypatch):
    """Stages on `numpy` run as they are written, so that a patched operation or constant is seen."""
    from gpude_backends.host import replay

    monkeypatch.setattr(replay.Replay, "_consider", lambda *arguments: None)


@pytest.fixture
def unrecorded(monkeypatch):
    """On `cupy`, `jit=True` captures the functions' own launches, as for those that cannot be recorded."""
    if has_device():
        monkeypatch.setattr("gpude_backends.cuda.backend.CupyBackend.load", Backend.load)


@pytest.fixture
def counters():
    return pytest.importorskip("softcuda.counters", reason="only softcuda counts launches")


@pytest.fixture
def races():
    return pytest.importorskip("softcuda.races", reason="only softcuda finds races")


@pytest.fixture
def faulty_kernel(monkeypatch):
    """Makes the CUDA kernel of this name write zeros into its first array."""
    from gpude_backends.cuda import backend as cupy_backend
    from gpude_backends.cuda import launch as cupy_launch

    launch = cupy_launch.Kernel.__call__

    def spoil(name):
        def spoilt(kernel, *sizes, **arguments):
            launch(kernel, *sizes, **arguments)
            if kernel.name == name:
                next(iter(arguments.values())).fill(0)

        monkeypatch.setattr(cupy_launch.Kernel, "__call__", spoilt)
        cupy_backend.kernel_agrees.cache_clear()

    yield spoil
    cupy_backend.kernel_agrees.cache_clear()
