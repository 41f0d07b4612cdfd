"""The CSV file of evaluations: as we write it, as people save it, and as a kill leaves it."""

import csv
import io
import re
import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpude
from gpude import Evaluations, minimize
from helpers import BOX, ROOT, at_least_one, python, sphere

SAMPLE = ROOT / "tests" / "samples" / "evaluations-1.csv"
DESIGN = {"metal": gpude.Choice(["steel", "Alu à 6%", None, True]), "wall": (1, 8), "ribs": gpude.Integer(0, 4)}
TEXT = """\
x[0],x[1],fun,ineq[0],mass,"note"
0.5,-1.25,1.8125,-0.75,3,"fine"
1e-07,2,nan,nan,,""
-1.5,0.1,2.26,2.4,0.25,"'=A1"
"""


def bracket(design):
    cost = design["wall"] + design["ribs"] + len(str(design["metal"]))
    return cost, [2.5 - design["wall"]], None, {"mass": 2 * cost, "mesh": "=fine" if design["ribs"] else "007"}


def contents(table):
    arrays = {"x": table.x, "fun": table.fun, "ineq": table.ineq, "eq": table.eq}
    arrays |= {name.lower(): column for name, column in table.extras.items()}
    return repr({name: array.tolist() for name, array in arrays.items()})


def opened(tmp_path, saved):
    (path := tmp_path / "seen.csv").write_bytes(saved.encode() if isinstance(saved, str) else saved)
    return Evaluations(path)


def resaved(change=lambda row: row, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(map(change, csv.reader(io.StringIO(TEXT))))
    return text.getvalue()


def with_commas(row):
    return [cell.replace(".", ",") for cell in row]


SAVED = {
    "semicolons": resaved(delimiter=";"),
    "tabs": resaved(delimiter="\t"),
    "decimal commas": resaved(with_commas, delimiter=";"),
    "quoted decimal commas": resaved(with_commas),
    "all quoted": resaved(quoting=csv.QUOTE_ALL),
    "a title": 'Bracket, "week 3"\n\n' + TEXT,
    "Excel's hint": "sep=;\n" + resaved(delimiter=";"),
    "empty rows": TEXT.replace("\n", "\n\n,,,,,\n"),
    "empty columns": resaved(lambda row: ["", *row, "", ""]),
    "a comment": TEXT.replace("1e-07", "# the mesher failed\n1e-07"),
    "capitals": TEXT.replace(TEXT.split()[0], TEXT.split()[0].upper()),
    "spaces": TEXT.replace(",", " , "),
    "a byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": resaved(delimiter="\t").encode("utf-16"),
    "Windows' letters": ("Träger\n" + TEXT).encode("cp1252"),
    "old Mac lines": TEXT.replace("\n", "\r"),
    "no last line break": resaved().rstrip(),
    "columns moved": resaved(lambda row: [row[at] for at in (1, 0, 2, 4, 3, 5)]),
    "trailing cells dropped": TEXT.replace(',,""', ""),
    "a spreadsheet's words": TEXT.replace("nan", "#N/A").replace("-1.25", "\N{MINUS SIGN}1.25").replace("e-", "E-"),
    "pandas": pd.read_csv(io.StringIO(TEXT)).to_csv(),
    "two files joined": TEXT.replace("1e-07", TEXT.split()[0] + "\n1e-07"),
}


def test_the_plain_file_reads_as_it_is_written(tmp_path):
    table = opened(tmp_path, TEXT)
    assert table.x.tolist() == [[0.5, -1.25], [1e-7, 2], [-1.5, 0.1]] and table.eq.shape == (3, 0)
    np.testing.assert_array_equal(np.c_[table.fun, table.ineq], [[1.8125, -0.75], [np.nan] * 2, [2.26, 2.4]])
    assert table.extras["note"][[0, 2]].tolist() == ["fine", "=A1"] and table.extras["mass"].dtype == float


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_each_way_of_saving_reads_the_same_and_takes_more_rows(saved, tmp_path):
    expected = opened(tmp_path, TEXT)
    before = contents(expected)
    expected.add([0.75, 1234.5], 1.125, 0.5)
    after, table = contents(expected), opened(tmp_path, saved)
    assert contents(table) == before
    stored = table._file.path.read_bytes()
    table.add([0.75, 1234.5], 1.125, 0.5)
    assert contents(Evaluations(table._file.path)) == after and table._file.path.read_bytes().startswith(stored)


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_each_way_of_saving_takes_a_new_column(saved, tmp_path):
    def model(x):
        return x @ x, [1 - x[0] - x[1] + (x[0] == 0.5) * -2.5], None, {"mass": 1.5, "höhe": "Ω"}

    table = opened(tmp_path, saved)
    x = table.x
    minimize(gpude.Problem.joint(model, [(-2, 2)] * 2, vectorized=False), max_evals=12, evaluations=table, seed=0)
    again = Evaluations(table._file.path)
    assert contents(again) == contents(table) and np.array_equal(again.x[:3], x) and again.extras["höhe"][-1] == "Ω"
    assert len(again.extras) == 3


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (TEXT.partition("\n")[2], "no header"),
        (b"PK\x03\x04" + bytes(50), "workbook; save it as CSV"),
        (TEXT.replace("1.8125", '"1,812.5"'), "line 2 has '1,812.5' under 'fun'.*thousands"),
        (TEXT.replace("1.8125", '"1,812"'), "line 2 has '1,812'.*thousands"),
        (resaved(with_commas, delimiter=";").replace("2,26", "2.260"), "line 4 has '2.260'.*thousands"),
        (TEXT.replace("0.5,", "50%,"), r"line 2 has '50%' under 'x\[0\]'"),
        (TEXT.replace("2.26", "2.26 kg"), "line 4 has '2.26 kg' under 'fun'.*units"),
        (TEXT.replace(".", ","), "line 2 has 10 cells, but the header has 6"),
        (TEXT.replace("1e-07", ""), "line 3 .* a variable needs a value"),
        (TEXT.replace(',nan,nan,,""', ""), "line 3 has too few cells"),
        (TEXT.replace("mass", "x[1]"), "two columns are named"),
        (TEXT.replace("ineq[0]", "ineq[1]"), r"ineq\[0\] is missing"),
        (resaved().replace("fine", '"fine'), "line 2 opens a quote"),
        (resaved(lambda row: row[::-1]), r"ineq\[0\] stands left of 'fun'"),
        (TEXT + "Total,1,2,3,4,\n", "line 5 has 'Total'.*no point"),
        (TEXT + '1,2,"1,0\n2,2,2,0\n', "line 5 opens a quote"),
        ("fun,x[0]\n1,2\n", "left of 'fun'"),
    ],
)
def test_a_file_in_doubt_is_refused_with_its_cause(saved, cause, tmp_path):
    with pytest.raises(ValueError, match=f"seen.csv was left as it is, because .*{cause}"):
        opened(tmp_path, saved)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("last", ['"0.123456"', '"é\nß"'])
def test_a_last_row_that_is_torn_anywhere_is_left_out(encoding, last, tmp_path):
    start = 'x[0],fun,"note"\n1.5,2.5,"3"\n'
    whole, row = start.encode(encoding), f"0.25,0.0625,{last}".encode(encoding.replace("16", "16-le"))
    for end in range(1, len(row)):
        with pytest.warns(UserWarning, match="cut off"):
            table = opened(tmp_path, whole + row[:end])
        table.add(7, 8)
        assert table._file.path.read_bytes() == (start + '7,8,""\n').encode(encoding)
    assert len(opened(tmp_path, whole + row)) == 2


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.dictionaries(st.text(max_size=4) | st.sampled_from(["fun", "x[0]", "eq[0]", "A", "a", "=x"]),
                       st.text("=+-@'\",; \n\r\t#1.e_naé") | st.floats(allow_nan=False), max_size=4))  # fmt: skip
def test_extras_of_any_name_and_value_come_back_and_no_cell_is_a_formula(tmp_path_factory, extras):
    path = tmp_path_factory.mktemp("any") / "seen.csv"
    minimize(lambda x: (x[0], extras), [(0, 1)], vectorized=False, max_evals=8, seed=0, evaluations=path)
    assert {name: column[-1] for name, column in Evaluations(path).extras.items()} == extras
    with path.open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert all(re.fullmatch(r"-(inf|[\d.e+-]+)", cell) for cell in cells if cell.startswith(("=", "+", "-", "@")))


def test_pandas_reads_what_a_solve_wrote(tmp_path):
    table = Evaluations(tmp_path / "seen.csv")
    minimize(gpude.Problem.joint(bracket, DESIGN, vectorized=False), max_evals=60, evaluations=table, seed=0)
    frame = pd.read_csv(tmp_path / "seen.csv", keep_default_na=False)
    assert list(frame) == ["metal", "wall", "ribs", "fun", "ineq[0]", "mass", "mesh"]
    np.testing.assert_allclose(
        frame[["wall", "ribs", "mass"]], np.c_[table.x[:, 1:].astype(float), 2 * table.fun], 1e-12
    )
    assert set(frame["metal"]) == {"steel", "Alu à 6%", "None", "True"} and frame["ribs"].dtype == int


@pytest.mark.parametrize("change", [str, str.upper])
def test_the_sample_of_the_first_version_goes_on(change, tmp_path):
    shutil.copy(SAMPLE, path := tmp_path / "seen.csv")
    path.write_bytes(change(path.read_text("utf-8")).encode())
    table = Evaluations(path)
    rows, best = len(table), table.fun[table.ineq[:, 0] <= 0].min()
    result = minimize(gpude.Problem.joint(bracket, DESIGN, vectorized=False), max_evals=8, evaluations=table, seed=1)
    assert rows == 20 and result.fun <= best and len(table) == rows + result.nfev and len(table.extras) == 2


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (gpude.Problem(sphere, BOX), r"other variables.* x\[0\], x\[1\], and not x\[0\], x\[1\], x\[2\]"),
        (gpude.Problem(len, {"a": (0, 1), "b": (0, 1)}), "other variables"),
        (gpude.Problem(sphere, [(-2, 2)] * 2), "columns for 1 inequalities and 0 equalities.* have 0 and 0"),
        (gpude.Problem(lambda x: 2 * sphere(x), [(-2, 2)] * 2, at_least_one), "where the functions now give"),
    ],
)
def test_another_problems_file_is_refused_and_left_as_it_is(problem, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        minimize(problem, evaluations=opened(tmp_path, TEXT))
    assert (tmp_path / "seen.csv").read_text() == TEXT


def test_adding_a_row_neither_reads_nor_rewrites_the_file(tmp_path, monkeypatch):
    table, other = opened(tmp_path, TEXT), Evaluations(tmp_path / "seen.csv")
    node = (tmp_path / "seen.csv").stat().st_ino
    with monkeypatch.context() as patch:
        patch.delattr("gpude._solve.storage.evaluations.file.read_contents")
        table.add([1, 2], 3, 4)
        assert len(table) == 4
    other.add([1, 1], 2, 0)
    assert len(table) == len(other) == 5 and (tmp_path / "seen.csv").stat().st_ino == node


@pytest.mark.slow
def test_memory_is_in_proportion_to_the_file(tmp_path):
    rows = np.random.default_rng(0).random((60_000, 5))
    np.savetxt(path := tmp_path / "seen.csv", rows, delimiter=",", header="a,b,c,d,fun", comments="")
    tracemalloc.start()
    table = Evaluations(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(table.x, rows[:, :4]) and peak < 4 * path.stat().st_size


def test_rows_wait_while_the_file_cannot_be_written(tmp_path):
    path, kept = tmp_path / "seen.csv", []

    def meddle(result):
        if result.nit == 1:
            kept.append(path.read_bytes())
            path.write_text("half saved")
        elif result.nit == 4:
            path.write_bytes(kept[0])

    with pytest.warns(UserWarning, match="could not add .* wait in memory") as caught:
        result = minimize(sphere, BOX, method="de", pop_size=8, max_evals=64, callback=meddle, evaluations=path, seed=0)
    assert len(caught) == 1 and len(Evaluations(path)) == result.nfev


SHARING = """
import sys, gpude
seed = int(sys.argv[2])
def cost(x):
    return x @ x, {"seed": seed, f"own {seed}": "a,b"} if x[0] > 0.5 else {"seed": seed}
options = {"vectorized": False, "method": "de", "max_evals": 1500, "seed": seed}
print(gpude.minimize(cost, [(-1, 1)] * 3, evaluations=sys.argv[1], **options).nfev)
"""


@pytest.mark.slow
def test_solves_in_several_processes_share_a_file(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        done = list(pool.map(lambda seed: python("-c", SHARING, tmp_path / "seen.csv", seed), range(3)))
    table = Evaluations(tmp_path / "seen.csv")
    assert np.bincount(table.extras["seed"].astype(int)).tolist() == [int(each.stdout) for each in done]
    assert np.allclose(table.fun, sphere(table.x)) and len(pd.read_csv(tmp_path / "seen.csv")) == len(table)
