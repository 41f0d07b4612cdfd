"""What a solve asks of the device, by softcuda's counters. Its microseconds are a model, and repeat exactly."""

import sys

import numpy as np
import pytest

import gpude
from flows import FLOWS
from gpude_backends import open_backend
from helpers import BOX, METHODS, ROOT, sphere

pytestmark = pytest.mark.cupy
BETWEEN_REVIEWS = 96, 96, 128  # steps of a warm-up and of two solves, whose recordings are checked equally often
# Graph nodes of a generation on Rosenbrock-30 with 300 members, the function's included.
NODES = dict(zip(METHODS, (141, 6, 22, 17, 18, 21, 10, 10, 6, 8, 8), strict=True))


@pytest.fixture
def measure(counters, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "tests" / "softcuda")])
    from generation import measure

    return measure


def counted(counters, *arguments, **options):
    before = counters.counts()
    gpude.minimize(*arguments, backend="cupy", seed=0, **options)
    return counters.counts() - before


@pytest.mark.parametrize("method", METHODS)
def test_a_step_is_one_graph_with_no_wait_and_no_allocation(measure, method):
    found = measure(gpude.problems.get("rosenbrock", dim=30), method=method, pop_size=300)
    assert found.counts == {"graph_launches": 2 if method in ("auto", "mvde") else 1, "graph_nodes": NODES[method]}


def test_a_generation_of_de_by_the_model(measure):
    found = measure(gpude.problems.get("rosenbrock", dim=30), method="de", pop_size=4096)
    assert found.microseconds <= 25 and sum(launch.bytes for launch in found.launches) <= 2000 * 4096


@pytest.mark.parametrize(
    ("method", "name", "most"),
    [("ade", "g07", 100), ("atmde", "g07", 110), ("atmde", "g13", 150), ("ecmpde", "g07", 100)],
)
def test_a_generation_by_the_model(measure, method, name, most):
    assert measure(gpude.problems.get(name), method=method, pop_size=4096).microseconds <= most


def test_autos_opening_by_the_model(measure):
    from generation import whole_solve

    found = whole_solve(gpude.problems.get("g07"), max_evals=6000, tol=0)
    assert found.evaluations > 5900 and found.microseconds <= 15 * found.evaluations


def test_a_one_point_curve_fit_runs_wholly_on_the_device(counters):
    times, calls = np.linspace(0, 4, 300), []
    measured = 2 * np.exp(-0.7 * times) + 0.3

    def misfit(p):
        calls.append(1)
        return np.sum((p[0] * np.exp(-p[1] * times) + p[2] - measured) ** 2)

    problem = gpude.Problem(misfit, [(0, 5), (0.1, 3), (0, 2)], vectorized=False)
    totals = [counted(counters, problem, method="de", max_evals=50 * steps, jit=True) for steps in BETWEEN_REVIEWS]
    extra = totals[2] - totals[1]
    assert (extra["downloads"], extra["uploads"], extra["graph_launches"]) == (1, 0, 32)
    assert len(calls) <= 3 * (16 + 1 + 32)  # to check each recording and each result, and to probe its rounding
    assert gpude.minimize(problem, method="de", max_evals=6000, jit=True, backend="cupy", seed=0).fun < 1e-9


@pytest.mark.parametrize("name", ["early_returns", "keys_that_a_long_loop_adds"])
def test_a_generation_with_branches_or_loops_reads_nothing_back(measure, name):
    found = measure(gpude.Problem(FLOWS[name], [(-2, 2)] * 4, vectorized=False), method="de", pop_size=32)
    assert found.counts.keys() == {"graph_launches", "graph_nodes"} and found.counts["graph_launches"] == 1


@pytest.mark.parametrize(("name", "sizes", "most"), [("g07", {}, 193), ("rosenbrock", {"dim": 30}, 580)])
def test_a_quadratic_program_by_the_model(measure, name, sizes, most):
    launches = measure(gpude.problems.get(name, **sizes), warm_up=5, method="auto").launches
    assert 20 < sum(launch.microseconds for launch in launches if launch.name == "solve_qp") <= most


def test_the_best_of_a_million_by_the_model(counters):
    ops, (f, violation) = open_backend("cupy"), np.random.default_rng(0).normal(size=(2, 1, 1 << 20))
    violation = violation.clip(0)
    arrays = ops.to_device(f), ops.to_device(violation)
    ops.find_best(*(array[:, :9] for array in arrays))
    with counters.profile() as launches:
        best, feasible = ops.find_best(*arrays)
    assert (int(best[0]), int(feasible[0])) == (np.lexsort((f[0], violation[0]))[0], np.sum(violation == 0))
    assert sum(launch.microseconds for launch in launches) <= 30


@pytest.mark.parametrize("n", [1, 31, 33, 100, 256, 257, 2049, 4096, 4097, 40_000])
def test_sorting_across_warps_tiles_and_merges_keeps_ties_in_order(n):
    ops, (f, violation) = open_backend("cupy"), np.random.default_rng(n).integers(-9, 9, (2, 2, n)).astype(float)
    f[:, ::7] = violation[:, ::5] = np.inf
    assert np.array_equal(ops.to_host(ops.order(ops.to_device(f))), np.argsort(f, axis=1, stable=True))
    assert np.array_equal(ops.to_host(ops.order(*map(ops.to_device, (f, violation)))), np.lexsort((f, violation)))


def test_sorting_and_peeling_that_no_run_needs_cost_their_launches_alone(counters):
    ops = open_backend("cupy")
    f, needed = ops.to_device(np.random.default_rng(0).random((4, 1000))), ops.to_device(np.array([[True], [False]]))
    for work in (lambda flags: ops.order(f, needed=flags), lambda flags: ops.peel(f, 250, flags)):
        whole, half = ops.to_host(work(None)), ops.to_host(work(needed))
        assert np.array_equal(half[:2], whole[:2]) and np.all(half[2:] == np.arange(half.shape[1]))
        none = needed & False
        with counters.profile() as launches:
            work(none)
        assert max(launch.microseconds for launch in launches) < 1.7 * counters.NODE_MICROSECONDS


@pytest.mark.parametrize("jit", [False, True])
def test_minimize_waits_once_in_32_generations_and_uploads_nothing(counters, jit):
    problem = gpude.problems.get("g16")
    totals = [counted(counters, problem, method="de", max_evals=50 * steps, jit=jit) for steps in BETWEEN_REVIEWS]
    extra = totals[2] - totals[1]
    assert (extra["downloads"], extra["uploads"], extra["graph_launches"]) == (1, 0, 32 if jit else 64)


@pytest.mark.parametrize("name", gpude.problems.names())
def test_catalogue_problems_neither_wait_nor_upload(counters, name):
    from gpude._solve.evaluation.choice import as_written

    problem, ops = gpude.problems.get(name), open_backend("cupy")
    evaluate, x = as_written(ops, problem._functions, None, False).values, ops.to_device(problem.best_x[None, None])
    evaluate(x)
    before = counters.counts()
    values = evaluate(x)
    assert not {"downloads", "uploads", "syncs"} & set(counters.counts() - before)
    assert values.get()[0, 0, 0] == pytest.approx(problem.best_f, abs=1e-9)


def stack_of_twelve(x):
    import cupy

    return cupy.stack([x[:, k % 3] ** 2 for k in range(12)]).sum(axis=0)


def masked(x):
    values = sphere(x)
    values[values > 9] = 9
    return values


FUNCTIONS = {
    "capturable": sphere,
    "matrix product": lambda x: (x @ x.T).diagonal(),
    "list index": lambda x: sphere(x[:, [0, 2]]),
    "mask": masked,
    "stack": stack_of_twelve,
    "ten_bar_truss": gpude.problems.get("ten_bar_truss"),
    "circular_array": gpude.problems.get("circular_array"),
}


@pytest.mark.filterwarnings("ignore:the functions run outside")
@pytest.mark.parametrize(
    ("name", "method", "budget"),
    [
        *((name, "de", 200) for name in FUNCTIONS),
        *((name, "auto", 100) for name in ("capturable", "mask")),
        *(("capturable", "mvde", budget) for budget in (160, 256, 700)),
    ],
)
def test_jit_never_makes_more_launches(unrecorded, counters, name, method, budget):
    problem = FUNCTIONS[name] if isinstance(FUNCTIONS[name], gpude.Problem) else gpude.Problem(FUNCTIONS[name], BOX)
    options = {"method": method, "pop_size": 16, "max_evals": budget}
    _, plain, jitted = (counted(counters, problem, jit=jit, **options) for jit in (False, False, True))
    assert jitted["launches"] <= plain["launches"] and jitted["graph_launches"] <= plain["graph_launches"]
    assert jitted["graph_launches"] == plain["graph_launches"] or name == "capturable"
