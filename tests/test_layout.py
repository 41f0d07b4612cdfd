"""The shape of the source: imports and the public surface."""

import ast
import graphlib
import pickle
import sys
import tomllib
from fnmatch import fnmatch
from importlib.util import resolve_name

import pytest

import gpude
from helpers import ROOT, python

PACKAGES = {"gpude": ROOT, "gpude_problems": ROOT / "problems"}
PACKAGES |= dict.fromkeys(("gpude_backends", "gpude_jit"), ROOT / "backends")
# What each part may import besides itself. A name with a star covers all that lies within it.
MAY_IMPORT = {
    "gpude": ["gpude_problems*", "gpude_backends*", "gpude_jit"],
    "gpude_problems": [],
    "gpude_backends": [
        "gpude_jit",
        "gpude_jit.codegen",
        *(f"gpude_jit.graph{m}" for m in ("", ".views", ".primitives")),
    ],
    "gpude_jit": [],
    "gpude_jit.graph": [],
    "gpude_jit.codegen": ["gpude_jit.graph*"],
    "gpude_jit.frontend": ["gpude_jit.graph*"],
    "gpude_jit.library": ["gpude_jit.graph*", "gpude_jit.frontend*"],
}


def test_importing_loads_no_extra():
    loaded = set(python("-c", "import sys, gpude; print(*sys.modules)").stdout.split())
    assert "gpude" in loaded and not loaded & {"jax", "cupy", "scipy", "matplotlib", "distributed", "rich"}


def test_every_folder_of_source_is_installed():
    """An editable install would not show a missing one."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    folders = {
        ".".join(path.parent.relative_to(base).parts)
        for package, base in PACKAGES.items()
        for path in (base / package).rglob("*.py")
    }
    assert folders == set(listed)


def test_the_public_surface_is_documented():
    modules = gpude, gpude.problems, gpude.backends, gpude.compat, gpude.distributed
    things = [getattr(module, name) for module in modules for name in module.__all__ if name != "__version__"]
    classes = gpude.Problem, gpude.Result, gpude.Solver, gpude.Study
    things += [getattr(owner, name) for owner in classes for name in vars(owner) if name[0] != "_"]
    assert [thing for thing in things if not thing.__doc__] == []


def imports(foreign=False):
    files = {
        ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
        for package, base in PACKAGES.items()
        for path in (base / package).rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):  # late and typing-only imports too
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                graph[name] |= {f"{module}.{a.name}" if f"{module}.{a.name}" in files else module for a in node.names}
    return {name: {need for need in needs if foreign or need in files} for name, needs in graph.items()}


def test_imports_have_no_cycle_and_only_go_downwards():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()
    for name, needs in graph.items():
        part = max((part for part in MAY_IMPORT if f"{name}.".startswith(f"{part}.")), key=len)
        allowed = [part, f"{part}.*", *MAY_IMPORT[part]]
        assert [need for need in needs if not any(fnmatch(need, pattern) for pattern in allowed)] == [], name


def test_the_compiler_needs_only_numpy():
    """But for the modules that it loads once a program has imported SciPy or pandas."""
    modules = {name: own for name, own in imports(True).items() if "gpude_jit" in name and ".for_" not in name}
    needs = {need.partition(".")[0] for own in modules.values() for need in own}
    assert not any(".for_" in need for own in modules.values() for need in own)
    assert needs - sys.stdlib_module_names == {"gpude_jit", "numpy"}


def test_folders_have_no_cycle_either():
    """A folder counts as one, with the loose files of the folder above it each by itself."""
    graph = imports()
    folders = {name for name in graph if name.count(".") and any(other.startswith(f"{name}.") for other in graph)}

    def room(name):
        return min((folder for folder in folders if f"{name}.".startswith(f"{folder}.")), key=len, default=name)

    rooms = {room(name): set() for name in graph}
    for name, needs in graph.items():
        rooms[room(name)] |= {room(need) for need in needs} - {room(name)}
    assert "gpude._solve" in graphlib.TopologicalSorter(rooms).static_order()


def test_pickles_of_the_first_release_load():
    """Never write the sample again."""
    things = pickle.loads((ROOT / "tests" / "samples" / "pickles" / "first-release.pickle").read_bytes())
    assert things["status"] is gpude.Status.TARGET and things["settings"][:2] == [gpude.Auto(), gpude.DE()]
    assert (
        things["result"].best().nfev == 200 and "max_evals" in str(things["result"]) and "g06" in str(things["study"])
    )
    assert gpude.minimize(lambda x: x.sum(axis=1), things["variables"], max_evals=99).x.shape == (5,)
    assert gpude.minimize(things["problem"], max_evals=99, seed=0).fun == pytest.approx(1, abs=0.1)
    for problem in things["catalogue"]:
        assert problem.evaluate(problem.best_x)[0][0] == pytest.approx(problem.best_f, abs=1e-9)


def test_pickles_of_the_second_release_load():
    """Never write the sample again."""
    things = pickle.loads((ROOT / "tests" / "samples" / "pickles" / "second-release.pickle").read_bytes())
    (by_name, limited), (named, batch) = things["problems"], things["results"]
    assert set(named.named) == set(gpude.minimize(by_name, max_evals=99).named) and batch.jit.startswith("recorded")
    assert gpude.minimize(limited, max_evals=500, seed=0, jit=True).fun == pytest.approx(0.5**0.5)
    assert things["settings"][:2] == [gpude.Auto(local=False), gpude.DE(F=0.7)] and len(things["settings"]) == 11
    assert things["study"].to_dict() == gpude.Study.load(ROOT / "tests" / "samples" / "study-2.json").to_dict()
    for problem in things["catalogue"]:
        assert problem.evaluate(problem.best_x)[0][0] == pytest.approx(problem.best_f, abs=1e-9)
