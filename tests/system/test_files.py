"""Replacing a file that another program has open, as Windows refuses to."""

import os
from contextlib import nullcontext

import pytest

from gpude._system import files


@pytest.mark.parametrize(
    ("winerror", "refusals", "tries", "content"),
    [(5, 2, 3, b"new"), (32, 5, 6, b"new"), (32, 99, 6, b"old"), (None, 1, 1, b"old")],
)
def test_a_file_in_use_is_tried_again_for_a_while(tmp_path, monkeypatch, winerror, refusals, tries, content):
    path, calls, replace = tmp_path / "run", [], os.replace
    path.write_bytes(b"old")

    def refusing(*paths):
        calls.append(paths)
        if len(calls) <= refusals:
            raise type("Refusal", (PermissionError,), {"winerror": winerror})
        replace(*paths)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files, "sleep", lambda seconds: None)
    with pytest.raises(PermissionError) if content == b"old" else nullcontext(), files.replaced(path) as file:
        file.write(b"new")
    assert (len(calls), path.read_bytes(), list(tmp_path.iterdir())) == (tries, content, [path])
