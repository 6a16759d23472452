import csv
import os

import numpy as np
import pytest

from cssd_cvx import InputError
from cssd_cvx.io import atomic_write, write_csv


def write(path, during=lambda: None, **options):
    with atomic_write(path, **options) as file:
        file.write(b"new")
        during()


def fail(error):
    raise error


def test_overwriting(tmp_path):
    (path := tmp_path / "a").write_text("old")
    path.chmod(0o640)
    mode = path.stat().st_mode
    with pytest.raises(InputError, match="already exists"):
        write(path)
    with pytest.raises(KeyboardInterrupt):
        write(path, lambda: fail(KeyboardInterrupt), overwrite=True)
    assert path.read_text() == "old"
    write(path, overwrite=True)
    assert (path.read_text(), path.stat().st_mode) == ("new", mode)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", lambda *_: fail(PermissionError))
    path = tmp_path / "a"
    with pytest.raises(InputError, match="already exists"):
        write(path, lambda: path.write_text("theirs"))
    assert path.read_text() == "theirs"
    write(tmp_path / "new" / "b")
    assert (tmp_path / "new" / "b").stat().st_mode == path.stat().st_mode


def test_unwritable_places(tmp_path):
    (tmp_path / "a").touch()
    for path in (tmp_path, tmp_path / "a" / "b"):
        with pytest.raises(InputError, match="cannot write"):
            write(path, overwrite=True)


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    row = ["=1+1", " @a", "-b", "c;+d", 'é,"f"\ng', "a-b", np.float64(-0.1), -3]
    write_csv(tmp_path / "a.csv", ["+h"], [row])
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'+h"],
            ["'=1+1", "' @a", "'-b", "c;'+d", 'é,"f"\ng', "a-b", "-0.1", "-3"],
        ]
