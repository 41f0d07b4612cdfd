import csv
import json
import shutil

import numpy as np
import pytest
from scipy import stats

import gpude
from gpude._studies.statistics import compare
from helpers import BOX, ROOT, sphere

OPTIONS = {"runs": 6, "seed": 0, "max_evals": 1500}


@pytest.fixture(scope="module")
def study():
    return gpude.study(["g06", "g08", "g05"], ["de", gpude.DE(F=0.8), "atmde"], **OPTIONS)


def test_the_summary_is_of_the_plain_runs(study):
    problem, rows = gpude.problems.get("g08"), {(row["problem"], row["method"]): row for row in study.summary()}
    result = gpude.minimize(problem, method="atmde", **OPTIONS)
    hits = gpude.minimize(problem, method="atmde", target=problem.best_f + 1e-4, **OPTIONS)
    won, f = hits.status == "target", result.fun
    assert 0 < won.mean() < 1
    expected = [f.min(), np.median(f), f.mean(), f.max(), f.std(ddof=1), 1, won.mean(), hits.nfev[won].mean()]
    assert list(rows["g08", "atmde"].values())[2:] == pytest.approx(expected)
    assert list(rows["g05", "de(F=0.8)"].values())[2:] == [None] * 5 + [0, 0, None]


def test_rank_tests_match_scipy():
    values = np.random.default_rng(0).uniform(1, 2, (8, 3, 11)) + np.array([0, 0.5, 0.05])[:, None]
    found = compare({(f"p{p}", f"m{m}"): (values[p, m], np.zeros(11)) for p in range(8) for m in range(3)})
    medians = np.median(values, axis=2)
    assert found["mann_whitney"][0]["p"] == pytest.approx(stats.mannwhitneyu(*values[0, :2]).pvalue)
    assert found["wilcoxon"][0]["better"] == "m0" and found["wilcoxon"][2]["better"] == "m2"
    a, _, c = medians.T
    assert found["wilcoxon"][1]["p"] == pytest.approx(stats.wilcoxon((a - c) / (a + c)).pvalue)
    chi2, p = stats.friedmanchisquare(*medians.T)
    f = 7 * chi2 / (8 * 2 - chi2)
    assert list(found["friedman"].values())[1:] == pytest.approx([chi2, p, f, stats.f.sf(f, 2, 14)])
    for key, figures in (("friedman_mean", values.mean(axis=2)), ("friedman_best", values.min(axis=2))):
        assert found[key]["p"] == pytest.approx(stats.friedmanchisquare(*figures.T).pvalue)
        assert list(found[key]["mean_ranks"].values()) == pytest.approx(stats.rankdata(figures, axis=1).mean(axis=0))


def test_a_mean_ranks_by_its_infeasible_runs_first():
    runs = {"sure": ([5.0, 5], [0.0, 0]), "lucky": ([1.0, 0], [0.0, 3]), "lost": ([0.0, 0], [1.0, np.inf])}
    found = compare({(p, m): tuple(map(np.array, outcome)) for p in "pq" for m, outcome in runs.items()})
    assert found["friedman_mean"]["mean_ranks"] == {"sure": 1, "lucky": 2, "lost": 3}
    assert found["friedman_best"]["mean_ranks"] == {"sure": 2, "lucky": 1, "lost": 3}


def test_infeasible_runs_rank_last_and_rounding_is_a_tie():
    ones, zeros = np.ones(8), np.zeros(8)
    found = compare({("p", "a"): (ones, zeros), ("p", "b"): (zeros, ones), ("p", "c"): (ones + 1e-14, zeros)})
    assert [test["better"] for test in found["mann_whitney"]] == ["a", None, "c"]


def test_an_interrupted_study_keeps_its_cells(study, tmp_path):
    def interrupt(so_far):
        if len(so_far.summary()) == 4:
            raise KeyboardInterrupt

    arguments, path, later = (["g06", "g08", "g05"], ["de", gpude.DE(F=0.8), "atmde"]), tmp_path / "study.json", []
    with pytest.raises(KeyboardInterrupt) as caught:
        gpude.study(*arguments, checkpoint=path, callback=interrupt, **OPTIONS)
    assert caught.value.result.summary() == gpude.Study.load(path).summary() == study.summary()[:4]
    resumed = gpude.study(*arguments, checkpoint=path, callback=later.append, **OPTIONS | {"seed": None})
    assert resumed.summary() == study.summary() and resumed.compare() == study.compare() and len(later) == 5
    gpude.study("g24", "de", checkpoint=path, **OPTIONS)
    assert len(gpude.Study.load(path).summary()) == 10


def test_other_files_are_refused_and_kept(study, tmp_path):
    study.to_json(path := tmp_path / "study.json")
    before = path.read_bytes()
    for methods, options in (("de", OPTIONS | {"runs": 7}), ({"de": gpude.DE(CR=0.1)}, OPTIONS)):
        with pytest.raises(ValueError, match="with other"):
            gpude.study("g06", methods, checkpoint=path, **options)
    assert path.read_bytes() == before
    for text in (before[:-9], b"[1]", b'{"format": "gpude study", "version": 9}'):
        path.write_bytes(text)
        with pytest.raises(ValueError, match=r"damaged|newer"):
            gpude.study("g06", "de", checkpoint=path, **OPTIONS)
        assert path.read_bytes() == text


def test_a_file_of_version_1_opens_whole(tmp_path):
    """The sample was written by the first release. Never write it again."""
    shutil.copy(ROOT / "tests" / "samples" / "study-1.json", path := tmp_path / "study.json")
    stored = json.loads(path.read_text())
    assert gpude.Study.load(path).to_dict() == stored | {"version": 2}
    resumed = gpude.study(["g06", "g05"], ["de", "mde"], 3, max_evals=400, checkpoint=path, callback=pytest.fail)
    assert resumed.summary() == stored["summary"]


def test_users_text_stays_text(tmp_path):
    labels = ["=1+1", "[bold]x[/bold]", 'a,"b"\n\x1b[31m', r"$\oops$", "Träger"]
    study = gpude.study({label: gpude.Problem(sphere, BOX) for label in labels}, {"@mine": "de"}, 2, max_evals=50)
    study.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["problem"] for row in rows] == ["'=1+1", *labels[1:]] and rows[0]["method"] == "'@mine"
    assert "[bold]x[/bold]" in str(study) and "\x1b" not in str(study) and len(str(study).splitlines()) == 6
    assert study.plot(tmp_path / "study.png").axes[3].get_title() == labels[3]


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (b'{"format": "gpude st', "breaks off"),
        (b"\xff\xfe\xfd", "not text"),
        (b'{"format": "gpude study", "version": 1}', "lacks the entry 'settings'"),
        (b"[1]", "wrong kind"),
    ],
)
def test_a_damaged_file_gets_a_sentence(content, text, tmp_path):
    (tmp_path / "s.json").write_bytes(content)
    with pytest.raises(ValueError, match=text) as caught:
        gpude.Study.load(tmp_path / "s.json")
    assert "Error(" not in str(caught.value)


def test_an_exception_keeps_the_finished_cells():
    with pytest.raises(ZeroDivisionError) as caught:
        gpude.study(["g06", gpude.Problem(lambda x: 1 // 0, BOX)], "de", 2, max_evals=100)
    assert [row["problem"] for row in caught.value.result.summary()] == ["g06"]


def test_a_file_of_version_2_opens_whole():
    file = ROOT / "tests" / "samples" / "study-2.json"
    study = gpude.Study.load(file)
    assert study.to_dict()["cells"] == json.loads(file.read_text())["cells"] and "failed points" in str(study)
    assert study.summary()[0]["best"] > study.summary()[0]["worst"]
