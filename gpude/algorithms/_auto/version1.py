"""The points that `auto` had handed out, in a checkpoint of version 1.

Such a file does not hold those points, so the first release's timetable and `ask` live on here. They must not
follow changes to today's. tests/samples/checkpoint-1/asked.npz has the points that that release gave.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt

import numpy as np

from .._parts.method import FOREVER
from .._parts.selection import relaxed
from .._parts.step import Members, Phase, Shape, Step
from .._parts.strategies import best
from . import shade, timetable
from .shade import Population
from .timetable import Epoch, Stint

LENGTHS = np.array([1.0, 2.0, 0.4, 0.1, 0.01])


def _phase(done: int, shape: Shape, local: bool) -> Phase:
    n, m, size, table = shape.continuous, shape.n_ineq + 2 * shape.n_eq, shape.size, []
    search_cost = 2 * n * n * (m + n / 3) + 2000 * (n + m)

    def evolution_cost() -> float:
        return size * (8 * shape.dim + 4 * (shape.n_ineq + shape.n_eq) + 100) + 5e5

    def iteration(count: int) -> tuple[Phase, ...]:
        return Phase("stencil", count * n), Phase("line", count * 5)

    def mixed(share: float, generations: int) -> Epoch:
        evolve = (Phase("evolve", size),)
        if not count:
            return Epoch((Stint(evolve, generations),), 1)
        ratio = max(count * (n + 5) * (1 - share) / share / size, count * search_cost / evolution_cost())
        between = max(1, round(6 * ratio))
        searching = Stint(iteration(count), min(6, max(1, round(between / ratio))))
        return Epoch((Stint(evolve, between), searching), -(-generations // between))

    count = 0
    if local and 0 < n <= 500:
        count = max(1, min(max(4, size // (8 * (n + 5))), int(max(evolution_cost(), 1e6) / search_cost), 256))
        opening = Stint(iteration(max(1, count // 4)), 50)
        table += [Epoch((opening, Stint((Phase("evolve", size),), 1)), 1), mixed(0.5, 60)]
    for _ in range(5 if shape.may_grow else 0):
        table += [mixed(0.25, round((1000 + 20 * shape.dim) * (size / shape.size) ** 0.5))]
        table += [Epoch((Stint((Phase("grow", round(0.5 * size)),), 1),), 1)]
        size += round(0.5 * size)
    return timetable.stint_at(done, (*table, mixed(0.25, FOREVER))).cycle[0]


def asked_points(
    step: Step, local: bool, population: Population, elite: Members, arrays: Mapping[str, np.ndarray]
) -> np.ndarray:
    """(runs, rows, D). `step` and the records are on NumPy, and `arrays` are the file's."""
    name, rows, _ = _phase(int(step.clock[0]) - 1, step.shape, local)
    if name == "grow":
        return step.scatter("newcomers", rows)
    if name == "evolve":
        return shade.breed(step, population)[0]
    x, live, move = (arrays[f"state.local.searches.{field}"] for field in ("x", "live", "step"))
    (lower, upper), (runs, count, dim), members = step.setting.box, x.shape, population.members.f.shape[1]
    moving = np.flatnonzero(~step.setting.discrete & (lower[0] < upper[0]))
    low, width, own = (a[..., moving].astype(float) for a in (lower, upper - lower, x))
    breeds = 8 * count * (len(moving) + 5) >= members
    if name == "stencil":
        eps, starting = float(np.finfo(x.dtype).eps), np.zeros_like(live)
        size = 0.5 * sqrt(eps) + 4 * eps * abs(own) / width
        change = np.where((own - low) / width + size > 1, -size, size)[..., None] * np.eye(len(moving))
    else:
        starting = ~live & (step.uniform("start", count) < (arrays["state.local.credit"] if breeds else 1.0))
        change = LENGTHS[:, None] * move[:, :, None, :]
    each = rows // count
    points = np.repeat(x.astype(float)[:, :, None, :], each, axis=2)
    points[..., moving] += change * width
    points = np.clip(points.astype(x.dtype), lower, upper).reshape(runs, rows, dim)
    points = np.where(np.repeat(starting, each, axis=1)[..., None], _starts(step, population, elite, rows), points)
    if not breeds:
        return points
    trials, _ = shade.breed(step, population, -(-rows // members))
    trials = step.ops.take(trials, (step.integers("window", members, 1) + np.arange(rows)) % trials.shape[1])
    return np.where(np.repeat(live | starting, each, axis=1)[..., None], points, trials)


def _starts(step: Step, population: Population, elite: Members, rows: int) -> np.ndarray:
    members, kind, dim = population.members, step.uniform("kind", rows), step.shape.dim
    leader = best(step, relaxed(step, members, shade.epsilon(step, population)))
    member = np.where(kind < 0.15, leader, step.integers("member", members.f.shape[1], rows))
    anywhere = step.scatter("anywhere", rows)
    changed = (np.arange(dim) == step.integers("hop", dim, rows, 1)) | (step.uniform("also", rows, dim) < 1 / dim)
    nudged = np.clip(elite.x + 1.2 * step.normal("nudge", rows, dim), *step.box)
    hop = np.where(changed, np.where(step.setting.discrete, nudged, anywhere), elite.x)
    start = np.where(kind[..., None] < 0.15 + 0.2 + 0.3, hop, anywhere)
    return np.where(kind[..., None] < 0.15 + 0.2, step.ops.take(members.x, member), start)
