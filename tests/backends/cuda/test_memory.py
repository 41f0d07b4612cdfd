"""Device memory: none outlives a solve, the estimate is near the peak, and graphs never cost a solve that fits."""

import gc
from types import SimpleNamespace

import numpy as np
import pytest

import gpude
from gpude._solve.memory import peak_bytes
from gpude._solve.options import resolve
from gpude_backends import open_backend
from gpude_backends.records import Calls
from gpude_jit.frontend.recorder import ROW_COUNTS
from helpers import METHODS, assert_same

pytestmark = pytest.mark.cupy
ROSENBROCK = gpude.problems.get("rosenbrock", dim=30)


@pytest.fixture
def cupy():
    import cupy

    gc.collect()
    gc.disable()  # nothing may wait for it
    yield cupy
    gc.enable()
    cupy.get_default_memory_pool().set_limit(0)


def solve(problem=ROSENBROCK, method="de", steps=6, **options):
    left = iter(range(steps, -1, -1))
    options = {"pop_size": 2048, "seed": 0, "history": False, "callback": lambda _: next(left) == 0, **options}
    return gpude.minimize(problem, method=method, backend="cupy", **options)


def plain_peak(cupy, monkeypatch, **options):
    """Bytes in use at the height of a solve without graphs."""
    pool, readings = cupy.get_default_memory_pool(), []

    def watched(size):
        pointer = pool.malloc(size)
        readings.append(pool.used_bytes())
        return pointer

    with monkeypatch.context() as patch:
        patch.setattr("gpude_backends.cuda.backend.CupyBackend.compile", lambda self, build, *_: build(self))
        solve(**options | {"pop_size": 16})  # the self-checks
        before = pool.used_bytes()
        with cupy.cuda.using_allocator(watched):
            solve(**options)
    return max(readings) - before


@pytest.mark.parametrize("jit", [False, True])
def test_twenty_solves_leave_memory_where_the_second_left_it(cupy, jit):
    free = []
    for _ in range(20):
        solve(jit=jit, pop_size=256)
        free.append((cupy.cuda.Device().mem_info[0], cupy.get_default_memory_pool().used_bytes()))
    assert set(free[1:]) == {free[1]}


def test_a_solver_and_a_failed_solve_give_their_memory_back(cupy):
    def use_both():
        solver, calls = gpude.Solver([(0, 1)] * 30, "jade", pop_size=256, backend="cupy"), iter(range(7))
        for _ in range(6):
            solver.tell(solver.ask()[:, 0])
        try:
            solve(gpude.Problem(lambda x: x[:, 0] + 0 // (6 - next(calls)), [(0, 1)] * 30), steps=9, pop_size=256)
        except ZeroDivisionError:
            return
        raise AssertionError

    use_both()
    before = cupy.get_default_memory_pool().used_bytes()
    use_both()
    assert cupy.get_default_memory_pool().used_bytes() == before


@pytest.mark.parametrize("blocks", [False, True], ids=["small", "large"])
@pytest.mark.parametrize("problem", [ROSENBROCK, gpude.problems.get("g07")], ids=["rosenbrock", "g07"])
@pytest.mark.parametrize("method", METHODS)
def test_the_estimate_is_within_a_quarter_of_the_peak(cupy, monkeypatch, method, problem, blocks):
    if blocks:  # as a batch that could fill a GPU is evaluated
        monkeypatch.setattr("gpude_backends.cuda.backend.BLOCK_NUMBERS", 256 * problem.dim)
    size = 256 if method == "ade" else 2048
    steps = 8 if method == "auto" else 2  # until its local searches have ended and begun
    peak = plain_peak(cupy, monkeypatch, problem=problem, method=method, pop_size=size, steps=steps)
    options = resolve(problem._space, eq_tol=1e-4, method=method, pop_size=size)
    counts = [part.shape[1] for part in problem.evaluate(problem.best_x)[1:]]
    shape = options.shape._replace(n_ineq=counts[0], n_eq=counts[1])
    assert peak_bytes(open_backend("cupy"), options, shape, Calls()) == pytest.approx(peak, rel=0.25)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize(
    ("method", "tries_graphs"),
    [("de", False), ("atmde", False), ("code", False), ("ecmpde", False), ("de", True), ("atmde", True)],
)
def test_a_quarter_more_than_the_plain_peak_is_enough(cupy, monkeypatch, method, tries_graphs, jit):
    expected, peak = solve(method=method), plain_peak(cupy, monkeypatch, method=method)
    if tries_graphs:  # as when the functions need more than was estimated
        monkeypatch.setattr("gpude_backends.cuda.backend.ROOM_FOR_GRAPHS", 0)
    pool = cupy.get_default_memory_pool()
    pool.set_limit(pool.total_bytes() + int(1.25 * peak))
    np.testing.assert_allclose(solve(method=method, jit=jit).x, expected.x, 1e-12 * jit)


def test_an_array_that_outlives_its_arena_holds_its_own_block_alone(cupy):
    from gpude_backends.cuda.arena import Arena

    pool = cupy.get_default_memory_pool()
    before = pool.used_bytes()
    with cupy.cuda.using_allocator(Arena().allocate):
        cupy.empty(1 << 20)
        kept = cupy.empty(1 << 10)
    assert pool.used_bytes() - before == kept.nbytes


@pytest.mark.parametrize("jit", [False, True])
def test_long_records_take_the_solvers_state_and_three_copies_at_most(cupy, jit):
    def peak(samples):
        pool, readings, records = cupy.get_default_memory_pool(), [], np.random.default_rng(0).random((64, samples))
        problem = gpude.Problem(lambda level, y: ((level - y) ** 2).sum(axis=1), [(0, 1)])

        def watched(size):
            pointer = pool.malloc(size)
            readings.append(pool.used_bytes())
            return pointer

        with cupy.cuda.using_allocator(watched):
            result = solve(problem, data=records, pop_size=8, steps=4, jit=jit)
        assert result.jit.startswith("recorded") == jit
        np.testing.assert_allclose(result.fun, ((result.x - records) ** 2).sum(axis=1))
        return max(readings), records.nbytes

    peak(1)  # the self-checks
    (state, _), (found, data) = peak(1), peak(2000)
    assert data < found <= state + (1.2 if jit else 3) * data


def test_the_estimate_is_held_against_free_memory(cupy, monkeypatch):
    monkeypatch.setattr(cupy.cuda, "Device", type("Busy", (cupy.cuda.Device,), {"mem_info": (10**6, 10**10)}))
    with pytest.raises(MemoryError, match=r"need about .* free; lower pop_size"):
        solve()


def test_running_out_of_memory_names_the_remedy(cupy):
    def greedy(x):
        return cupy.empty(1 << 50)

    with pytest.raises(MemoryError, match=r"ran out of memory.*lower pop_size or runs"):
        solve(gpude.Problem(greedy, [(0, 1)]))


def test_functions_get_a_large_batch_in_blocks(unrecorded, cupy, monkeypatch):
    expected, rows = solve(pop_size=100), set()
    monkeypatch.setattr("gpude_backends.cuda.backend.BLOCK_NUMBERS", 30 * 40)
    problem = gpude.Problem(lambda x: rows.add(len(x)) or ROSENBROCK.evaluate(x)[0], [(-30, 30)] * 30)
    assert_same(solve(problem, pop_size=100, jit=True), expected)
    assert max(rows - set(ROW_COUNTS)) in range(30, 41)


@pytest.mark.parametrize(("free", "is_recorded"), [(8e9, True), (1e9, False)])
def test_local_arrays_are_held_against_free_memory(cupy, counters, monkeypatch, free, is_recorded):
    """4 kB a thread, beyond the first, on softcuda's 221,184 threads is 0.7 GB."""
    monkeypatch.setattr(cupy.cuda, "Device", type("Busy", (cupy.cuda.Device,), {"mem_info": (int(free), 10**10)}))
    problem = gpude.Problem(lambda x: np.sum(np.cumsum(x)[::-1] * x), [(0, 1)] * 512, vectorized=False)
    result = solve(problem, pop_size=8, steps=2, jit=True)
    assert result.jit.startswith("recorded") if is_recorded else "local arrays would reserve 0.68 GB" in result.jit


def test_a_generated_step_without_room_for_its_local_arrays_gives_way(cupy, counters, monkeypatch):
    from gpude_backends.cuda import generated

    def has_fused():
        with counters.profile() as launches:
            found = solve(pop_size=16, jit=True)
        return found, any(launch.name.startswith("fused") for launch in launches)

    expected, was_fused = has_fused()
    require = generated._require_room
    large = [SimpleNamespace(local_size_bytes=1 << 20)]
    monkeypatch.setattr(generated, "_require_room", lambda own, spare: isinstance(own, list) or require(large, spare))
    found, is_fused = has_fused()
    assert was_fused and not is_fused and found.jit.startswith("recorded")
    np.testing.assert_allclose(found.x, expected.x, 1e-12)
