"""A random generator whose copies repeat each other's numbers is warned of, and no other is."""

import importlib
import os
import random
import secrets
import time
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import gpude
from gpude._solve.evaluation.workers.pool import Prepared


class Copying(Executor):
    """Gives each task a fresh copy of its arguments, as a process pool does, but needs no time to start."""

    def submit(self, call, *arguments):
        future = Future()
        future.set_result(call(*cloudpickle.loads(cloudpickle.dumps(arguments))))
        return future


def warnings_of(fun, **options):
    options = {"method": "de", "pop_size": 8, "max_evals": 32, "seed": 0, "vectorized": False, **options}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gpude.minimize(fun, [(-1, 1)], **options)
    return [warning for warning in caught if "random generator" in str(warning.message)]


def torch_generator():
    torch = pytest.importorskip("torch")
    return torch.Generator(), lambda generator: float(torch.rand((), generator=generator))


def frozen(seed):
    distribution = stats.norm()
    distribution.random_state = seed
    return distribution, lambda own: own.rvs()


KINDS = {
    "Generator": lambda: (np.random.default_rng(0), lambda rng: rng.normal()),
    "RandomState": lambda: (np.random.RandomState(0), lambda rng: rng.normal()),
    "BitGenerator": lambda: (np.random.Philox(0), lambda bits: np.random.Generator(bits).normal()),
    "SeedSequence": lambda: (np.random.SeedSequence(0), lambda seeds: np.random.default_rng(*seeds.spawn(1)).normal()),
    "random.Random": lambda: (random.Random(0), lambda rng: rng.random()),
    "Generator, in a distribution": lambda: frozen(np.random.default_rng(0)),
    "RandomState, NumPy's own in a distribution": lambda: frozen(None),
    "torch.Generator": torch_generator,
}


@pytest.mark.parametrize("kind", [pytest.param(k, marks=[pytest.mark.slow] * ("torch" in k)) for k in KINDS])
def test_every_kind_is_warned_of_once_with_the_remedy(kind):
    generator, draw = KINDS[kind]()
    (warning,) = warnings_of(lambda x: x[0] + draw(generator), executor=Copying())
    assert kind.partition(",")[0] in str(warning.message) and "inside the function" in str(warning.message)
    assert warning.filename == __file__


def model(draws):
    class Model:
        def __init__(self):
            self.table, self.parts = list(range(100_000)), {"noise": [np.random.default_rng(0)]}
            self.centre = self.parts["noise"][0].normal()

        def cost(self, x):
            return x[0] - self.centre + (self.parts["noise"][0].normal() if draws else 0)

    return Model()


def test_a_generator_is_found_wherever_it_is_held():
    rng, scope = np.random.default_rng(0), {"rng": np.random.default_rng(0), "__name__": "__main__"}
    exec("def noise(): return sum(rng.normal() for _ in 'ab')\ndef cost(x): return x[0] + noise()", scope)
    for fun, options in [
        (scope["cost"], {}),
        (model(draws=True).cost, {}),
        (lambda x, own: x[0] + own["rng"].normal(), {"args": ({"rng": rng},)}),
        (lambda x, draw=rng.normal: x[0] + draw(), {}),
        (partial(lambda own, x: x[0] + own.normal(), rng), {}),
        (lambda x: x[0], {"ineq": lambda x: rng.normal()}),
        (lambda x: x[:, 0] + rng.normal(size=len(x)), {"vectorized": True}),
    ]:
        assert len(warnings_of(fun, executor=Copying(), **options)) == 1


def test_a_generator_that_repeats_nothing_is_not_warned_of():
    rng, density = np.random.default_rng(0), stats.norm()
    for fun in [
        model(draws=False).cost,
        lambda x: density.pdf(x[0]),
        lambda x: x[0] + np.random.default_rng().normal(),
        lambda x: x[0] + secrets.choice([0, 1]),
    ]:
        assert warnings_of(fun, executor=Copying()) == []
    with ThreadPoolExecutor(3) as threads:
        assert warnings_of(lambda x: x[0] + rng.normal(), executor=threads) == []


@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_workers_are_warned_of_if_there_are_several(workers, tmp_path):
    rng = np.random.default_rng(0)

    def cost(x):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.2 * (len(list(tmp_path.iterdir())) < workers))  # until all have started
        return x[0] + rng.normal()

    assert len(warnings_of(cost, workers=workers)) == workers - 1


SIMULATION = """
import os, pathlib, random, time
import numpy as np
{start}
def cost(x):
    folder = pathlib.Path(__file__).with_name("pids")
    (folder / str(os.getpid())).touch()
    time.sleep(0.3 * (len(list(folder.iterdir())) < 2))  # until both have started
    return x[0] + {noise}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "noise", "count"),
    [
        ("rng = np.random.default_rng(0)", "rng.normal()", 1),
        ("rng = np.random.default_rng()", "rng.normal()", 0),
        ("np.random.seed(0)", "np.random.normal()", 1),
        ("random.seed(0)", "random.random()", 1),
        ("np.random.seed(0)", "(np.random.seed(1) or np.random.normal())", 0),  # the same in one process too
        ("rng = np.random.default_rng(0); centre = rng.normal()", "centre", 0),
    ],
)
def test_a_modules_generator_is_warned_of_if_each_process_seeds_it_alike(tmp_path, monkeypatch, start, noise, count):
    (tmp_path / "pids").mkdir()
    (tmp_path / f"{tmp_path.name}.py").write_text(SIMULATION.format(start=start, noise=noise))
    monkeypatch.syspath_prepend(tmp_path)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert len(warnings_of(importlib.import_module(tmp_path.name).cost, executor=pool)) == count


@pytest.mark.slow
def test_dask_is_warned_of():
    from distributed import Client

    rng = np.random.default_rng(0)
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
        assert len(warnings_of(lambda x: x[0] + rng.normal(), executor=client.get_executor())) == 1


@pytest.mark.slow
def test_a_worker_that_starts_late_is_watched_too(tmp_path):
    rng, calls = np.random.default_rng(0), tmp_path / "calls"
    calls.touch()

    def hold_the_second_back():
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            while calls.stat().st_size < 64:  # eight batches
                time.sleep(0.01)

    def cost(x):
        with calls.open("a") as file:
            file.write(".")
        time.sleep(0.01)
        return x[0] + rng.normal()

    assert warnings_of(cost, workers=Prepared(2, hold_the_second_back), max_evals=400)
