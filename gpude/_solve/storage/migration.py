"""A checkpoint's arrays as a method's state, whichever version of the format holds them."""

from __future__ import annotations

import typing
from typing import Any

import numpy as np

from gpude_backends.records import Array, Ledger, Tree
from gpude_backends.tree import tree_map

from ...algorithms import ECMPDE, _ecmpde_version1
from ...algorithms._auto import Auto
from ...algorithms._auto.migration import migrated
from ...algorithms._auto.shade import Population
from ...algorithms._auto.version1 import asked_points
from ...algorithms._parts.step import Members, Phase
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
    solve.schedule_shift = header.get("schedule_shift", 0)
    if header["version"] < 5 and isinstance(method, Auto):  # the other methods' states have not changed
        version, done = header["version"], solve.clock - 1 + solve.schedule_shift
        step = solve.stepper.step(Phase("migrate", 0), ledger, solve.constants)
        population = rebuilt(Population, "state.population" if version == 1 else "state.explorers.population", arrays)
        parts = population, rebuilt(Members, "state.elite", arrays)
        own = {name[6:]: ops.to_device(array) for name, array in arrays.items() if name.startswith("state.")}
        with np.errstate(all="ignore"):
            population, elite = tree_map(ops.to_device, parts)
            state, place = migrated(step, method.local, version, done, population, elite, own)
            if resumes_ask and version == 1:
                on_host = solve.host.step(solve.stepper.shape, tree_map(ops.to_host, ledger))
                guests = asked_points(on_host, method.local, *parts, arrays)
            elif resumes_ask and not step.shape.grid:  # today's `ask` would give other points
                guests = arrays["asked"]
        solve.schedule_shift = place - (solve.clock - 1)
    else:
        state = tree_map(ops.to_device, rebuilt(method.state_type(), "state", arrays))
    if header["version"] < 6 and isinstance(method, ECMPDE) and resumes_ask:  # today's `ask` would give other points
        guests = arrays.get("asked")
        if guests is None:
            with np.errstate(all="ignore"):
                on_host = solve.host.step(solve.stepper.shape, tree_map(ops.to_host, ledger))
                guests = _ecmpde_version1.asked_points(on_host, method, tree_map(ops.to_host, state))
    solve.carry, solve.guests = Carry(state, ledger), tree_map(ops.to_device, guests)
