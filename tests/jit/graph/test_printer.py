"""Graphs as listings, which also show what the front end makes of a few lines."""

import numpy as np

from gpude_backends import open_backend
from gpude_backends.stages import trace
from gpude_jit import record
from gpude_jit.graph.printer import listing

TABLE = np.arange(10.0)


def listed(function, batched=False):
    """The lines, each with the user's line counted from the function's first."""
    text = str(record(lambda rebind, x, _: rebind(function)(x)[None], [np.zeros(4)], batched))
    lines = [line.partition("  # test_printer.py:") for line in text.splitlines()]
    return [(node.rstrip(), line and int(line) - function.__code__.co_firstlineno) for node, _, line in lines]


def test_views_gathers_and_joins():
    def function(x):
        picked = TABLE[np.argmax(x[::-2])]
        return np.cumsum(np.append(x[1:], picked))[3]

    assert listed(function) == [
        ("in0: f64[4] = input", ""),
        ("c0: f64[10] = [0., 1., ..., 8., 9.]", ""),
        ("v0: i64[] = reduce argmax(in0[3 - 2*i], terms=2)", 1),
        ("v1: f64[] = gather(c0[0], v0, step=1)", 1),
        ("v2: f64[4] = concat(in0[1 + i], v1, axis=0)", 2),
        ("v3: f64[4] = scan add(v2)", 2),
        ("v4: f64[1] = copy(v3[3])", ""),
    ]


def test_a_batch_is_listed_for_one_point_and_a_repeat_is_stored_once():
    def function(x):
        first = np.sin(x[:, 0])
        return first * np.sin(x[:, 0])

    assert listed(function, batched=True) == [
        ("in0: f64[4] = input", ""),
        ("v0: f64[] = sin(in0[0])", 1),
        ("v1: f64[] = multiply(v0, v0)", 2),
    ]


def test_a_stage_shows_its_kernels_conditions_and_stores():
    def build(ops):
        return lambda f, _: (ops.when(f > 0, lambda: f + ops.order(f), f), None)

    traced = trace(open_backend("numpy").tracer(), build, np.zeros((1, 3)), None)
    assert listing(traced.inputs, traced.nodes).splitlines() == [
        "in0: f64[1, 3] = input",
        "v0: bool[1, 3] = greater(in0, 0.0)",
        "v1: bool[] = reduce logical_or(v0, terms=3)",
        "v2: i64[1, 3] = empty",
        "v3: i64[1, 3, 4] = empty",
        "v4: bool[] = kernel order(v2, v3, in0, in0) if v1",
        "v5: f64[1, 3] = copy(v2) if v1",
        "v6: f64[1, 3] = add(in0, v5) if v1",
        "v7: f64[1, 3] = where(v1, v6, in0)",
        "v8: f64[1, 3] = store in0(v7)",
    ]
