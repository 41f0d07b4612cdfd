import errno
import json
import random
import shutil
import subprocess
import sys
import time
import zipfile
from itertools import product

import numpy as np
import pytest

import gpude
from gpude import Solver, minimize
from helpers import BACKENDS, BOX, METHODS, NAMED_METHODS, ROOT, SLOW_AUTO, assert_same, at_least_one, sphere

BOUNDS = [(-2, 3), gpude.Real(-1, 2, step=0.25), (-3, 1)]
PROBLEM = gpude.Problem(sphere, BOUNDS, at_least_one, lambda x: x[:, 2] + 0.5)
OPTIONS = {"pop_size": 16, "max_evals": 1200, "seed": 5, "runs": 2}
OWN_BOUNDS = [([1, -4], [3, -2]), gpude.Integer(-1, 2), gpude.Real([0.1, 0.5], 2, log=True)]
OWN_STARTS = [[[2, 1, 1]], [[-3, 0, 1]]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my run.ckpt"


def stop_after(batches):
    return lambda result: result.history["nfev"].shape[-1] >= batches


@pytest.mark.parametrize("method", METHODS)
def test_resuming_equals_the_uninterrupted_run(method, path):
    options = {"method": method, "tol": 0, **OPTIONS}
    expected = minimize(PROBLEM, **options)
    for batches in (1, 2, 7, 110):
        minimize(PROBLEM, checkpoint=path, callback=stop_after(batches), **options)
    assert_same(minimize(PROBLEM, checkpoint=path, **options | {"seed": None}), expected)
    assert_same(minimize(PROBLEM, checkpoint=path, **options), expected)
    longer = minimize(PROBLEM, checkpoint=path, **options | {"max_evals": 2000})
    assert np.all(longer.nfev > 1900)
    np.testing.assert_array_equal(longer.history["fun"][:, : expected.history["fun"].shape[1]], expected.history["fun"])


@pytest.mark.parametrize(
    "method",
    [*NAMED_METHODS, SLOW_AUTO, gpude.DE(F=(0.3, 0.9), archive=True, rule="epsilon"), gpude.Auto(local=False)],
    ids=str,
)
def test_a_solver_saved_at_any_moment_goes_on(method, path):
    options = {"method": method, "x0": [1, 0.25, 0], **OPTIONS, "max_evals": 400}
    solver, turn = Solver(BOUNDS, **options), 0
    solver.save(path)
    while not (solver := Solver.load(path)).done:
        x = solver.ask()
        if (turn := turn + 1) % 3:
            solver.save(path)
            solver = Solver.load(path)
            assert turn % 3 == 1 or np.array_equal(solver.ask(), x)
        solver.tell(*PROBLEM.evaluate(x))
        solver.save(path)
    assert_same(solver.result(), minimize(PROBLEM, **options))
    assert not Solver.load(path, max_evals=999).done


@pytest.mark.parametrize("other", ["strict", "jax", "cupy"])
def test_a_file_moves_between_backends(other, path):
    options = {"method": "jde", **OPTIONS}
    for batches, backend in enumerate(["numpy", BACKENDS[other], "numpy"], 1):
        found = minimize(PROBLEM, checkpoint=path, backend=backend, callback=stop_after(10 * batches), **options)
    expected = minimize(PROBLEM, callback=stop_after(30), **options)
    np.testing.assert_allclose(found.history["violation"], expected.history["violation"], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 6},
        {"method": gpude.DE(F=0.6)},
        {"pop_size": 17},
        {"runs": 3},
        {"dtype": "float32"},
        {"eq_tol": 0.1},
        {"bounds": BOX},
        {"data": [1, 2]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_settings_are_refused_and_kept(change, path):
    options = {"bounds": BOUNDS, "method": "de", "checkpoint": path, **OPTIONS}
    minimize(sphere, **options)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"other {next(iter(change))}"):
        minimize(sphere, **options | change)
    with pytest.raises(ValueError, match="other"):
        Solver(BOX).save(path)
    assert path.read_bytes() == before


def newer(data, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "gpude checkpoint", "version": 99}))
    return path.read_bytes()


def flipped(data, path):
    at = data.index(b"\x93NUMPY") + 140
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda d, p: d[:-30], "damaged"),
        (flipped, "checksum"),
        (lambda d, p: b"", "damaged"),
        (lambda d, p: b"notes", "not a gpude"),
        (newer, "newer gpude"),
    ],
)
def test_damaged_and_foreign_files_are_refused_and_kept(spoil, text, path):
    minimize(PROBLEM, checkpoint=path, **OPTIONS)
    path.write_bytes(before := spoil(path.read_bytes(), path))
    for use in (
        lambda: minimize(PROBLEM, checkpoint=path, **OPTIONS),
        lambda: Solver.load(path),
        lambda: Solver(BOX).save(path),
    ):
        with pytest.raises(ValueError, match=text):
            use()
    assert path.read_bytes() == before


def test_a_changed_function_warns_and_changed_constraints_are_refused(path):
    minimize(sphere, BOX, checkpoint=path, **OPTIONS)
    with pytest.warns(UserWarning, match="have changed"):
        minimize(lambda x: sphere(x) + 1, BOX, checkpoint=path, **OPTIONS)
    with pytest.raises(ValueError, match="0 inequalities"):
        minimize(sphere, BOX, ineq=at_least_one, checkpoint=path, **OPTIONS)


def test_a_missing_folder_shows_before_any_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="create it"):
        minimize(lambda x: 1 / 0, BOX, checkpoint=tmp_path / "nowhere" / "run")


def test_a_full_disk_leaves_the_previous_file_and_the_result(path, monkeypatch):
    minimize(PROBLEM, checkpoint=path, callback=stop_after(3), **OPTIONS)
    before = path.read_bytes()

    def full(file, array, **options):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert_same(minimize(PROBLEM, checkpoint=path, **OPTIONS), minimize(PROBLEM, **OPTIONS))
    with pytest.raises(OSError, match="No space left"):
        Solver.load(path).save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


VICTIM = """
import sys, gpude
from gpude._solve.storage import checkpoint
checkpoint.INTERVAL, checkpoint.COST_SHARE = 0, 1  # so that many kills land within a write
def first(result, said=[]):
    said or said.append(print(flush=True))
gpude.minimize(gpude.problems.get("g13"), seed=0, tol=0, max_evals=40_000, checkpoint=sys.argv[1], callback=first)
"""


@pytest.mark.slow
def test_twenty_kills_change_nothing(path):
    rng = random.Random(0)
    for _ in range(20):
        with subprocess.Popen([sys.executable, "-c", VICTIM, path], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            time.sleep(rng.uniform(0, 0.06))
            process.kill()
        assert process.returncode == -9
    assert Solver.load(path).result().nfev > 100
    options = {"seed": 0, "tol": 0, "max_evals": 40_000}
    assert_same(
        minimize(gpude.problems.get("g13"), checkpoint=path, **options), minimize(gpude.problems.get("g13"), **options)
    )


@pytest.mark.parametrize("method", METHODS)
def test_files_of_version_1_open_whole_and_go_on(method, path):
    """The samples were written by the first release. Never write them again: add a folder for each new version."""
    samples = ROOT / "tests" / "samples" / "checkpoint-1"
    stored = json.loads((samples / "results.json").read_text())[method]
    loaded = Solver.load(samples / f"{method}.ckpt").result().to_dict()
    assert loaded == stored | {"nfail": [0, 0], "optima": loaded["optima"] if method == "auto" else None}
    shutil.copy(samples / f"{method}.ckpt", path)
    result = minimize(PROBLEM, method=method, checkpoint=path, **OPTIONS)
    assert np.all(result.nfev > 1100) and np.all(result.violation <= stored["violation"])


def test_a_long_history_is_thinned_alike_however_it_is_read(path, monkeypatch):
    options = {"method": "de", **OPTIONS, "runs": None, "max_evals": 16 * 700}
    whole = minimize(PROBLEM, **options)
    monkeypatch.setattr("gpude._solve.history.MOST_RECORDS", 50)
    thinned = minimize(PROBLEM, **options)
    assert thinned.history["fun"].tolist() == [*whole.history["fun"][::16], whole.fun]
    minimize(PROBLEM, checkpoint=path, callback=lambda result: result.nit == 333, **options)
    assert_same(minimize(PROBLEM, checkpoint=path, **options), thinned)


def test_an_absurd_shape_is_damage_and_not_a_lack_of_memory(path, tmp_path):
    minimize(PROBLEM, checkpoint=tmp_path / "good", **OPTIONS)
    with zipfile.ZipFile(tmp_path / "good") as good, zipfile.ZipFile(path, "w") as bad:
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b"(2, 3), }" + b" " * 13, b"(2, 30000000000000), }"))
    with pytest.raises(ValueError, match=r"damaged.*shape"):
        Solver.load(path)


def test_a_first_sample_that_an_earlier_release_handed_out_is_the_one_that_is_told():
    samples = ROOT / "tests" / "samples" / "checkpoint-1"
    np.testing.assert_array_equal(Solver.load(samples / "asked-first.ckpt").ask(), np.load(samples / "asked-first.npy"))


def test_ecmpde_of_version_1_saved_between_ask_and_tell_goes_on(path):
    sample = ROOT / "tests" / "samples" / "checkpoint-1" / "asked-ecmpde.ckpt"
    Solver.load(sample).save(path)  # in today's version, with the points still out
    for solver in (Solver.load(sample), Solver.load(path)):
        np.testing.assert_allclose(x := solver.ask(), np.load(sample.with_suffix(".npy")), rtol=1e-9, atol=1e-12)
        solver.tell(*PROBLEM.evaluate(x))
        while not solver.done:
            solver.tell(*PROBLEM.evaluate(solver.ask()))
        assert solver.result().nfev.tolist() == [1200] * 6


@pytest.mark.parametrize("backend", [pytest.param("numpy", marks=pytest.mark.slow), "strict"])
@pytest.mark.parametrize("moment", ["opening", "widen", "stencil", "line", "evolve", "grow", "grown"])
def test_auto_of_version_1_saved_between_ask_and_tell_goes_on(moment, backend, path):
    samples = ROOT / "tests" / "samples" / "checkpoint-1"
    x = np.load(samples / "asked.npz")[moment]
    Solver.load(samples / f"asked-{moment}.ckpt").save(path)  # in today's version, with the points still out
    solver = Solver.load(path, backend=BACKENDS[backend])
    before = solver.result()
    np.testing.assert_array_equal(np.from_dlpack(solver.ask()), x)
    solver.tell(np.r_[-1e3, np.zeros(len(x) - 1)], -np.ones(len(x)), np.zeros(len(x)))
    assert solver.result().x[0].tolist() == x[0].tolist() and np.all(solver.result().nfev == before.nfev + len(x) / 2)
    for _ in range(40 if backend == "numpy" else 2):
        solver.save(path)
        solver = Solver.load(path)
        solver.tell(*PROBLEM.evaluate(solver.ask()))
    assert solver.result().fun[1] <= before.fun[1]


@pytest.mark.parametrize(
    ("version", "name"),
    [*product([2], [*METHODS, "named"]), *product((3, 4, 5, 6), ("auto", "de")), (6, "ecmpde"), (6, "islands")],
)
def test_files_of_later_versions_open_whole_and_go_on(version, name):
    """As above. They were saved between `ask` and `tell`."""
    samples = ROOT / "tests" / "samples" / f"checkpoint-{version}"
    stored, solver = json.loads((samples / "results.json").read_text())[name], Solver.load(samples / f"{name}.ckpt")
    assert solver.result().to_dict().items() >= stored["result"].items()
    x = solver.ask()
    np.testing.assert_allclose(x["wall"] if name == "named" else x, stored["asked"], rtol=1e-9, atol=1e-12)
    solver.tell(*([x["wall"]] if name == "named" else PROBLEM.evaluate(x)))
    assert np.all(solver.result().nfev > stored["result"]["nfev"])


@pytest.mark.parametrize("name", ["opening", "grown", "converged"])
def test_auto_of_version_4_goes_on_from_any_stage(name, path):
    sample = ROOT / "tests" / "samples" / "checkpoint-4" / f"{name}.ckpt"
    solver, old = Solver.load(sample, max_evals=100_000), np.load(sample)
    solver.save(path)
    new, before = np.load(path), solver.result()
    np.testing.assert_array_equal(new["state.local.searches.x"], old["state.local.searches.x"])
    for field in ("mean", "sigma", "matrix"):
        kept = new[f"state.explorers.strategy.gaussian.{field}"][:, 0]
        np.testing.assert_array_equal(kept, old[f"state.explorers.gaussian.{field}"])
    assert solver.done == (name == "converged") == ("independent searches" in before.message[0])
    for _ in range(0 if solver.done else 60):
        solver.tell(*PROBLEM.evaluate(solver.ask()))
    np.testing.assert_allclose(solver.result().fun, 0.5 + 0.4999**2, atol=1e-6)


def test_a_grid_of_version_4_is_listed_to_its_end():
    sample = ROOT / "tests" / "samples" / "checkpoint-4" / "grid.ckpt"
    solver, seen = Solver.load(sample), [np.load(sample.with_suffix(".npy"))]
    while not solver.done:
        seen.append(solver.ask())
        solver.tell(sphere(seen[-1] - 5))
    assert len(np.unique(np.concatenate(seen), axis=0)) == 8**3 and solver.result().fun == 0


def test_a_file_of_version_5_keeps_the_optima():
    samples = ROOT / "tests" / "samples" / "checkpoint-5"
    stored = json.loads((samples / "results.json").read_text())["optima"]["result"]
    assert len(stored["optima"]["fun"]) == 4
    assert Solver.load(samples / "optima.ckpt").result().to_dict().items() >= stored.items()


def test_a_file_of_version_6_in_parts_goes_on(path):
    samples, rng = ROOT / "tests" / "samples" / "checkpoint-6", np.random.default_rng(1)
    stored = json.loads((samples / "results.json").read_text())["parts"]["result"]

    def partly_noisy(x, noise):
        return sphere(x) + noise * rng.normal(size=len(x))

    shutil.copy(samples / "parts.ckpt", path)
    options = {"data": [0, 0.1], "max_evals": 2000, "tol": 0, "checkpoint": path}
    assert minimize(partly_noisy, BOX, callback=lambda _: True, **options).to_dict().items() >= stored.items()
    assert np.all(minimize(partly_noisy, BOX, **options).nfev > 1800)


def test_a_file_of_version_4_keeps_each_runs_bounds_and_start(path):
    samples = ROOT / "tests" / "samples" / "checkpoint-4"
    stored = json.loads((samples / "results.json").read_text())["each"]
    solver = Solver.load(samples / "each.ckpt")
    assert solver.result().to_dict().items() >= stored["result"].items()
    np.testing.assert_allclose(solver.ask(), stored["asked"], rtol=1e-9, atol=1e-12)
    shutil.copy(samples / "each.ckpt", path)
    result = minimize(sphere, OWN_BOUNDS, x0=OWN_STARTS, method="de", checkpoint=path, **OPTIONS)
    np.testing.assert_allclose(result.x, [[1, 0, 0.1], [-2, 0, 0.5]], atol=0.05)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_each_runs_bounds_and_start_are_saved_as_arrays_and_compared(dtype, path):
    options = {"bounds": OWN_BOUNDS, "x0": OWN_STARTS, "method": "jde", "dtype": dtype, **OPTIONS}
    minimize(sphere, checkpoint=path, callback=stop_after(5), **options)
    np.testing.assert_array_equal(np.load(path)["bounds"][:, 0], [[1, 3], [-4, -2]])
    solver, expected = Solver.load(path), minimize(sphere, **options)
    while not solver.done:
        solver.tell(sphere(solver.ask()))
    assert_same(solver.result(), expected)
    other_bounds, other_starts = [([1, -4], [3, -1.5]), *OWN_BOUNDS[1:]], [OWN_STARTS[0], [[-3.5, 0, 1]]]
    for name, value in (("bounds", other_bounds), ("x0", other_starts), ("x0", None)):
        with pytest.raises(ValueError, match=f"other {name}"):
            minimize(sphere, checkpoint=path, **options | {name: value})
    assert_same(minimize(sphere, checkpoint=path, **options), expected)


def test_the_header_does_not_grow_with_the_runs_or_the_variables(path):
    Solver(np.tile([0, 1], (300, 200, 1)), "de", pop_size=5, x0=np.zeros((300, 1, 200))).save(path)
    assert len(np.load(path)["header.json"]) < 2000


def test_a_start_at_a_fixed_value_that_float32_lacks_loads_again(path):
    Solver([(0.1, 0.1), (0, 1)], x0=[0.1, 0.5], dtype="float32").save(path)
    assert Solver.load(path).ask()[0].tolist() == [np.float32(0.1), 0.5]


def test_a_file_of_version_3_with_a_start_resumes_only_with_that_start(path):
    shutil.copy(ROOT / "tests" / "samples" / "checkpoint-3" / "started.ckpt", path)
    options = {"method": "de", **OPTIONS}
    with pytest.raises(ValueError, match="other x0"):
        minimize(PROBLEM, checkpoint=path, x0=[1, 0.5, 0], **options)
    assert Solver.load(path).result().nfev.tolist() == [48, 48]
    assert minimize(PROBLEM, checkpoint=path, x0=[1, 0.25, 0], **options).nfev.tolist() == [1200, 1200]


def test_a_file_of_version_3_keeps_what_the_functions_confirmed():
    samples = ROOT / "tests" / "samples" / "checkpoint-3"
    stored = json.loads((samples / "results.json").read_text())["confirmed"]["result"]
    assert stored["fun"] != np.load(samples / "confirmed.ckpt")["ledger.values"][0, 0]  # which is the recording's
    assert Solver.load(samples / "confirmed.ckpt").result().to_dict().items() >= stored.items()


@pytest.mark.parametrize("backend", ["numpy", "strict"])
def test_auto_of_version_2_keeps_its_population_but_not_its_evidence(backend, path):
    sample = ROOT / "tests" / "samples" / "checkpoint-2" / "auto.ckpt"
    Solver.load(sample, backend=BACKENDS[backend]).save(path)  # in today's version, with the points still out
    old, new = np.load(sample), np.load(path)
    for name in ("asked", "state.explorers.population.members.x", "state.found.elite.x"):
        np.testing.assert_array_equal(new[name], old[name.replace("found.", "")])
    assert not any(new[f"state.found.evidence.{name}"].any() for name in ("resolution", "landed", "searches", "lives"))
    assert np.all((new["state.explorers.strategy.gaussian.mean"][:, 0, [0, 2]] - [0.5, -1]) ** 2 <= [2.5**2, 2**2])
    solver = Solver.load(path, max_evals=3000)
    while not solver.done:
        solver.tell(*PROBLEM.evaluate(solver.ask()))
    np.testing.assert_allclose(solver.result().fun, 0.5 + 0.4999**2, atol=1e-6)
