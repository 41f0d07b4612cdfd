"""The docs' examples, the example programs, and the shape of the source."""

import ast
import graphlib
import os
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import gpude
from helpers import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = {"gpude": ROOT, "gpude_backends": ROOT / "backends", "gpude_problems": ROOT / "problems"}


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def examples():
    """Each page without its blocks that name CuPy, and again whole if it has any."""
    for page in PAGES:
        if on_host := [block for block in blocks(page) if "cupy" not in block[1]]:
            yield pytest.param(page, on_host, id=page.name)
        if on_host != blocks(page):
            yield pytest.param(page, blocks(page), id=f"{page.name} with cupy")


@pytest.mark.parametrize(("page", "chosen"), list(examples()))
def test_every_code_block_runs(page, chosen, tmp_path, monkeypatch):
    """A page's blocks share their names and a folder. One that begins `# NAME.py` is saved under that name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    scope = {"__name__": "__main__"}
    for language, code in chosen:
        assert language in ("python", "sh", "bash")
        if saved := re.match(r"# (\w+\.py)\n", code):
            Path(saved[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "sh":
            subprocess.run(["sh", "-ec", code], check=True, timeout=200)
        else:  # these install the project, so .ci/run runs them
            assert code.startswith("python3 -m venv") if page.name == "README.md" else code == "tests/softcuda/test\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    ("example", "text"),
    [
        ("curve_fits.py 50", "50 feasible fits"),
        ("external_program.py", "fun  264.35"),
        ("dask_runs.py", "fun  24.30620"),
    ],
)
def test_the_examples_run(example, text, tmp_path):
    name, *arguments = example.split()
    done = python(ROOT / "examples" / name, *arguments, cwd=tmp_path)
    assert text in done.stdout, done.stdout + done.stderr


def test_importing_loads_no_extra():
    loaded = set(python("-c", "import sys, gpude; print(*sys.modules)").stdout.split())
    assert "gpude" in loaded and not loaded & {"jax", "cupy", "scipy", "matplotlib", "distributed", "rich"}


def test_the_public_surface_is_documented():
    modules = gpude, gpude.problems, gpude.backends, gpude.compat, gpude.distributed
    things = [getattr(module, name) for module in modules for name in module.__all__ if name != "__version__"]
    classes = gpude.Problem, gpude.Result, gpude.Solver, gpude.Study
    things += [getattr(owner, name) for owner in classes for name in vars(owner) if name[0] != "_"]
    assert [thing for thing in things if not thing.__doc__] == []


def imports():
    files = {
        ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
        for package, base in PACKAGES.items()
        for path in (base / package).rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):  # late and typing-only imports too
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                graph[name] |= {f"{module}.{a.name}" if f"{module}.{a.name}" in files else module for a in node.names}
    return {name: needs & set(files) for name, needs in graph.items()}


def test_imports_have_no_cycle_and_only_go_downwards():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()
    for name, needs in graph.items():
        package = name.partition(".")[0]
        assert package == "gpude" or {need.partition(".")[0] for need in needs} <= {package}
