import ctypes

import numpy as np
import pytest

from gpude_backends.host.instructions import numpy_loop


def by_the_tapes_loop(x):
    address, data = numpy_loop("exp", x.dtype, x.dtype)
    out = np.empty(len(x))
    words = [np.array(each) for each in ([x.ctypes.data, out.ctypes.data], [len(x)], [x.strides[0], 8])]
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(address)(*(each.ctypes.data for each in words), data)
    return out


@pytest.mark.parametrize("scale", [1e-17, 1e-8, 1e-2, 1, 30, 400])
def test_exp_has_numpys_bits(scale):
    x = np.random.default_rng(0).normal(scale=scale, size=1_000_003)
    x[:12] = np.nan, np.inf, -np.inf, 0, -0.0, 700, -700, 709.7, 709.8, -745, 1e300, 5e-324
    with np.errstate(all="ignore"):
        for part in (x, x[1:4], x[:999:3]):
            np.testing.assert_array_equal(by_the_tapes_loop(part), np.exp(part))
