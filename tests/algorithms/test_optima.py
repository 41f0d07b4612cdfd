"""The named methods reach the known optima."""

import numpy as np
import pytest

import gpude
from gpude.problems import get


def errors(name, method, runs=5, **options):
    result = gpude.minimize(get(name), method=method, runs=runs, seed=0, jit=True, **options)
    return np.where(result.feasible, result.fun - get(name).best_f, np.inf)


@pytest.mark.parametrize("name", ["g01", "g03", "g05", "g07", "g10"])
def test_atmde_on_cec2006(name):
    assert np.median(errors(name, "atmde")) < 1e-4


@pytest.mark.parametrize("method", ["ade", "mvde"])
@pytest.mark.parametrize("name", ["spring", "welded_beam", "speed_reducer"])
def test_the_papers_designs(method, name):
    assert np.median(errors(name, method)) / get(name).best_f < 1e-6


@pytest.mark.parametrize("method", ["ecmpde", "jade", "jde", "epsde", "code", "de", "mde"])
def test_the_other_methods_on_g04(method):
    assert np.median(errors("g04", method, max_evals=150_000)) < 1e-4
