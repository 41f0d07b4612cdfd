"""`gpude check`: what is installed, which path runs, whether it agrees with the reference, and how fast it is."""

from __future__ import annotations

import platform
import warnings
from argparse import Namespace
from importlib import metadata
from time import perf_counter
from typing import Any

import numpy as np

from gpude_backends import BACKENDS, BackendError, open_backend
from gpude_backends.selfcheck import mismatches
from gpude_problems.suites import catalogue

from .._solve.minimize import minimize
from .._version import __version__
from ..algorithms import _METHODS
from .output import print_json

PACKAGES = (
    "numpy",
    "array-api-compat",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "jax",
    "jaxlib",
    "scipy",
    "distributed",
    "matplotlib",
)
SPEED_MEMBERS = 16_384
JAX_METHODS = ("de", "atmde")  # each method takes JAX seconds to compile


def _versions() -> dict[str, str]:
    found = {"gpude": __version__, "python": platform.python_version(), "platform": platform.platform()}
    for package in PACKAGES:
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found


def _disagreeing(methods: list[str], **options: Any) -> list[str]:
    """The methods whose first generations differ from the reference's."""
    problem, wrong = catalogue.get("g07"), []
    for method in methods:
        settings: dict[str, Any] = {
            "method": method,
            "pop_size": 16,
            "max_evals": 50 if method == "auto" else 1000,
            "runs": 2,
            "seed": 0,
        }
        found, expected = (minimize(problem, **settings, **where) for where in (options, {"backend": np}))
        if not np.allclose(found.history["fun"], expected.history["fun"], rtol=1e-3 if method == "auto" else 1e-9):
            wrong.append(method)
    return wrong


def _speed(**options: Any) -> float:
    problem = catalogue.get("rosenbrock", dim=30)
    settings = {"method": "de", "pop_size": SPEED_MEMBERS, "seed": 0, **options}
    minimize(problem, **settings, max_evals=3 * SPEED_MEMBERS)
    began = perf_counter()
    return minimize(problem, **settings, max_time=0.5).nfev / (perf_counter() - began)


def _examine(name: str, device: int | None) -> dict[str, Any]:
    options: dict[str, Any] = {"backend": name, "device": None if name == "numpy" else device}
    report: dict[str, Any] = {"backend": name, "available": True, "ok": False, "failures": []}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            ops = open_backend(name, "float64", options["device"])
        except BackendError as error:
            return report | {"available": False, "reason": str(error)}
        report["path"], failures = ops.path, report["failures"]
        try:
            for dtype in ("float64", "float32") if ops.name != "jax" else ():  # JAX runs the reference itself
                with (typed := open_backend(name, dtype, options["device"])).scope():
                    failures += [f"{operation} in {dtype}" for operation in mismatches(typed)]
            methods = list(JAX_METHODS if ops.name == "jax" else _METHODS)
            for jit in (False, True) if ops.name == "cupy" else (True,):
                failures += [f"method {method} with jit={jit}" for method in _disagreeing(methods, **options, jit=jit)]
            report["methods"], report["evals_per_second"] = methods, _speed(**options, jit=True)
        except Exception as error:  # the report is for exactly these
            failures.append(f"{type(error).__name__}: {error}")
    failures += dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, RuntimeWarning))
    return report | {"ok": not failures}


def run(arguments: Namespace) -> int:
    versions, reports = _versions(), []
    if not arguments.json:
        print(", ".join(f"{name} {version}" for name, version in versions.items()), flush=True)
    for name in arguments.backend or BACKENDS:
        reports.append(report := _examine(name, arguments.device))
        if arguments.json:
            continue
        print(f"\n{name}: {report['path'] if report['available'] else 'not available: ' + report['reason']}")
        if report["ok"]:
            print(f"  conformance: agrees with the reference ({', '.join(report['methods'])})")
        for failure in report["failures"]:
            print(f"  FAILED: {failure}")
        if "evals_per_second" in report:
            print(
                f"  speed: {report['evals_per_second']:,.0f} evaluations a second "
                f"(DE, Rosenbrock, D = 30, {SPEED_MEMBERS:,} members)",
                flush=True,
            )
    if arguments.json:
        print_json({"versions": versions, "backends": reports})
    if arguments.backend and not all(report["available"] for report in reports):
        return 2
    return int(any(report["failures"] for report in reports))
