import json
import signal
import subprocess
import sys

import pytest

import gpude
from helpers import METHODS, python

MODEL = '''"""Träger"""
import os
import gpude
from neighbour import CENTRE

def cost(x):
    return (x[:, 0] - CENTRE) ** 2

def make():
    return problem

print("loading")
os.system("echo from a child")
problem = gpude.Problem(cost, [(0, 5)])
'''


def run(*arguments, **options):
    return python("-m", "gpude", *arguments, **options)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "my models").mkdir()
    (folder / "neighbour.py").write_text("CENTRE = 2\n")
    return folder


def test_atmde_solves_g07():
    done = run("solve", "g07", "--method", "atmde", "--seed", 0, "--json")
    assert done.returncode == 0 and json.loads(done.stdout)["fun"] == pytest.approx(24.306209, abs=1e-4)
    assert json.loads(done.stdout) == gpude.minimize(gpude.problems.get("g07"), method="atmde", seed=0).to_dict()


def test_options_reach_the_solver(tmp_path):
    options = "--dim 2 --runs 2 --x0 -1,2 --target -1e-3 --max-evals 1e2 --pop-size 9"
    options += " --dtype float32 --seed 4 --plot p.svg --checkpoint c --max-rows 5"
    done = run("solve", "sphere", *options.split(), cwd=tmp_path)
    expected = gpude.minimize(
        gpude.problems.get("sphere", dim=2), runs=2, x0=[-1, 2], max_evals=100, pop_size=9, dtype="float32", seed=4
    )
    assert done.stdout == f"{expected}\n" and {path.name for path in tmp_path.iterdir()} == {"p.svg", "c"}


def test_infeasible_exits_1():
    assert run("solve", "g20", "--max-evals", 100).returncode == 1


def test_list():
    listing = json.loads(run("list", "--json").stdout)
    assert listing["methods"] == METHODS and [row["name"] for row in listing["problems"]] == gpude.problems.names()
    assert "g05 cec2006 4 2 3 5126.496714" in " ".join(run("list", "--suite", "cec2006").stdout.split())


@pytest.mark.parametrize(
    ("encoding", "newline", "name", "extra"),
    [("utf-8-sig", "\r\n", ":problem", []), ("utf-16", "\r\n", ":make", ["--workers", 2]), ("utf-8", "\r", "", [])],
)
def test_files_as_people_save_them(folder, encoding, newline, name, extra):
    (folder / "my model.py").write_text(MODEL, encoding=encoding, newline=newline)
    done = run("solve", f"{folder / 'my model.py'}{name}", "--json", "--max-evals", 60, *extra)
    assert json.loads(done.stdout)["x"] == pytest.approx([2], abs=1e-4) and "loading" in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "target", "text"),
    [
        ("- CENTRE", "- CENTER", "problem", "model.py, line 7: NameError"),
        ("def make():", "def make()", "problem", "model.py, line 9: SyntaxError"),
        ("(0, 5)", "(5, 0)", "problem", "line 14: ValueError: bounds of variable 0"),
        ("x[:, 0]", "x[0]", "problem", "vectorized=False"),
        ("import os", "raise SystemExit(0)", "problem", "line 2: SystemExit"),
        ("", "", "problme", "did you mean 'problem'"),
        ("", "", "cost", "wrap it as gpude.Problem"),
    ],
)
def test_a_users_mistake_is_a_short_message(folder, old, new, target, text):
    (folder / "model.py").write_text(MODEL.replace(old, new), encoding="utf-8")
    done = run("solve", f"{folder / 'model.py'}:{target}")
    assert done.returncode == 2 and text in done.stderr and len(done.stderr.splitlines()) <= 2


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("solve g7", "'g07'"), ("solve g07 --max-eval 5", "'--max-evals'"), ("solve g07 --runs many", "whole number"),
        ("solve nowhere.py:p", "no file"), ("study --methods de", "needs problems"), ("solve g07 --plot p.doc", ".png"),
    ],
)  # fmt: skip
def test_bad_input_exits_2(arguments, text, tmp_path):
    done = run(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "") and text in done.stderr and done.stderr.count("\n") == 1


def test_ctrl_c_prints_the_best_so_far(folder):
    slow = MODEL.replace(
        "    return (x",
        "    calls.append(1)\n    if len(calls) == 3: print('ready', flush=True); "
        "__import__('time').sleep(99)\n    return (x",
    )
    (folder / "model.py").write_text(f"calls = []\n{slow}", encoding="utf-8")
    command = [sys.executable, "-m", "gpude", "solve", folder / "model.py", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **pipes) as process:
        assert "ready\n" in iter(process.stderr.readline, "")
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.read())["status"] == "interrupted"
    assert process.returncode == 130


@pytest.mark.slow
def test_study(tmp_path):
    options = "--methods de jde --runs 4 --seed 0 --max-evals 300 --csv t.csv --checkpoint s.json --plot s.png --json"
    data = json.loads(run("study", "classic", "--dim", 3, *options.split(), cwd=tmp_path).stdout)
    assert len(data["summary"]) == 10 == len((tmp_path / "t.csv").read_text().splitlines()) - 1
    assert data["comparison"] == gpude.Study.load(tmp_path / "s.json").compare()


def test_check_passes():
    report = json.loads(run("check", "--backend", "numpy", "--json").stdout)["backends"][0]
    assert report["ok"] and "compiled" in report["path"] and report["evals_per_second"] > 0


@pytest.mark.cupy
def test_check_can_fail(faulty_kernel, monkeypatch, capsys):
    from gpude._cli import check, main

    monkeypatch.setattr(check, "_METHODS", ["de", "auto"])
    monkeypatch.setattr(check, "SPEED_MEMBERS", 64)
    assert main(["check", "--backend", "cupy"]) == 0
    faulty_kernel("tournament")
    assert main(["check", "--backend", "cupy"]) == 1
    assert "self-check (tournament)" in capsys.readouterr().out


@pytest.mark.parametrize("moment", ["compare", "summary", "to_csv", "__repr__"])
@pytest.mark.parametrize("form", [[], ["--json"]])
def test_ctrl_c_late_in_a_study_prints_what_is_finished(moment, form, monkeypatch, capsys, tmp_path):
    from gpude._cli import main

    original, signals = getattr(gpude.Study, moment), iter([signal.SIGINT])

    def interrupted(*arguments):
        for number in signals:
            signal.raise_signal(number)
        return original(*arguments)

    monkeypatch.setattr(gpude.Study, moment, interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    files = ["--csv", str(tmp_path / "s.csv")] if moment == "to_csv" else []
    status = main(["study", "g24", "--methods", "de", "jade", "--runs", "2", "--max-evals", "300", *form, *files])
    signal.signal(signal.SIGINT, before)
    assert "g24" in capsys.readouterr().out and status == (0 if form and moment == "__repr__" else 130)


def test_an_exception_still_prints_the_best_so_far(tmp_path):
    (tmp_path / "p.py").write_text(
        "import gpude\nleft = iter(range(99))\n"
        "problem = gpude.Problem(lambda x: x @ x + 0 * next(left), [(1, 2)], vectorized=False)"
    )
    done = python("-m", "gpude", "solve", tmp_path / "p.py", "--method", "de")
    assert done.returncode == 2 and "Stopped by an exception" in done.stdout and "raised this at x = [" in done.stderr


NAMED = """
import gpude
def worth(v):
    return {"steel": 1, None: 2}[v["metal"]] * v["wall"] + v["order"][0] + 0 // (v["wall"] > 0.4)
bounds = {"wall": (0, 2), "metal": gpude.Choice(["steel", None]), "order": gpude.Permutation(2)}
problem = gpude.Problem(worth, bounds, vectorized=False)
"""


@pytest.mark.slow
def test_named_variables_and_failures(tmp_path):
    (tmp_path / "p.py").write_text(NAMED)
    options = tmp_path / "p.py", "--maximize", "--on-error", "skip", "--workers", 1, "--eval-timeout", 30, "--seed", 0
    start = "--x0", "wall=2", "metal=None", "order=1,0"
    done = python("-m", "gpude", "solve", *options, *start, "--max-evals", 30, "--method", "de", "--json")
    result = json.loads(done.stdout)
    assert (result["fun"], result["named"]) == (5, {"wall": 2, "metal": None, "order": [1, 0]}) and result["nfail"] > 0
    assert done.stderr.count("gpude: warning: a point failed") == 1
    (cell,) = json.loads(python("-m", "gpude", "study", *options, "--runs", 2, "--max-evals", 150, "--json").stdout)[
        "cells"
    ]
    assert min(cell["fun"]) > 4 and min(cell["nfail"]) > 0 and cell["named"]["metal"] == [None, None]
