"""Made-up stages as tapes, against the same stages as they are written."""

import numpy as np
import pytest

from gpude_backends.host import replay
from gpude_backends.host.backend import CompiledNumpyBackend
from gpude_backends.host.thrift import thrifty
from gpude_backends.stages import trace
from gpude_backends.tree import leaves, tree_map
from gpude_jit.graph import Op


def assert_tape_agrees(build, states, dtype="float64"):
    ops = CompiledNumpyBackend(dtype)
    stage = replay.Replay(ops, replay.Replays(), build, None)
    stage.plan, stage._is_settled = replay._plan(ops.tracer(), ops.kernels.thunks, build, (states[0], ())), True
    assert stage.plan
    for state in states:
        with np.errstate(all="ignore"):
            expected = build(ops)(tree_map(np.copy, state), ())
        for a, b in zip(leaves(expected), leaves(stage(tree_map(np.copy, state), ())), strict=True):
            np.testing.assert_array_equal(a, b, strict=True)
            assert np.array_equal(np.signbit(a[a == 0]), np.signbit(b[b == 0]))


def branching(seed):
    """Nested branches and choices among a few flags, with repeats, and writes in place to the first array."""

    def build(ops):
        def stage(state, _):
            xp, rng, (own, *arrays, levels, view) = ops.xp, np.random.default_rng(seed), state

            def block(arrays, depth):
                arrays = list(arrays)
                for _ in range(4):
                    kind, (to, a, b), k = rng.integers(5), rng.integers(len(arrays), size=3), rng.integers(3)
                    flag = (levels[:, k : k + 1] > 0) if rng.random() < 0.7 else arrays[a][:, :1, 0] > 0
                    if kind == 0:
                        arrays[to] = arrays[a] - 0.5 * own
                    elif kind == 1 and depth < 3:
                        arrays = branch(flag, arrays, depth)
                    elif kind == 2 and not depth:
                        ops.put_rows(own, arrays[a], view)
                    else:
                        arrays[to] = xp.where(flag[..., None], arrays[a], own if kind == 3 else arrays[b])
                return tuple(arrays)

            def branch(flag, arrays, depth):
                nonlocal rng
                outer, rng = rng, np.random.default_rng(rng.integers(1 << 30))  # the same draws if it is skipped
                arrays = ops.when(flag, lambda: block(arrays, depth + 1), tuple(arrays))
                rng = outer
                return list(arrays)

            arrays = block(block(block(arrays, 0), 0), 0)
            return (own, *arrays, levels, view), arrays[0] * 1

        return stage

    return build


def test_branches_and_choices_keep_their_meaning():
    rng = np.random.default_rng(0)
    states = [
        (*rng.normal(size=(4, 1, 5, 2)), rng.normal(size=(1, 3)), rng.integers(-1, 1, size=(1, 5))) for _ in range(12)
    ]
    for seed in range(60):
        assert_tape_agrees(branching(seed), states)


def test_a_choice_is_of_the_arrays_as_they_were_then():
    def build(ops):
        def stage(state, _):
            xp, (x, a, b, level, view) = ops.xp, state
            before = xp.where(level > 0, x, a)
            x = ops.put_rows(x, b, view)
            later = ops.when(level > 0, lambda: before + 1, a)
            return (x, xp.where(level > 0, b, a), xp.where(level > 0, a, b), level, view), later

        return stage

    arrays, view = np.random.default_rng(0).normal(size=(3, 1, 4, 2)), np.zeros((1, 4), np.int64)
    assert_tape_agrees(build, [(*arrays, np.full((1, 1), level), view) for level in (1.0, -1.0)])


def test_a_branch_writes_its_result_straight_to_the_state():
    def build(ops):
        def stage(state, _):
            x, level = state
            drawn = ops.when(level > 0, lambda: x + 1, x)
            return (ops.when(level > 0, lambda: drawn * (x + 1), x), level), None

        return stage

    traced = trace(CompiledNumpyBackend().tracer(), build, (np.ones((1, 9)), np.ones((1, 1))), ())
    *computed, store = thrifty(traced.nodes, traced.inputs)
    assert [node.detail for node in computed] == ["greater", "add", "multiply"]
    assert store.op is Op.STORE and store.guards == (computed[0],)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("rows", "dim"), [(1, 9), (9, 8), (11, 15), (13, 64), (9, 65), (5001, 19)])
def test_loops_over_short_rows_and_on_several_threads_round_as_numpy_does(rows, dim, dtype, monkeypatch):
    monkeypatch.setenv("GPUDE_THREADS", "3")
    monkeypatch.setattr(replay, "SMALL_BYTES", 1 << 30)

    def build(ops):
        def stage(state, _):
            xp, (x, row, column) = ops.xp, state
            pairs = [(x, row), (column, x), (x, column), (x[:, ::-1, :], x)]
            names = "add", "subtract", "multiply", "divide", "less", "less_equal", "greater", "greater_equal"
            found = [getattr(xp, name)(a, b) for name in names for a, b in pairs]
            found += [fold(x, axis=axis) for fold in (xp.sum, xp.cumulative_sum, xp.argmax) for axis in (1, 2)]
            return state, (*found, xp.all(x > -2, axis=2), xp.any(x > 2, axis=2), xp.exp(x))

        return stage

    rng = np.random.default_rng(0)
    x, row, column = (rng.normal(size=shape).astype(dtype) for shape in ((1, rows, dim), (dim,), (rows, 1)))
    odd = x.copy()
    odd[:, 1:2, :], odd[:, -1, :4] = -0.0, (np.nan, np.inf, row[2], column[-1, 0])
    assert_tape_agrees(build, [(x, row, column), (odd, row, column)], dtype)
