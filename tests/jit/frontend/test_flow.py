"""Branches, errors, loops, containers and objects give Python's values, on every engine."""

import math
from collections import OrderedDict

import numpy as np
import pytest

import gpude
from flows import BATCH_FLOWS, FLOWS, RAIN
from gpude_jit import Mark, Unrecordable, record
from gpude_jit.codegen import c_loops_source, cuda_loops_source, pack_constants
from gpude_jit.frontend import graphs
from gpude_jit.frontend.interpreter import run
from helpers import every_engine, played, recorded_values

CUBE = [(-2, 2)] * 4
POINTS = np.random.default_rng(1).uniform(-2, 2, (101, 4))


def recorded(function):
    return record(lambda ready, x, data: [ready(function)(x)], [POINTS[0]], False, (-2, 2))


@every_engine
@pytest.mark.parametrize("name", [*FLOWS, *BATCH_FLOWS])
def test_it_gives_pythons_values(name, engine):
    problem = gpude.Problem((FLOWS | BATCH_FLOWS)[name], CUBE, vectorized=name in BATCH_FLOWS)
    with np.errstate(divide="ignore"):
        expected, found = problem.evaluate(POINTS)[0], recorded_values(problem, POINTS[None], **engine)
    np.testing.assert_allclose(found[0, 0], expected, 1e-11, 1e-12)
    assert not found[1:].any()  # marks


def stepping(turns):
    def function(x):
        track, level = np.zeros((turns, 3)), 0.0
        for k in range(turns):
            level = level + x[0] if level < x[1] else level / 2
            track[k] = level, k, x[2]
        return track[-1].sum()

    return function


def test_neither_the_graph_nor_the_code_grows_with_the_turns():
    def sizes(turns):
        recording = recorded(stepping(turns))
        sources = c_loops_source(recording, pack_constants(recording.nodes)[0]), cuda_loops_source(recording)
        return len(recording.nodes), *(source.text.count("\n") for source in sources)

    assert sizes(1000) == sizes(100_000)


def test_the_work_of_recording_does_not_grow_with_the_turns(monkeypatch):
    monkeypatch.setattr(run, "MOST_STEPS", 1000)
    assert recorded(stepping(100_000)).has_loops


def test_a_write_to_one_row_does_not_copy_the_array():
    assert recorded(stepping(10_000)).work < 11 * recorded(stepping(1000)).work


@pytest.mark.parametrize("name", BATCH_FLOWS)
def test_a_vectorised_functions_loop_stays_a_loop(name):
    recording = record(lambda ready, x, data: ready(BATCH_FLOWS[name])(x)[None], [POINTS[0]], True)
    assert recording.has_loops and len(recording.nodes) < len(RAIN) / 4


def test_a_short_loop_is_written_out():
    assert not recorded(lambda x: sum(k * value for k, value in enumerate(x) if value > 0)).has_loops


def a_truth_of_many(x):
    return 1 if x > 0 else 0


def a_long_history(x):
    seen = []
    for k in range(5000):
        seen.append(np.mean(seen[: k // 2] or [x[0]]))
    return seen[-1]


def a_work_list(x):
    jobs = [value for value in x if value > 1]
    for job in jobs:
        if job > 1.99:
            jobs.append(job - 1)
    return len(jobs)


def a_moved_key(x):
    levels = OrderedDict(a=1, b=2)
    if x[0] > 1.99:
        levels.move_to_end("a")
    return next(iter(levels.values()))


@pytest.mark.parametrize(
    ("function", "line", "cause"),
    [
        (a_truth_of_many, 1, "truth of a whole array"),
        (a_work_list, 2, "changes a list while it loops"),
        (a_moved_key, 4, "order of a mapping's keys"),
        (a_long_history, 3, "takes over 300 operations, since a loop must"),
    ],
)
def test_what_is_refused_is_refused_by_line_and_cause(function, line, cause, monkeypatch):
    monkeypatch.setattr(graphs, "MOST_NODES", 300)
    with pytest.raises(Unrecordable, match=f"test_flow.py, line {function.__code__.co_firstlineno + line} .*{cause}"):
        recorded(function)


def test_conditions_that_grow_without_end_are_given_up(monkeypatch):
    def filtered_again_and_again(x):
        jobs = []
        for day in range(30):
            jobs = [*(end for end in jobs if end > day), day + 3 * x[day % 4]]
        return len(jobs)

    monkeypatch.setattr(run, "MOST_STEPS", 100_000)
    with pytest.raises(Unrecordable, match="over 100,000 steps"):
        recorded(filtered_again_and_again)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: int(1e20 if x[0] > 1.8 else x[1]),
        lambda x: min(round(math.exp(24 * x[0])), 100),
        lambda x: sum(10**10 for value in x if value > 1.95) ** 2,
        lambda x: math.prod(10**7 if value > 1 else 1 for value in x),
        lambda x: (2**63 - 1 if x[0] > 1.8 else 0) + 1,
        lambda x: (1 - 2**63 if x[0] > 1.8 else 0) - int(abs(x[1]) + 2),
        lambda x: 1 << int(abs(x[0]) * 33),
        lambda x: sorted([np.sqrt(x[0] + 1.8), x[1], x[2]])[0],
    ],
)
def test_a_point_with_a_long_whole_number_or_a_sorted_nan_is_marked(function):
    found, marks, _ = played(recorded(function), POINTS, "tape")
    is_marked = marks >= Mark.UNSEEN
    assert 0 < is_marked.sum() < 20
    assert found[~is_marked].tolist() == [function(point) for point in POINTS[~is_marked]]
