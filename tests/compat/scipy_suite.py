"""Run the installed SciPy's differential-evolution tests against gpude.compat. Needs pytest and SciPy.

    python scipy_suite.py [-v] [--control]

No test is copied: the names in SciPy's test module are patched. DifferentialEvolutionSolver becomes a shim with a
constructor and solve(); a test that touches anything else of it (or _ConstraintWrapper) is inapplicable.
--control puts SciPy's own function behind the same patches, to check the runner. -v prints the tracebacks.
"""

import inspect
import os
import sys
import tempfile

os.environ.setdefault("SCIPY_XSLOW", "1")

import pytest
import scipy.optimize

if "--control" in sys.argv:
    target = scipy.optimize.differential_evolution
else:
    from gpude.compat import differential_evolution as target

MODULE = "scipy.optimize.tests.test__differential_evolution"


def private(what):
    pytest.skip(f"private: {what}")


class Shim:
    def __init__(self, *args, **options):
        self.__dict__["call"] = args, options

    def solve(self):
        args, options = self.call
        if "maxfun" in options:
            private("maxfun")
        return target(*args, **options)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        return False

    def __iter__(self):
        private("iteration")

    __next__ = __iter__

    def __getattr__(self, name):
        private(name)


class Plugin:
    def __init__(self):
        self.outcomes = {}

    def pytest_collection_modifyitems(self, items):
        for item in items:
            item.module.differential_evolution = target
            item.module.DifferentialEvolutionSolver = Shim
            item.module._ConstraintWrapper = lambda *a, **k: private("_ConstraintWrapper")
            source = inspect.getsource(item.function)
            if (
                "DifferentialEvolutionSolver" in source
                and ".solve" not in source
                and "differential_evolution(" not in source
            ):
                item.add_marker(pytest.mark.skip(reason="private: builds a solver and never solves"))

    def pytest_runtest_logreport(self, report):
        name = report.nodeid.split("::")[-1]
        if report.failed:
            crash = getattr(report.longrepr, "reprcrash", None)
            text = " ".join((crash.message if crash else str(report.longrepr)).split())
            self.outcomes[name] = "FAIL", text[:230], report.longreprtext
        elif report.skipped:
            self.outcomes[name] = (
                "SKIP",
                str(report.longrepr[-1]) if isinstance(report.longrepr, tuple) else "xfail",
                "",
            )
        elif report.when == "call":
            self.outcomes[name] = "PASS", "", ""


def main():
    plugin = Plugin()
    with tempfile.TemporaryDirectory() as folder:
        options = ["-c", os.devnull, "--rootdir", folder, "--noconftest", "-p", "no:cacheprovider", "-p", "no:terminal"]
        code = pytest.main(["--pyargs", MODULE, *options], plugins=[plugin])
    if not plugin.outcomes:
        sys.exit(f"pytest ran nothing (exit status {code})")
    kinds = [kind for kind, _, _ in plugin.outcomes.values()]
    for name, (kind, why, trace) in plugin.outcomes.items():
        if kind == "FAIL" or (kind == "SKIP" and "-v" in sys.argv):
            print(kind, name, "-", why)
            if trace and "-v" in sys.argv:
                print(trace)
    print(f"SciPy {scipy.__version__}: {len(kinds)} tests, {kinds.count('SKIP')} inapplicable (private internals)")
    print(f"{kinds.count('PASS')} of {len(kinds) - kinds.count('SKIP')} pass")
    return int("FAIL" in kinds)


if __name__ == "__main__":
    sys.exit(main())
