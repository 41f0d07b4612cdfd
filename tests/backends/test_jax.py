import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpude
from gpude_backends import jax_backend
from helpers import BOX, at_least_one, sphere

OPTIONS = {"method": "de", "pop_size": 20, "max_evals": 2000, "seed": 0}


def test_a_second_call_compiles_nothing_and_64_bits_stay_scoped():
    first = gpude.minimize(sphere, BOX, backend="jax", **OPTIONS)
    programs = set(jax_backend._programs)
    changed = OPTIONS | {"seed": 1, "max_evals": 4000, "target": -1}
    second = gpude.minimize(lambda x: sphere(x), [(1, 2)] * 3, backend="jax", **changed)
    assert set(jax_backend._programs) == programs
    assert first.x.dtype == np.float64 and second.fun == pytest.approx(3, abs=1e-2)
    assert not jax.config.jax_enable_x64 and jnp.zeros(1).dtype == jnp.float32


def test_many_generations_run_in_one_call(monkeypatch):
    from gpude._session import Session

    calls, poll = [], Session.poll
    monkeypatch.setattr(Session, "poll", lambda self: calls.append(1) or poll(self))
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


def test_data_is_traced_too():
    centres = np.array([[0.5], [-0.5]])
    result = gpude.minimize(lambda x, c: jnp.sum((x - c) ** 2, axis=1), BOX, data=centres, backend="jax", **OPTIONS)
    np.testing.assert_allclose(result.x, np.repeat(centres, 3, axis=1), atol=1e-3)
