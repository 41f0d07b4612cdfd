"""Wherever a function was typed, its source is found; and a text that is not its own is never used."""

import runpy
import sys

import numpy as np
import pytest

import gpude
from helpers import python

BRANCHING = "def cost(x):\n    if x[0] > 0:\n        return (x[0] - 1) ** 2\n    return 5\n\n"
STRAIGHT = "import math\nimport numpy as np\ndef cost(x):\n    return math.exp(x[0]) + np.array([x[0], 1]) @ [-1, 2]\n"
SOLVE = "import gpude; print(gpude.minimize(cost, [(-2, 2)], vectorized=False, jit=True, max_evals=99).jit)\n"


def solved(function):
    return gpude.minimize(function, [(-2, 2)], vectorized=False, jit=True, seed=0)


def test_a_script(tmp_path):
    text = "# -*- coding: latin-1 -*-\r\nif True:\r\n\tname = 'é'\r\n" + BRANCHING.replace("5", "len('déjà')") + SOLVE
    (script := tmp_path / "my model.py").write_bytes(text.encode("latin-1"))
    assert python(script).stdout.startswith("recorded")


def test_a_notebooks_cells(tmp_path):
    cells = ["def cost(x):\n    return x[0] if x[0] else 1", f"%env A=1\n{BRANCHING}cost([1])", SOLVE]
    shell = f"from IPython import InteractiveShell as S\nfor cell in {cells!r}: S.instance().run_cell(cell, True)"
    assert python("-c", shell, env={"IPYTHONDIR": str(tmp_path)}).stdout.splitlines()[-1].startswith("recorded")


def test_the_prompt():
    answer = python("-i", input=BRANCHING + SOLVE).stdout
    assert answer.startswith("recorded") if sys.version_info >= (3, 13) else "source is not read" in answer


@pytest.mark.parametrize("change", ["edited", "deleted", "never there"])
def test_without_its_source_only_straight_line_code_is_recorded(change, tmp_path):
    def loaded(text):
        (file := tmp_path / f"model{len(text)}.py").write_text(text)
        if change == "never there":
            exec(text, scope := {"__name__": "model"})
            return scope["cost"]
        function = runpy.run_path(str(file))["cost"]
        file.write_text(text.replace("1", "3")) if change == "edited" else file.unlink()
        return function

    straight, branching = solved(loaded(STRAIGHT)), solved(loaded(BRANCHING))
    assert straight.jit.startswith("recorded") and straight.fun == pytest.approx(3)
    assert "line 2" in branching.jit and "source is not read" in branching.jit and branching.x == pytest.approx(1, 1e-4)


def test_a_function_with_source_may_call_one_without():
    formula = eval("lambda a: np.sin(a) + float(a) ** 2", {"np": np, "__name__": "formula"})
    result = solved(lambda x: formula(x[0]) if x[0] > 0.5 else 9)
    assert result.jit.startswith("recorded") and result.fun == pytest.approx(formula(0.5), 1e-5)


def test_private_names_and_super():
    class Base:
        __floor = 0.5

        def cost(self, x):
            return x[0] if x[0] > self.__floor else 9

    class Model(Base):
        __floor = 1

        def cost(self, x):
            return super().cost(x) + self.__floor

    result = solved(Model().cost)
    assert result.jit.startswith("recorded") and result.fun == pytest.approx(1.5, 1e-5)
