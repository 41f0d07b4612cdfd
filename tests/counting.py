"""Counts what steady generations do on the CuPy stand-in."""

from collections import Counter

import cupy

from gpude._evaluation import Evaluator
from gpude._options import resolve
from gpude._session import Session
from gpude_backends import open_backend

WARM_UP, COUNTED = 5, 3


def step_counts(problem, method, members, graphs):
    """Means for one generation with jit=True. For `auto`, for one iteration of its local searches."""
    ops = open_backend("cupy")
    if not graphs:
        ops.compile = lambda stage, key: stage
    options = resolve(problem._space, eq_tol=problem.eq_tol, method=method, pop_size=members, seed=0)
    evaluate, session, theirs = Evaluator(ops, problem._functions, None, None, True), Session(ops, options), Counter()
    values = evaluate(session.ask())
    session.learn_counts(evaluate.reader.counts)
    session.tell(values)

    def counted(x, data):
        before = cupy.counts["launches"]
        values = evaluate.in_place(x, data)
        theirs["launches"] += cupy.counts["launches"] - before
        return values

    steps = len(session.upcoming()[0])
    session.sweep(counted, (), WARM_UP * steps)
    cupy.counts.clear()
    theirs.clear()
    rows, held = session.nfev, cupy.State.live_bytes
    session.sweep(counted, (), COUNTED * steps)
    totals = {**cupy.counts, "rows": session.nfev - rows, "growth": cupy.State.live_bytes - held}
    totals["own_launches"] = cupy.counts["launches"] - theirs["launches"]
    return Counter({name: total / COUNTED for name, total in totals.items()})
