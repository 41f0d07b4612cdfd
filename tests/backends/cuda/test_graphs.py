"""A graph that cannot be made, or is wrong, changes no result."""

from types import SimpleNamespace

import numpy as np
import pytest

import gpude
from helpers import BOX, assert_same, at_least_one, sphere

pytestmark = pytest.mark.cupy


def solve(fun=sphere, **options):
    options = {"method": "jade", "pop_size": 20, "max_evals": 300, "seed": 0, "backend": "cupy", **options}
    return gpude.minimize(fun, BOX, ineq=lambda x, *_: at_least_one(x), **options)


@pytest.mark.parametrize("fault", ["capture failed", "a replay differed"])
@pytest.mark.parametrize("jit", [False, True])
def test_a_faulty_graph_warns_once_and_changes_nothing(unrecorded, monkeypatch, fault, jit):
    from gpude_backends.cuda import graphs as cupy_graphs

    expected, capture = solve(), cupy_graphs.capture
    if fault == "capture failed":
        monkeypatch.setattr(cupy_graphs, "capture", lambda work: 1 / 0)
    else:
        monkeypatch.setattr(cupy_graphs, "capture", lambda work: (capture(list)[0], *capture(work)[1:]))
    with pytest.warns(RuntimeWarning, match=fault) as caught:
        assert_same(solve(jit=jit), expected)
    assert len(caught) == 1


def test_a_function_that_cannot_be_captured_still_runs():
    with pytest.warns(RuntimeWarning, match="the functions run outside CUDA graphs"):
        assert_same(solve(lambda x: sphere(x) + 0 * float(x[0, 0]), jit=True), solve())


def test_a_fourier_transform_is_never_captured():
    import cupy

    def spectral(x):
        assert not cupy.cuda.get_current_stream().is_capturing()
        return sphere(x) + 0 * cupy.fft.fft(x + 0j, axis=1)[:, 0].real

    with pytest.warns(RuntimeWarning, match="Fourier"):
        assert_same(solve(spectral, jit=True), solve())


def test_an_impure_function_is_caught_by_the_replay_check(unrecorded):
    calls = []
    with pytest.warns(RuntimeWarning, match="must be pure"):
        solve(lambda x: calls.append(1) or sphere(x) - max(3, len(calls)), jit=True)  # steady through the first sample


@pytest.mark.parametrize("jit", [False, True])
def test_numpy_arrays_in_args_move_to_the_device_and_a_closure_gets_advice(unrecorded, jit):
    centre = np.array([1.0, 0.5, 0])
    found, expected = (
        solve(lambda x, c: sphere(x - c), args=(centre,), jit=jit, backend=backend) for backend in ("cupy", "numpy")
    )
    np.testing.assert_allclose(found.x, expected.x)
    with pytest.raises(TypeError) as caught:
        solve(lambda x: sphere(x - centre), jit=jit)
    assert "cupy.asarray" in caught.value.__notes__[0] and "vectorized" not in caught.value.__notes__[0]


@pytest.mark.parametrize("fault", ["capture failed", "generated code", "order"])
def test_a_faulty_generated_step_warns_and_gives_way(monkeypatch, faulty_kernel, fault):
    from gpude_backends.cuda import backend, generated

    expected, capture = solve(jit=True), generated.capture
    assert expected.jit == "recorded, as a CUDA kernel"
    if fault == "capture failed":
        monkeypatch.setattr(generated, "capture", lambda work: 1 / 0)
    elif fault == "generated code":
        monkeypatch.setattr(generated, "capture", lambda work: capture(list))
        backend.kernel_agrees.cache_clear()
    else:
        faulty_kernel("sort_tiles")
    with pytest.warns(RuntimeWarning, match=fault) as caught:
        np.testing.assert_allclose(solve(jit=True).history["fun"], expected.history["fun"], 1e-12)
    assert len(caught) == 1


def test_a_generated_step_that_cannot_be_launched_gives_way(monkeypatch):
    from gpude_backends.cuda import generated

    expected = solve(jit=True)
    monkeypatch.setattr(generated, "capture", lambda work: [SimpleNamespace(launch=lambda: 1 / 0)])
    with pytest.warns(RuntimeWarning, match="generated code or its capture failed with ZeroDivisionError"):
        np.testing.assert_allclose(solve(jit=True).history["fun"], expected.history["fun"], 1e-12)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (("rows(", "rows(nonsense "), "CompileException"),
        (("void rows", "void __launch_bounds__(1) rows"), "CUDADriverError"),
    ],
    ids=["compile", "launch"],
)
def test_functions_whose_kernel_fails_run_as_they_are_and_the_result_says_so(monkeypatch, fault, cause):
    from gpude_backends.cuda import generated

    module = generated._module
    monkeypatch.setattr(generated, "_module", lambda text: module(text.replace(*fault)))
    found = solve(jit=True)
    assert found.jit.startswith("not recorded: their CUDA kernel failed") and cause in found.jit
    assert_same(found, solve())


@pytest.mark.parametrize("allocator", ["capture", "thrifty"])
def test_memory_freed_on_one_stream_is_reused_there_and_on_no_other(allocator):
    import cupy

    from gpude_backends.cuda.arena import Arena, ThriftyArena

    def addresses():
        with cupy.cuda.Stream(non_blocking=True):  # which dies here, so that the next might get its address
            return {cupy.empty(100).data.ptr for _ in range(3)}

    with cupy.cuda.using_allocator((Arena if allocator == "capture" else ThriftyArena)().allocate):
        each = [addresses() for _ in range(4)]
    assert [len(own) for own in each] == [1] * 4 and len(set.union(*each)) == 4
