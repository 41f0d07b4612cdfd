"""What a saved run must share with the call that resumes it."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np

from gpude_problems.space import Space
from gpude_problems.table import VariableTable

from ...algorithms import _METHODS
from ..options import Options, resolve

ARRAYS = ("bounds", "x0")  # the settings that grow with the variables and the runs, and so are not kept as JSON


def _typed(name: str, fact: Any) -> str:
    """A stored setting as the user wrote it."""
    if name == "runs" and fact:
        runs = range(*fact)
        return str(len(runs) if runs == range(len(runs)) else runs)
    if name == "method" and fact:
        return f"{fact['name']}({', '.join(f'{key}={value!r}' for key, value in fact['settings'].items())})"
    return str(fact)


class Identity(NamedTuple):
    facts: dict[str, Any]  # JSON data
    arrays: dict[str, np.ndarray]  # `bounds`, which are the ends of the reals; and any `x0`, (runs or 1, k, D)

    @classmethod
    def of(cls, options: Options, data: str | None) -> Identity:
        """`data` is a digest."""
        runs, table = options.runs, options.space.variables
        facts = {
            "bounds": table.facts(),
            "method": {"name": type(options.method).__name__.lower(), "settings": options.method.settings()},
            "pop_size": options.pop_size,
            "target": options.target,
            "tol": options.tol,
            "eq_tol": options.eq_tol,
            "runs": None if runs is None else [runs.start, runs.stop, runs.step],
            "seed": options.seed,
            "dtype": options.dtype,
            "maximize": options.maximize or None,  # as it reads in a file that is older than the option
            "islands": options.islands,
            "data": data,
        }
        starts = {} if options.starts is None else {"x0": options.starts.values}
        return cls(facts, {"bounds": table.ends} | starts)

    @classmethod
    def stored(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Identity:
        facts = dict(header["identity"])
        if header["version"] > 3:
            return cls(facts, {name: arrays[name] for name in ARRAYS if name in arrays})
        table, x0 = Space.from_description(facts["bounds"]).variables, facts.pop("x0")
        facts["bounds"] = json.loads(json.dumps(table.facts()))
        return cls(facts, {"bounds": table.ends} | ({} if x0 is None else {"x0": np.array([x0])}))

    def difference(self, stored: Identity) -> str | None:
        """The first setting that differs, in words."""
        # A setting that the file does not know was added later, and its default keeps the old behaviour.
        for name, now in json.loads(json.dumps(self.facts)).items():
            if now != (then := stored.facts.get(name)):
                if name in ("bounds", "data"):
                    return name
                return f"{name} ({_typed(name, then)} there, {_typed(name, now)} here)"
        for name in ARRAYS:
            if not np.array_equal(self.arrays.get(name, ()), stored.arrays.get(name, ())):
                return name
        return None

    def options(self, **further: Any) -> Options:
        """Those of the solve that it identifies."""
        facts, x0 = dict(self.facts), self.arrays.get("x0")
        bounds, method, runs, _ = (facts.pop(name) for name in ("bounds", "method", "runs", "data"))
        return resolve(
            Space(VariableTable.from_facts(bounds, self.arrays["bounds"])),
            method=_METHODS[method["name"]](**method["settings"]),
            runs=runs and range(*runs),
            x0=x0[0] if x0 is not None and len(x0) == 1 else x0,
            **facts,
            **further,
        )
