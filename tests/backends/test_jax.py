import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpude
from gpude_backends import jax_backend
from helpers import BOX, at_least_one, python, sphere

OPTIONS = {"method": "de", "pop_size": 20, "max_evals": 2000, "seed": 0}


def test_a_second_call_compiles_nothing_and_64_bits_stay_scoped():
    first = gpude.minimize(sphere, BOX, backend="jax", **OPTIONS)
    programs = set(jax_backend._programs._entries)
    changed = OPTIONS | {"seed": 1, "max_evals": 4000, "target": -1}
    second = gpude.minimize(lambda x: sphere(x), [(1, 2)] * 3, backend="jax", **changed)
    assert set(jax_backend._programs._entries) == programs
    assert first.x.dtype == np.float64 and second.fun == pytest.approx(3, abs=1e-2)
    assert not jax.config.jax_enable_x64 and jnp.zeros(1).dtype == jnp.float32


def test_many_generations_run_in_one_call(monkeypatch):
    from gpude._solve.state import SolveState

    calls, poll = [], SolveState.poll
    monkeypatch.setattr(SolveState, "poll", lambda self: calls.append(1) or poll(self))
    assert gpude.minimize(sphere, BOX, backend="jax", **OPTIONS | {"max_evals": 100_000}).nit == 4999
    assert len(calls) < 500


def test_a_changed_captured_value_is_not_served_from_the_cache():
    centre = np.zeros(3)

    def distance(x):
        return jnp.sum((x - centre) ** 2, axis=1)

    for value in (0.0, 0.5):
        centre[:] = value
        np.testing.assert_allclose(gpude.minimize(distance, BOX, backend="jax", **OPTIONS).x, value, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"jit": False}])
def test_untraceable_functions_run_on_the_host(options):
    def in_place(x):
        x[:, 0] *= 1
        return np.asarray(sphere(x))

    found, expected = (
        gpude.minimize(in_place, BOX, ineq=at_least_one, **OPTIONS, **o) for o in (options | {"backend": "jax"}, {})
    )
    np.testing.assert_allclose(found.x, expected.x, rtol=1e-6, atol=1e-9)
    assert found.fun == sphere(found.x[None])[0]


@pytest.mark.slow
def test_data_is_traced_too():
    centres = np.array([[0.5], [-0.5]])
    result = gpude.minimize(lambda x, c: jnp.sum((x - c) ** 2, axis=1), BOX, data=centres, backend="jax", **OPTIONS)
    np.testing.assert_allclose(result.x, np.repeat(centres, 3, axis=1), atol=1e-3)


STALE = """
import numpy as np, gpude
t = np.linspace(0, 1, 20_000)
for slope in (1.0, 3.0):
    misfit = lambda x, y: ((x * t - y) ** 2).sum(axis=1)
    print(gpude.minimize(misfit, [(-5, 5)], args=(slope * t,), method="de", max_evals=1500, seed=0, backend="jax").x[0])
"""


@pytest.mark.parametrize("hoisted", ["0", "1"])
@pytest.mark.slow
def test_large_constants_are_never_another_calls(hoisted):
    done = python("-c", STALE, env={"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": hoisted})
    assert list(map(float, done.stdout.split())) == pytest.approx([1, 3], abs=1e-3), done.stderr


@pytest.mark.slow
def test_a_stale_program_would_be_caught(monkeypatch):
    monkeypatch.setattr(jax_backend.JaxBackend, "fingerprint", lambda self, fn, shape, data: "the same")
    gpude.minimize(sphere, BOX, backend="jax", **OPTIONS)
    with pytest.warns(UserWarning, match="was dropped"):
        result = gpude.minimize(lambda x: sphere(x - 0.5), BOX, backend="jax", **OPTIONS)
    np.testing.assert_allclose(result.x, 0.5, atol=1e-3)


@pytest.mark.parametrize(
    "setting", [jax.disable_jit, lambda: jax.numpy_rank_promotion("raise"), lambda: jax.numpy_dtype_promotion("strict")]
)
def test_a_programs_debugging_settings_change_nothing(setting):
    with setting():
        assert gpude.minimize(sphere, BOX, backend="jax", **OPTIONS | {"pop_size": 19}).fun < 1e-6


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
@pytest.mark.slow
def test_a_platform_without_a_device_is_a_backend_error():
    done = python("-m", "gpude", "solve", "g06", "--backend", "jax", env={"JAX_PLATFORMS": "cuda"})
    assert done.returncode == 2 and "cannot start" in done.stderr and "JAX_PLATFORMS" in done.stderr


KEY, PUSHES, START = jax.random.key(1), np.sin(np.arange(9.0)), jnp.zeros(1)


def scanned(x):
    """Its carry is float32, which a float64 push would widen."""
    return jax.vmap(lambda p: jax.lax.scan(lambda s, u: (s + u * p[0], None), START, PUSHES)[0][0] ** 2)(x)


@pytest.mark.parametrize("jit", [pytest.param(None, marks=pytest.mark.slow), False], ids=["traced", "on the host"])
@pytest.mark.slow
def test_a_float32_solve_leaves_the_users_code_in_its_own_mode(jit):
    def distance(x):
        return jnp.sum((x - jax.random.uniform(KEY, (3,))) ** 2, axis=1) + 0 * scanned(x)

    modes = set()
    options = OPTIONS | {"backend": "jax", "dtype": "float32", "jit": jit, "max_evals": 2000 if jit is None else 60}
    result = gpude.minimize(distance, [(0, 1)] * 3, callback=lambda _: modes.add(jax.config.jax_enable_x64), **options)
    assert modes == {False} and result.fun == pytest.approx(float(distance(result.x[None])[0]), abs=1e-9)
    assert jit is False or (result.jit == "traced by JAX" and result.fun < 1e-6)


def test_a_function_that_fails_only_in_64_bit_mode_is_told_so():
    with pytest.raises(TypeError) as caught:
        gpude.minimize(scanned, BOX, backend="jax", **OPTIONS)
    notes = " ".join(caught.value.__notes__)
    assert "64-bit mode" in notes and "vectorized" not in notes
    with pytest.raises(ValueError) as caught:
        gpude.minimize(lambda x: x @ x, BOX, backend="jax", **OPTIONS)
    assert "64-bit mode" not in " ".join(caught.value.__notes__)


def test_whole_numbers_that_32_bit_mode_would_wrap_are_refused():
    with pytest.raises(ValueError, match="beyond int32"):
        gpude.minimize(lambda x, t: x[:, 0] * t, BOX, data=np.array([2**40]), backend="jax", dtype="float32")
