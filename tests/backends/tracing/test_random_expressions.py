"""Seeded random NumPy expressions, on ordinary and improper numbers, against NumPy itself."""

import numpy as np
import pytest

import gpude
from helpers import recorded_values

DIM, OUTPUTS = 9, 12
SPECIAL = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.0, 2.0, 0.5]
CONSTANTS = {"w": np.linspace(-2, 2, DIM), "M": np.random.default_rng(0).integers(-3, 4, (DIM, DIM)).astype(float)}
# Each takes and gives arrays (n, DIM). These round alike on every machine, so they may be nested at will.
EXACT = [
    "{} + {}", "{} - {}", "{} * {}", "{} / {}", "-{}", "abs({})", "{} ** 2", "np.sqrt({})", "1 / {}", "{} * w",
    "np.minimum({}, {})", "np.maximum({}, {})", "np.floor({})", "np.round({})", "np.sign({})", "np.clip({}, -1, w + 2)",
    "np.where({} > {}, {}, 0.5)", "np.where(np.isnan({}) | np.isinf({}), 3.0, {})", "({} <= {}) * 2.0",
    "np.nan_to_num({}, nan=1.0, posinf=2.0, neginf=3.0)", "{}[:, ::-1]", "{}[:, [3, 1, 4, 1, 5, 8, 2, 6, 5]]",
    "np.cumsum({}, axis=1)", "np.cumprod({}, axis=1)", "np.diff({}, axis=1, prepend=1.0)", "np.roll({}, 2, axis=1)",
    "{} - {}.max(axis=1, keepdims=True)", "{} * {}[:, :4].sum(axis=1)[:, None]",
    "w[np.argmin({}, axis=1)][:, None] + {}",
    "np.concatenate([{}[:, :4], {}[:, 4:]], axis=1)", "np.sort({}, axis=1) + 0.0", "{} % {}", "{} // {}",
    "np.take_along_axis({}, ({} > 0) * 5, axis=1)", "np.stack([{}, {}], axis=2).min(axis=2)",
]  # fmt: skip
# A GPU has its own library and its own order of summing, so these come last, where no error can grow.
ROUNDED = [
    "np.exp({})", "np.log({})", "np.sin({})", "np.cos({})", "np.tan({})", "np.tanh({})", "np.arcsin({})",
    "np.log1p({})", "np.expm1({})", "np.cbrt({})", "np.arctan2({}, {})", "np.hypot({}, {})", "{} ** {}", "{} ** 3",
    "2 ** {}", "np.logaddexp(abs({}), {})", "np.fmax({}, {})", "np.linalg.norm({}, axis=1)", "abs({}) @ abs(M)",
    "abs({}).mean(axis=1)",
]  # fmt: skip


def expression(rng, forms, depth):
    if depth == 0:
        return "x"
    form = forms[rng.integers(len(forms))]
    parts = [expression(rng, EXACT, depth - 1 - (depth > 1) * rng.integers(2)) for _ in range(form.count("{}"))]
    return f"({form.format(*parts)})"


def check(seed, dtype, engine):
    rng = np.random.default_rng(seed)
    texts = [expression(rng, ROUNDED if at % 2 else EXACT, 3) for at in range(OUTPUTS)]
    scope = {name: array.astype(dtype) for name, array in CONSTANTS.items()} | {"np": np, "__name__": __name__}
    functions = [eval(f"lambda x: {text}", scope) for text in texts]
    x = rng.uniform(-3, 3, (200, DIM))
    x = np.where(rng.random(x.shape) < np.linspace(0, 0.6, len(x))[:, None], rng.choice(SPECIAL, x.shape), x)
    x, problem = x.astype(dtype), gpude.Problem(lambda x: x[:, 0], [(-3, 3)] * DIM, functions)
    found = recorded_values(problem, x[None], **engine)[1:, 0].T
    for text, function in zip(texts, functions, strict=True):
        with np.errstate(all="ignore"):
            expected = function(x).reshape(len(x), -1).astype(dtype)
        own, found = np.split(found, [expected.shape[1]], axis=1)
        limits = np.finfo(dtype)
        np.testing.assert_allclose(own, expected, 16 * limits.eps, 16 * limits.tiny, err_msg=text)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("seed", range(20))
def test_on_the_tape(seed, dtype):
    check(seed, dtype, {})


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_as_native_code(seed, dtype):
    check(seed, dtype, {"native": True})


@pytest.mark.cupy
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("seed", range(8))
def test_as_a_cuda_kernel(seed, dtype):
    check(seed, dtype, {"backend": "cupy"})
