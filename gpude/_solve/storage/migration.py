"""A checkpoint's arrays as a method's state, whichever version of the format holds them."""

from __future__ import annotations

import typing
from typing import Any

import numpy as np

from gpude_backends.host.backend import NumpyBackend
from gpude_backends.records import RUNNING, Array, Ledger, Tree
from gpude_backends.tree import tree_map

from ...algorithms._auto import Auto, version1, version2
from ...algorithms._auto.shade import Population
from ...algorithms._parts.step import Members, Phase, Step
from ..state import SolveState
from ..stepper import Carry


def rebuilt(kind: Any, prefix: str, arrays: dict[str, Array]) -> Tree:
    """The record of type `kind` whose arrays' names start with `prefix`; None if there are none."""
    record = next((each for each in (kind, *typing.get_args(kind)) if hasattr(each, "_fields")), None)
    if record is None or not any(name.startswith(f"{prefix}.") for name in arrays):
        return arrays.get(prefix)
    return record(*(rebuilt(hint, f"{prefix}.{name}", arrays) for name, hint in typing.get_type_hints(record).items()))


def load_arrays(solve: SolveState, header: dict[str, Any], arrays: dict[str, np.ndarray], resumes_ask: bool) -> None:
    """Gives `solve`, whose clock and counts are the file's already, its carry and its place in the schedule."""
    ops, method = solve.ops, solve.options.method
    trace = np.zeros((len(solve.options.run_numbers), solve.stepper.ring, 4))
    ledger = tree_map(ops.to_device, rebuilt(Ledger, "ledger", arrays)._replace(trace=trace))
    guests = arrays["asked"] if resumes_ask and header.get("guests") else None
    step = solve.stepper.step(Phase("migrate", 0), ledger, solve.constants)
    if header["version"] == 1 and isinstance(method, Auto):  # the other methods' states have not changed
        parts = rebuilt(Population, "state.population", arrays), rebuilt(Members, "state.elite", arrays)
        weights = arrays.get("state.weights")
        with np.errstate(all="ignore"):
            state, place = version1.migrated(step, method.local, *tree_map(ops.to_device, (*parts, weights)))
            if resumes_ask:
                guests = version1.asked_points(_on_host(step), method.local, *parts, arrays)
        solve.schedule_shift = place - (solve.clock - 1)
    else:
        state = tree_map(ops.to_device, rebuilt(method.state_type(), "state", arrays))
        solve.schedule_shift = header.get("schedule_shift", 0)
        if header["version"] == 2 and isinstance(method, Auto):
            with np.errstate(all="ignore"):
                state = version2.migrated(step, state, ledger.status != RUNNING)
            guests = arrays["asked"] if resumes_ask else None  # today's `ask` would give other points
    solve.carry, solve.guests = Carry(state, ledger), tree_map(ops.to_device, guests)


def _on_host(step: Step) -> Step:
    setting, key, clock = tree_map(step.ops.to_host, (step.setting, step.key, step.clock))
    ops = NumpyBackend(step.ops.host_dtype.name)
    return Step(ops, step.shape, step.phase, setting, key=key, clock=clock, tol=step.tol, eq_tol=step.eq_tol)
