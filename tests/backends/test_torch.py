import numpy as np
import pytest

import gpude
from helpers import BOX, at_least_one, sphere

pytestmark = pytest.mark.slow
OPTIONS = {"method": "de", "max_evals": 1000, "seed": 0}


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("host", [False, True])
def test_a_module_needs_no_no_grad(torch, dtype, host):
    layer = torch.nn.Linear(3, 1, bias=False, dtype=getattr(torch, dtype))
    torch.nn.init.ones_(layer.weight)
    options = {"backend": "numpy" if host else torch, "dtype": dtype, "max_evals": 300, "seed": 0}
    assert gpude.minimize(lambda x: layer(torch.as_tensor(x)), BOX, **options).fun == pytest.approx(-6, abs=1e-3)


@pytest.mark.parametrize("polled_as_a_device", [False, True])
def test_a_chosen_device_agrees_with_numpy(torch, monkeypatch, polled_as_a_device):
    from gpude_backends.torch_backend import TorchBackend

    start = TorchBackend.__init__

    def as_a_device(self, *arguments):
        start(self, *arguments)
        self.on_host, self.least_steps, self.ring = False, 32, 256

    if polled_as_a_device:
        monkeypatch.setattr(TorchBackend, "__init__", as_a_device)
    with torch.device("meta"):  # a default on which nothing could be read
        found = gpude.minimize(sphere, BOX, ineq=at_least_one, backend=torch, device="cpu", **OPTIONS)
    np.testing.assert_allclose(
        found.history["fun"], gpude.minimize(sphere, BOX, ineq=at_least_one, **OPTIONS).history["fun"]
    )


@pytest.mark.parametrize(
    ("device", "kind", "text"),
    [
        ("mps", gpude.backends.BackendError, "float64"),
        ("meta", gpude.backends.BackendError, "another device"),
        (99, gpude.backends.BackendError, "cuda:99 does not work"),
        ("gpu", ValueError, "cuda:0"),
    ],
)
def test_a_device_that_cannot_work_is_refused(torch, device, kind, text):
    with pytest.raises(kind, match=text):
        gpude.minimize(sphere, BOX, backend=torch, device=device)


def test_the_name_means_the_module(torch):
    by_name, by_module = (gpude.minimize(sphere, BOX, backend=backend, **OPTIONS) for backend in ("torch", torch))
    assert np.array_equal(by_name.x, by_module.x)


@pytest.mark.parametrize(
    ("weights", "options", "cure"),
    [
        ("float32", {}, 'backend="torch", with dtype="float32"'),
        ("float32", {"vectorized": False}, "torch.as_tensor(x)"),
        ("float32", {"backend": "torch"}, 'Pass dtype="float32"'),
        ("float64", {"backend": "torch", "dtype": "float32"}, 'Pass dtype="float64"'),
        ("bfloat16", {"backend": "torch"}, "x.bfloat16()"),
        ("float16", {"backend": "torch", "dtype": "float32"}, "x.half()"),
    ],
)
def test_a_module_that_refuses_x_is_told_its_cure(torch, weights, options, cure):
    with pytest.raises((TypeError, RuntimeError)) as raised:
        gpude.minimize(torch.nn.Linear(3, 1, dtype=getattr(torch, weights)), BOX, **options)
    assert cure in raised.value.__notes__[-1]


@pytest.mark.parametrize("backend", ["numpy", "torch"])
@pytest.mark.parametrize("half", ["float16", "bfloat16"])
def test_outputs_may_be_in_half_precision(torch, backend, half):
    def rounded(function):
        return lambda x: function(torch.as_tensor(x)).to(getattr(torch, half))

    result = gpude.minimize(rounded(sphere), BOX, ineq=rounded(lambda x: 1 - x[:, 0]), backend=backend, **OPTIONS)
    assert result.feasible and result.fun == pytest.approx(1, abs=0.02) and "noisy" not in result.message
