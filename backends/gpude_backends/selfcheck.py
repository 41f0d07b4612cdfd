"""Compares a backend's hot operations with the reference on NumPy."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .base import Backend, Build, Stage
from .host.backend import NumpyBackend
from .records import QP, Array, Box, Crossover, Ledger, Plan, Repair, Report, Tree
from .reference.streams import run_keys
from .tree import leaves, tree_map

OPERATIONS = (
    "uniform", "scatter", "normal", "donors", "trials", "score", "find_best", "order", "tournament",
    "put_rows", "take", "take_joined", "peel", "record", "solve_qp", "matmul",
)  # fmt: skip


def cases(dtype: str, runs: int = 3, n: int = 301, dim: int = 11, seed: int = 0) -> Iterator[tuple[str, tuple]]:
    """(operation, arguments on the host), with ties, improper values and broadcast axes among them."""
    rng = np.random.default_rng(seed)
    key = run_keys(seed, range(runs))

    def real(*shape: int) -> np.ndarray:
        return rng.uniform(-1, 1, shape).astype(dtype)

    def scored(*shape: int) -> tuple[np.ndarray, np.ndarray]:
        f, violation, improper = real(*shape).round(1), real(*shape).round(1).clip(0), real(*shape) > 0.9
        f[improper] = violation[improper] = np.inf
        return f, violation

    yield "uniform", (key, "check", n)
    yield "normal", (key, "check", n)
    for count, archive in ((1, 0), (2, n), (3, 0), (4, 0), (5, 2), (7, 3), (65, 0)):
        yield "donors", (key, "check", max(n, count + 1), count, archive)

    x, box = real(runs, n, dim), Box(real(runs, dim) / 4 - 1, real(runs, dim) / 4 + 1)
    yield "scatter", (key, "check", n, Box(box.lower[:1], box.upper[:1]))
    yield "scatter", (key, "check", n, box)
    for crossover, repair in product(Crossover, Repair):
        terms = (1 + crossover + repair) % 4
        plan = Plan(
            rng.integers(n + 5, size=(runs, 2, 1 + 2 * terms, n)),
            real(runs, 2, terms or 1, n),
            real(runs, 2, n),
        )
        yield "trials", (key, "check", x, plan, box, crossover, repair, real(runs, 5, dim))
    plan = Plan(rng.integers(n, size=(runs, 1, 5, n)), real(1, 3, 1, 1), abs(real(1, 1, 1)))
    yield (
        "trials",
        (key, "check", x, plan, Box(box.lower[:1], box.upper[:1]), Crossover.BINOMIAL, Repair.MIDPOINT),
    )
    plan = Plan(rng.integers(n, size=(runs, 1, 7, n)), real(runs, 4, 3, n), abs(real(runs, 1, 1)))
    yield "trials", (key, "check", x, plan, box, Crossover.BINOMIAL, Repair.MIX)

    values = real(6, runs, n) ** 3
    values.flat[rng.integers(values.size, size=9)] = np.repeat([np.nan, np.inf, -np.inf], 3)
    yield "score", (values[:1], 0, 1e-4)
    yield "score", (values, 3, 0.3)
    yield "score", (values, 4, 0.3, 2, abs(real(runs, 5)))
    yield "score", (np.full((3, 1, 2), np.finfo(dtype).smallest_subnormal) * np.array([1, -1], dtype), 1, 0.0)
    yield "find_best", scored(runs, n)
    yield "find_best", (*scored(runs, 15 * n), scored(runs, n)[1])
    yield "order", scored(runs, n)
    yield "order", (real(runs, 2 * n),)
    yield "order", (*scored(runs, n), None, n // 3 + 1)
    yield "order", (real(runs, 2 * n), None, None, 2)
    yield "order", scored(runs, min(n, 20))
    yield "take_joined", (x, real(runs, 5, dim), rng.integers(n + 5, size=(runs, 2 * n)))
    yield "take", (x, rng.integers(n, size=(runs, 2, 5)))
    yield "take", (rng.integers(99, size=(runs, n)), rng.integers(n, size=runs))
    yield "matmul", (real(runs, 3, n), x)
    yield "matmul", (x, real(runs, dim, 2))
    yield "matmul", (real(runs, 2, 3, dim), real(runs, 2, dim, 4))
    yield "peel", (scored(runs, min(n, 100))[0], min(n, 100) // 4 + 1)
    for views, epsilon in ((1, abs(real(runs, n)) / 2), (3, np.zeros((1, 1), dtype))):
        yield "tournament", (*scored(runs, n), *scored(runs, views * n), epsilon)
        yield "put_rows", (x, real(runs, views * n, dim), rng.integers(-1, views, size=(runs, n)))

    for clock in (0, 5):
        summary = np.stack([np.full(runs, 4990.0), *scored(runs), np.zeros(runs)], axis=1, dtype=float)
        steps, status = np.full(runs, clock), np.arange(runs) % 3 // 2
        ledger = Ledger(key, steps, steps, status, real(runs, dim), real(runs, 6), summary, np.zeros((runs, 4, 4)))
        f, violation = scored(runs, n)
        best, feasible = rng.integers(n, size=(2, runs))
        yield "record", (ledger, Report(x, values, f, violation, best, feasible, n, real(runs) > 0, np.zeros(1)))

    root, ones = rng.normal(size=(runs, 2, dim, dim)), np.ones((runs, 2, dim))
    A, c = rng.normal(size=(runs, 2, min(dim, 4), dim)), rng.normal(size=(runs, 2, min(dim, 4))) / 9
    qp = QP(root @ root.mT + np.eye(dim), rng.normal(size=ones.shape), A, c, -ones, ones / 2)
    yield "solve_qp", (qp, np.arange(2 * runs).reshape(runs, 2) != 1)


def mismatches(backend: Backend, operations: Collection[str] = OPERATIONS, **sizes: int) -> list[str]:
    """Those of `operations` whose results differ from the reference's: in any bit, or beyond their tolerance."""
    dtype = backend.host_dtype.name
    reference, wrong = NumpyBackend(dtype), []

    def run(ops: Backend, name: str, arguments: tuple) -> list[np.ndarray]:
        def place(value: Any) -> Any:
            return ops.to_device(value) if isinstance(value, np.ndarray) else value

        with np.errstate(all="ignore"):
            return [ops.to_host(array) for array in leaves(getattr(ops, name)(*tree_map(place, arguments)))]

    for name, arguments in cases(dtype, **sizes):
        if name not in operations:
            continue
        tolerance = {"solve_qp": 1e-5, "matmul": 1e3 * float(np.finfo(dtype).eps)}.get(name, 0.0)
        for expected, found in zip(run(reference, name, arguments), run(backend, name, arguments), strict=True):
            same = found.shape == expected.shape and np.allclose(found, expected, tolerance, tolerance, equal_nan=True)
            if not (same and (tolerance or np.array_equal(found, expected, equal_nan=True))) and name not in wrong:
                wrong.append(name)
    return wrong


def _mixed_stage(ops: Backend, state: tuple[Array, Array, Array], key: Array) -> tuple[Tree, None]:
    """Draws, gathers, sums, a scan, a branch and int32, on small whole numbers, so that no order of summing shows."""
    xp, (x, tally, narrow) = ops.xp, state
    picked = ops.take(x, ops.donors(key, "check", x.shape[1], 1)[:, 0, :])
    digits = xp.floor(8 * ops.uniform(key, "check", x.shape[1]))
    counts = xp.cumulative_sum(tally[:, ::-1] + digits[:, : tally.shape[1]], axis=1) + xp.sum(digits, axis=1)[:, None]
    tally = ops.when(counts[:, 0] > 0, lambda: counts - xp.min(counts, axis=1, keepdims=True), tally)
    wins = xp.sum(picked, axis=2) + digits > xp.sum(x, axis=2)
    narrow = narrow[:, ::-1] - xp.astype(tally, xp.int32)
    return (xp.where(wins[:, :, None], picked + tally[:, None, : x.shape[2]], x), tally, narrow), None


def compiles_truly(backend: Backend, compiled: Callable[[Build], Stage]) -> bool:
    """Whether what `compiled` makes of some array code gives NumPy's bits."""
    dtype, rng = backend.host_dtype.name, np.random.default_rng(0)
    x, tally = (rng.integers(8, size=shape).astype(dtype) for shape in ((2, 700, 5), (2, 40)))
    state, key = (x, tally, rng.integers(-8, 8, tally.shape, np.int32)), run_keys(0, range(2))
    expected = _mixed_stage(NumpyBackend(dtype), state, key)
    found = compiled(lambda ops: partial(_mixed_stage, ops))(*tree_map(backend.to_device, (state, key)))
    return all(map(np.array_equal, leaves(expected), map(backend.to_host, leaves(found))))
