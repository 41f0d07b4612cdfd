"""The forms of `data`, on every route."""

import hashlib
import re
from collections import OrderedDict, defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from gpude import minimize
from gpude._solve.evaluation.data import digest, host_data
from helpers import BACKENDS, assert_same

Y = np.random.default_rng(0).random((4, 6))
SCALE = np.array([1, 2, 3, 4], np.int32)
FIT = {"method": "de", "pop_size": 10, "max_evals": 300, "seed": 0}


class Pair(NamedTuple):
    y: np.ndarray
    scale: np.ndarray


def misfit(p, y):
    return ((p[..., :1] - y) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    ("options", "path"),
    [
        pytest.param({}, "jit is off", id="batch"),
        pytest.param({"vectorized": False}, "jit is off", id="point"),
        pytest.param({"on_error": "skip"}, "jit is off", id="skip"),
        pytest.param({"executor": None}, "jit is off", id="threads"),
        pytest.param({"jit": True}, "recorded, as", id="recorded"),
        pytest.param({"jit": True, "vectorized": False}, "recorded, as", id="recorded point"),
        pytest.param({"workers": 1}, "jit is off", id="workers", marks=pytest.mark.slow),
        pytest.param({"backend": "torch"}, "jit is off", id="torch", marks=pytest.mark.slow),
        pytest.param({"backend": "jax"}, "traced", id="jax", marks=pytest.mark.slow),
        pytest.param({"backend": "cupy"}, "jit is off", id="cupy"),
        pytest.param({"backend": "cupy", "jit": True}, "recorded, as", id="cupy recorded"),
    ],
)
def test_functions_get_the_same_containers(options, path):
    class Record(NamedTuple):  # here, so that it travels to a worker, which cannot import this file
        y: np.ndarray
        more: dict

    def nested_misfit(p, record):
        assert type(record) is Record and list(record.more) == ["scale", "absent", 0] and record.more["absent"] is None
        return (p[..., 0] - record.y[..., 0]) ** 2 + (p[..., 1] - record.more[0] / record.more["scale"]) ** 2

    if options.get("backend") == "torch":
        options = {"backend": pytest.importorskip("torch")}
    data = Record(Y, {"scale": SCALE, "absent": None, 0: Y[:, 1]})
    with ThreadPoolExecutor(2) as threads:
        options = {"executor": threads} if "executor" in options else options
        result = minimize(nested_misfit, [(0, 1)] * 2, data=data, **FIT | {"pop_size": 24, "max_evals": 720}, **options)
    np.testing.assert_allclose(result.x, np.c_[Y[:, 0], Y[:, 1] / SCALE], atol=0.02)
    assert path in result.jit


class Attributes(dict):
    __getattr__ = dict.__getitem__


@pytest.mark.parametrize(
    ("make", "kind"),
    [(dict, dict), (OrderedDict, OrderedDict), (Attributes, Attributes), (lambda d: defaultdict(list, d), dict)],
)
def test_a_mapping_keeps_its_class_types_and_masks(make, kind):
    masked = np.ma.array(Y, mask=Y > 0.8)

    def objective(p, data):
        assert type(data) is kind and data["scale"].dtype == np.int32 and data["label"].dtype.kind == "U"
        return misfit(p, data["y"])

    result = minimize(objective, [(0, 1)], data=make({"y": masked, "scale": SCALE, "label": list("abcd")}), **FIT)
    np.testing.assert_allclose(result.x[:, 0], masked.mean(axis=1), atol=1e-3)


def test_lists_inner_tuples_frames_and_files_hold_arrays(tmp_path):
    frame, expected = pytest.importorskip("pandas").DataFrame(Y), minimize(misfit, [(0, 1)], data=Y, **FIT)
    for data in (list(Y), Y.tolist(), frame):
        assert_same(minimize(misfit, [(0, 1)], data=data, **FIT), expected)
    assert_same(minimize(lambda p, d: misfit(p, d[0]), [(0, 1)], data=(tuple(Y),), **FIT), expected)
    np.savez(tmp_path / "records.npz", y=Y)
    with np.load(tmp_path / "records.npz") as file:
        assert_same(minimize(lambda p, d: misfit(p, d["y"]), [(0, 1)], data=file, **FIT), expected)


@pytest.mark.slow
def test_tensors_are_taken_with_gradients_in_lists_and_in_half_precision():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(Y, requires_grad=True)
    found = host_data({"whole": tensor, "listed": list(tensor), "half": tensor.bfloat16()})
    assert np.array_equal(found["whole"], Y) and np.array_equal(found["listed"], Y)
    assert found["half"].dtype == np.float32 and np.allclose(found["half"], Y, rtol=2**-8)


RAGGED = [Y[0, :3], Y[1], Y[2, :5]]


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (RAGGED, "entries of data have different shapes.*pad them"),
        ({"y": RAGGED}, r"entries of data\['y'\] have different shapes.*pad them"),
        (list(map(np.ma.array, RAGGED)), "pad them"),
        (tuple(RAGGED), "pad them"),
        ({"y": Y, "rate": 0.5}, r"'rate': \(\).*share in args"),
        ({}, "one leading entry"),
    ],
)
def test_data_without_an_equal_record_for_each_run_is_refused(data, text):
    with pytest.raises(ValueError, match=text):
        minimize(misfit, [(0, 1)], data=data)


@pytest.mark.parametrize("backend", ["strict", "cupy"])
def test_text_is_refused_where_arrays_cannot_hold_it(backend):
    with pytest.raises(TypeError, match="data holds text"):
        minimize(misfit, [(0, 1)], data={"y": Y, "label": list("abcd")}, backend=BACKENDS[backend])


def test_the_digest_of_arrays_is_as_checkpoints_hold_it():
    large = np.arange(300_000.0).reshape(3, -1).T
    expected = hashlib.sha256(b"<f8(100000, 3)" + large.tobytes() + b"<i4(4,)" + SCALE.tobytes()).hexdigest()
    assert digest((np.ma.array(large, mask=large > 9), SCALE)) == digest(Pair(large, SCALE)) == expected


def test_a_checkpoint_knows_a_mappings_keys_but_not_their_order(tmp_path):
    def solve(data):
        return minimize(lambda p, d: misfit(p, d["y"]), [(0, 1)], data=data, checkpoint=tmp_path / "fit", **FIT)

    assert_same(solve({"y": Y, "w": 2 * Y}), solve({"w": 2 * Y, "y": Y}))
    for other in ({"y": Y, "v": 2 * Y}, {"w": Y, "y": 2 * Y}):
        with pytest.raises(ValueError, match="data"):
            solve(other)


def test_data_on_disk_do_not_count_as_memory(tmp_path, monkeypatch):
    records = np.memmap(tmp_path / "records", float, "w+", shape=(4000, 2000))
    monkeypatch.setattr("gpude_backends.base.host_memory", lambda: records.nbytes)
    options = {"method": "de", "pop_size": 4, "max_evals": 4, "seed": 0}
    assert len(minimize(lambda x, d: x[:, 0] + d[:, 0], [(0, 1)], data=records, **options).fun) == 4000
    with pytest.raises(MemoryError, match="fewer instances of data at a time"):
        minimize(lambda x, d: x[:, 0] + d[:, 0], [(0, 1)], data=np.zeros(records.shape), **options)


@pytest.mark.parametrize(
    ("extra", "words"), [(np.zeros((2, 0)), "^recorded"), (np.zeros(2, np.uint8), "data holds an array of uint8")]
)
def test_odd_arrays_among_recorded_data(extra, words):
    data, options = (np.ones(2), extra), FIT | {"jit": True}
    assert re.search(words, minimize(lambda x, d: x[:, 0] * d[0], [(0, 1)], data=data, **options).jit)
