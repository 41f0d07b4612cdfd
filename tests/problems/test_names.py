"""Named variables, categories, permutations and subsets."""

import json
from collections import Counter
from itertools import combinations, permutations
from zipfile import ZipFile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gpude
from gpude import Choice, Integer, Ordered, Permutation, Subset, minimize
from helpers import BACKENDS, METHODS, NAMED_METHODS, SLOW_AUTO, Spy, assert_same

PRICE = {"steel": 3.0, "=alu\x1b[2J": 2.0, None: 9.0, True: 5.0}
BOUNDS = {
    "wall": (0.1, 2),
    "ribs": Integer(0, 6),
    "metal": Choice(PRICE),
    "order": Permutation(4),
    "holes": Subset(9, 3),
    "cuts": Ordered(2, 0, 1),
}
START = {"wall": 1, "ribs": 2, "metal": None, "order": [3, 1, 0, 2], "holes": [7, 0, 4], "cuts": [0.2, 0.5]}
OPTIONS = {"method": "de", "pop_size": 20, "max_evals": 400, "seed": 0}


def one(v):
    assert (type(v["wall"]), type(v["ribs"]), v["order"].dtype.kind) == (float, int, "i")
    return PRICE[v["metal"]] * v["wall"] + v["ribs"] + v["order"][0] + v["holes"][2] + v["cuts"][1]


def many(v):
    price = np.array([PRICE[metal] for metal in v["metal"]])
    return price * v["wall"] + v["ribs"] + v["order"][:, 0] + v["holes"][:, 2] + v["cuts"][:, 1]


@pytest.mark.parametrize("method", [*NAMED_METHODS, SLOW_AUTO])
def test_every_way_of_calling_gives_one_result(method, tmp_path):
    options = OPTIONS | {"method": method, "x0": START}
    result, solver = minimize(many, BOUNDS, **options), gpude.Solver(BOUNDS, **options)
    while not solver.done:
        points = solver.ask()
        solver.save(tmp_path / "run")
        solver = gpude.Solver.load(tmp_path / "run")
        solver.tell(many(points))
    assert_same(solver.result(), result)
    assert_same(minimize(one, BOUNDS, vectorized=False, **options), result)
    assert one(result.named) == result.fun == gpude.Problem(many, BOUNDS).evaluate(result.named)[0][0]
    assert result.x[2] == list(PRICE).index(result.named["metal"])
    assert all(name.endswith((".npy", ".json")) for name in ZipFile(tmp_path / "run").namelist())


@pytest.mark.parametrize(
    ("backend", "method"),
    [(b, m) for b in ("strict", "cupy", "cupy jit") for m in ("de", "auto")]
    + [pytest.param("jax", m, marks=pytest.mark.slow) for m in ("de", "auto")],
)
def test_every_backend_takes_every_kind(backend, method):
    from gpude_problems.namespaces import namespace

    def numeric(v):
        xp = namespace(v["wall"])
        return v["wall"] + v["ribs"] + xp.astype(v["order"][:, 0] + v["holes"][:, 2], v["wall"].dtype)

    bounds = {name: kind for name, kind in BOUNDS.items() if name != "metal"}
    where = {"backend": BACKENDS[backend.split()[0]], "jit": "jit" in backend or None}
    options = OPTIONS | {"method": gpude.Auto(local=False) if method == "auto" else method}
    for function, space in ((numeric, bounds), (many, BOUNDS)):
        found, expected = minimize(function, space, **options, **where), minimize(function, space, **options)
        np.testing.assert_allclose(found.history["fun"], expected.history["fun"], rtol=1e-9)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 12),
    st.integers(1, 12),
    st.integers(1, 12),
    st.sampled_from([*METHODS, "auto", "auto"]),
    st.booleans(),
)
@pytest.mark.slow
def test_functions_see_only_valid_points(length, a, b, method, single):
    n, k, weights = max(a, b), min(a, b), np.cos(np.arange(12))

    def checked(v):
        assert np.all(np.sort(v["p"], axis=1) == np.arange(length)) and set(v["c"]) <= {"a", "b", "c"}
        assert np.all(np.diff(v["s"], axis=1) > 0) and v["s"].min() >= 0 and v["s"].max() < n and v["s"].shape[1] == k
        return v["p"] @ weights[:length] + weights[v["s"]].sum(axis=1) + (v["c"] == "a")

    bounds = {"p": Permutation(length), "c": Choice(["a", "b", "c"]), "s": Subset(n, k)}
    minimize(
        checked, bounds, method=method, pop_size=16, max_evals=900, seed=a, dtype="float32" if single else "float64"
    )


@pytest.mark.parametrize(
    ("kind", "allowed"),
    [
        (Permutation(4), list(permutations(range(4)))),
        (Subset(6, 3), list(combinations(range(6), 3))),
        (Choice(["x", None, 7]), [(0,), (1,), (2,)]),
    ],
)
def test_first_samples_are_uniform(kind, allowed):
    drawn = gpude.Solver({"v": kind}, "de", pop_size=24_000, seed=0).ask()["v"]
    drawn = [[list(kind.values).index(v)] for v in drawn] if isinstance(kind, Choice) else drawn.tolist()
    counts = Counter(map(tuple, drawn))
    assert set(counts) == set(allowed) and stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_without_names_a_permutation_is_part_of_the_array():
    spy = Spy(lambda x: x[:, 1:] @ np.arange(5.0) + x[:, 0])
    result = minimize(spy, [(0, 1), Permutation(5)], seed=0, x0=[0.5, 0, 1, 2, 3, 4], max_evals=3000)
    assert (
        result.x.tolist() == [0, 4, 3, 2, 1, 0]
        and result.named is None
        and spy.points[0, 1:].tolist() == [0, 1, 2, 3, 4]
    )


def test_names_and_categories_stay_text():
    bounds = {"a\x1b[31m\nb": Choice(["=alu\x1b[2J", "steel"]), "n": Integer(1, 3)}
    result = minimize(lambda v: (v["a\x1b[31m\nb"] == "steel") + v["n"], bounds, runs=2, seed=0)
    assert "\x1b" not in str(result) and "a\\x1b[31m\\nb = '=alu\\x1b[2J'\n            n = 1\n" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["named"] == {"a\x1b[31m\nb": ["=alu\x1b[2J"] * 2, "n": [1, 1]}


@pytest.mark.parametrize(
    ("bounds", "x0", "text"),
    [
        ([Choice(["a", "b"])], None, "needs named bounds"),
        ({"metal": ["steel", "alu"]}, None, r"'metal'.*gpude.Choice"),
        ({"metal": Choice("steel")}, None, "takes a list"),
        ({"metal": Choice(["a", (1, 2)])}, None, "a category is"),
        ({"wall": (2, 1)}, None, "'wall'.*above high"),
        ({3: (0, 1)}, None, "must be text"),
        ({"s": Subset(3, 5)}, None, "larger number first"),
        ([(0, 1)], {"a": 1}, "only if bounds"),
        (BOUNDS, START | {"wal": 1}, "did you mean 'wall'"),
        (BOUNDS, {"wall": 1}, "lacks 'ribs'"),
        (BOUNDS, START | {"ribs": 7}, "'ribs', which is outside"),
        (BOUNDS, START | {"metal": 1}, "choose from"),
        (BOUNDS, START | {"order": [0, 1, 1, 2]}, "'order'.*not a permutation"),
        (BOUNDS, START | {"holes": [0, 1]}, "takes 3 number"),
        (BOUNDS, START | {"holes": [0, 1, 9]}, "distinct whole numbers"),
    ],
)
def test_mistakes_name_the_variable(bounds, x0, text):
    with pytest.raises((TypeError, ValueError), match=text):
        minimize(many, bounds, x0=x0)


@pytest.mark.parametrize(
    ("entry", "cure"),
    [
        ([(0, 1)] * 3, "a name stands for one variable"),
        ([16, 32, 64], r"gpude.Choice\(\[16, 32, 64\]\)"),
        (np.array([16, 32, 64]), "gpude.Choice"),
        ({0.1, 0.2}, "gpude.Choice"),
        ([None, 3, 5], "gpude.Choice"),
        (range(2, 9), r"gpude.Integer\(2, 8\)"),
        (4.5, "hold the variable at one value"),
    ],
)
def test_an_entry_that_is_no_pair_is_told_its_own_cure(entry, cure):
    with pytest.raises(ValueError, match=f"'size'.*{cure}"):
        gpude.Problem(len, {"size": entry})
