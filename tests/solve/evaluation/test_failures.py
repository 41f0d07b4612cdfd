"""Points that raise, hang or kill their process."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpude
from gpude import minimize
from helpers import BOX, QUICK, assert_same, everywhere, python, sphere, survivors

pytestmark = pytest.mark.filterwarnings("ignore:a point failed")
OPTIONS = {"method": "de", "pop_size": 16, "max_evals": 160, "seed": 0}


def raising(x):
    from gpude_problems.namespaces import namespace

    if namespace(x).any(x[..., 0] > 2):
        raise KeyError("mesh")
    return x[..., 0] ** 2 + x[..., 1] ** 2


@everywhere
def test_a_point_that_raises_ranks_as_nan_does(where):
    seen = []

    def undefined(x):
        seen.append(x[:, 0] > 2)
        return np.where(seen[-1], np.nan, x[:, 0] ** 2 + x[:, 1] ** 2)

    options = QUICK | {"max_evals": 300} | where
    expected = minimize(undefined, BOX, **options | {"backend": "numpy"})
    with pytest.warns(UserWarning, match="KeyError: 'mesh'") as caught:
        found = minimize(raising, BOX, on_error="skip", **options)
    np.testing.assert_allclose(found.history["fun"], expected.history["fun"], rtol=1e-9)
    assert (
        len(caught) == 1 and found.nfail == np.concatenate(seen).sum() > 0 and f"at {found.nfail} of" in found.message
    )


@pytest.mark.parametrize("vectorized", [True, False])
def test_each_run_counts_its_own_failures_however_it_is_evaluated(vectorized, tmp_path):
    options = {"on_error": "skip", "vectorized": vectorized, "target": 0.02, **OPTIONS}
    batch = minimize(raising, BOX, runs=4, **options)
    assert len(set(batch.nfev)) > 1 and len(set(batch.nfail)) > 1
    assert_same(minimize(raising, BOX, runs=range(2, 3), **options).best(), batch._one(2))
    with ThreadPoolExecutor(3) as pool:
        assert_same(minimize(raising, BOX, runs=4, executor=pool, **options), batch)
    minimize(raising, BOX, runs=4, checkpoint=tmp_path / "run", callback=lambda r: r.nit > 0, **options)
    assert_same(minimize(raising, BOX, runs=4, checkpoint=tmp_path / "run", **options), batch)


@pytest.mark.parametrize("options", [{}, {"vectorized": False}, {"workers": 1}], ids=str)
@pytest.mark.parametrize(("error", "tried"), [(ZeroDivisionError, 160), (NameError, 16)])
def test_if_every_point_fails_the_error_is_raised_and_a_slip_in_the_code_at_once(options, error, tried):
    def cost(x):
        raise error

    with pytest.raises(error) as caught:
        minimize(cost, BOX, on_error="skip", **OPTIONS, **options)
    assert f"All {tried} points" in caught.value.__notes__[-1]


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_function_that_works_in_a_hundredth_of_the_box_is_solved(vectorized):
    calls = []

    def cost(x):
        calls.extend(np.atleast_2d(x))
        if np.any(abs(x - 0.7) > 0.05):
            raise ValueError("no mesh")
        return ((x - 0.72) ** 2).sum(axis=-1)

    result = minimize(cost, [(0, 1)] * 2, vectorized=vectorized, on_error="skip", target=1e-9, max_evals=3000, seed=1)
    assert result.status == "target" and result.history["nfev"][0] > 30
    assert vectorized or (result.nfev, result.nfail) == (len(calls), np.any(abs(np.array(calls) - 0.7) > 0.05, 1).sum())


@pytest.mark.parametrize("limit", [1, -1])
def test_where_the_objective_fails_the_constraints_lead_on(limit):
    def cost(x):
        if x.sum() > limit:
            raise ValueError("the shares exceed the whole")
        return ((x - 0.3) ** 2).sum()

    options = {"ineq": lambda x: x.sum() - 1, "vectorized": False, "on_error": "skip", "max_evals": 500, "seed": 0}
    if limit > 0:
        assert minimize(cost, [(0, 1)] * 8, **options).fun == pytest.approx(0.245)
    else:
        with pytest.raises(ValueError, match="exceed the whole"):
            minimize(cost, [(0, 1)] * 8, **options)


def test_one_sound_point_in_the_first_sample_is_enough():
    good = gpude.Solver(BOX, **OPTIONS).ask()[-2]
    assert minimize(lambda x: x[:, 0] + 0 // all(x.ravel() == good), BOX, on_error="skip", **OPTIONS).nfail == 159


def test_our_own_refusals_are_not_skipped():
    with pytest.raises(TypeError, match="return statement"):
        minimize(lambda x: None if x[0] > 0 else 1.0, BOX, vectorized=False, on_error="skip", **OPTIONS)


@pytest.mark.parametrize("options", [{}, {"vectorized": False, "eval_timeout": 60}], ids=str)
@pytest.mark.slow
def test_workers_take_lambdas_and_give_the_serial_result(options):
    def solve(**more):
        return minimize(lambda x, c: (x[..., 0] - c) ** 2, BOX, data=[0.0, 1.0], **OPTIONS, **more)

    assert_same(solve(workers=2, **options), solve())


def treacherous(folder):
    """A tenth of the box raises, a tenth hangs and a tenth crashes. The last two leave a program running."""

    def simulate(x):
        for zone in np.atleast_1d(x[..., 0]):
            if zone > 0.8:
                child = subprocess.Popen(["sleep", "300"])
                (folder / f"{child.pid}").touch()
                (folder / f"{os.getpid()}").touch()
                child.wait() if zone > 0.9 else os.kill(os.getpid(), signal.SIGKILL)
            if zone > 0.7:
                raise ValueError("no mesh")
        return (x[..., 0] - 0.3) ** 2 + (x[..., 1] - 0.6) ** 2

    return simulate


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"vectorized": False}, {}], ids=str)
def test_raising_hanging_and_crashing_cost_their_points_alone(options, tmp_path):
    zones = []

    def undefined(x):
        zones.extend(x[:, 0])
        return np.where(x[:, 0] > 0.7, np.nan, (x[:, 0] - 0.3) ** 2 + (x[:, 1] - 0.6) ** 2)

    box, stops = [(0, 1)] * 2, {"seed": 0, "max_evals": 450, "target": 1e-10}
    expected = minimize(undefined, box, **stops)
    found = minimize(treacherous(tmp_path), box, workers=2, eval_timeout=2, on_error="skip", **stops, **options)
    assert (found.status, found.x.tolist(), found.nfail) == (
        "target",
        expected.x.tolist(),
        np.sum(np.array(zones) > 0.7),
    )
    assert {7, 8, 9} <= {int(10 * zone) for zone in zones} and survivors(tmp_path) == []


@pytest.mark.slow
def test_a_crash_within_a_block_is_narrowed_to_its_point(tmp_path):
    x0 = [[0.1, 0], [0.85, 0], [0.3, 0.6], [0.2, 0]]
    result = minimize(treacherous(tmp_path), [(0, 1)] * 2, x0=x0, max_evals=4, pop_size=4, workers=1, on_error="skip")
    assert (result.nfail, result.fun) == (1, 0) and survivors(tmp_path) == []


@pytest.mark.parametrize(
    ("zone", "kind", "text"), [(0.85, RuntimeError, "killed"), (0.95, TimeoutError, "eval_timeout=1")]
)
@pytest.mark.slow
def test_without_skip_a_hang_or_a_crash_names_its_point(zone, kind, text, tmp_path):
    with pytest.raises(kind, match=rf"{text}.* at x = \[{zone}, "):
        minimize(treacherous(tmp_path), [(zone, zone), (0, 1)], vectorized=False, workers=1, eval_timeout=1)
    assert survivors(tmp_path) == []


HANGING = """
import os, pathlib, signal, subprocess, sys, gpude
signal.signal(signal.SIGINT, signal.default_int_handler)
folder = pathlib.Path(sys.argv[1])
def hang(x):
    child = subprocess.Popen(["sleep", "300"])
    for pid in (os.getpid(), child.pid): (folder / str(pid)).touch()
    print(flush=True)
    child.wait()
gpude.minimize(hang, [(0, 1)], vectorized=False, workers=2)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_no_process_outlives_an_interrupted_solve(ending, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", HANGING, tmp_path], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as main:
        main.stdout.readline()
        main.send_signal(ending)
        main.wait(30)
    assert survivors(tmp_path) == []


def test_what_cannot_be_sent_to_a_worker_is_refused():
    import threading

    with pytest.raises(TypeError, match="cannot be sent"):
        minimize(lambda x, lock: sphere(x), BOX, args=(threading.Lock(),), workers=1)


@pytest.mark.slow
def test_exceptions_come_back_from_a_worker_as_well_as_they_can():
    class Local(Exception):
        pass

    class Awkward(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")

    def fail(x, make):
        raise make()

    for make, kind, text in (
        (lambda: Local("mine"), Local, "mine"),
        (lambda: Awkward(7, "no mesh"), RuntimeError, "Awkward: 7: no mesh"),
        (SystemExit, RuntimeError, "killed their worker"),
    ):
        with pytest.raises(kind, match=text):
            minimize(fail, BOX, args=(make,), workers=1, pop_size=4)


@pytest.mark.slow
def test_a_worker_that_grows_is_kept(tmp_path):
    pytest.importorskip("psutil", reason="loky watches memory only with it")

    def cost(x):
        if not hasattr(sys, "table"):
            sys.table = np.ones(50_000_000)  # 400 MB
            (tmp_path / str(os.getpid())).touch()
        time.sleep(0.3)  # loky looks once a second
        return x[:, 0]

    assert minimize(cost, BOX, workers=1, **OPTIONS | {"max_evals": 112}).nfev > 90
    assert len(list(tmp_path.iterdir())) == 1


WITHOUT_TOOLS = """
import os, pathlib, shutil, subprocess, sys
sleep, sys.modules["psutil"], os.environ["PATH"] = shutil.which("sleep"), None, ""
import gpude
folder = pathlib.Path(sys.argv[1])
def cost(x):
    for pid in (os.getpid(), subprocess.Popen([sleep, "300"]).pid): (folder / str(pid)).touch()
    return os._exit(1) if x[0] == 1 else x[0]
options = {"x0": [[0.1], [0.2], [1], [0.3]], "pop_size": 4, "max_evals": 4, "on_error": "skip"}
print(gpude.minimize(cost, [(0, 1)], vectorized=False, workers=1, **options).nfail)
"""


@pytest.mark.slow
def test_without_psutil_and_pgrep_workers_crash_and_end_quietly(tmp_path):
    done = python("-W", "ignore:a point failed", "-c", WITHOUT_TOOLS, tmp_path)
    assert (done.stdout, done.stderr) == ("1\n", "") and survivors(tmp_path) == []
