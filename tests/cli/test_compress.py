"""`cssd compress` keeps all that it read, and stops cleanly."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from cssd_cvx.cli import app
from cssd_cvx.io import MeasurementWriter, open_measurements


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stdout


def test_a_table_keeps_its_positions_and_says_what_was_read():
    x = np.arange(1.0, 201) ** 1.5
    np.savetxt("a.csv", np.c_[x, np.sin(x / 900)], delimiter=",", header="x,height", comments="")
    assert "height" in run("compress a.csv -o a.cssd --ratio 0.3")
    np.testing.assert_array_equal(open_measurements("a.cssd")[0].positions[0], x)
    report = json.loads(run("compress a.csv -o a.cssd --force --json"))
    assert report["read"][0]["shape"] == [200]


def test_colour_is_kept():
    pixels = np.random.RandomState(0).randint(0, 256, (20, 30, 3)).astype(np.uint8)
    Image.fromarray(pixels).save("a.png")
    assert "colour" in run("compress a.png -o a.cssd --ratio 1 --bits 8")
    np.testing.assert_array_equal(open_measurements("a.cssd")[0].colour, pixels)


@pytest.mark.parametrize(("finished", "left"), [(0, []), (2, ["a.cssd"])])
def test_sigterm_keeps_the_finished_frames_and_nothing_else(monkeypatch, finished, left):
    np.save("stack.npy", np.random.RandomState(0).rand(5, 20, 30))
    add = MeasurementWriter.add

    def add_until_stopped(writer, frame, name):
        if name == f"frame {finished}":
            signal.raise_signal(signal.SIGTERM)
        return add(writer, frame, name=name)

    monkeypatch.setattr(MeasurementWriter, "add", add_until_stopped)
    run("compress stack.npy -o a.cssd", 130)
    assert sorted(path.name for path in Path().iterdir()) == [*left, "stack.npy"]
    assert [len(open_measurements(name)) for name in left] == [finished] * len(left)
