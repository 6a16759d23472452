"""`cssd compress` keeps all that it read, and stops cleanly."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import cssd_cvx as cssd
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
    run("compress a.png -o a.cssd --grey --force")
    assert open_measurements("a.cssd")[0].colour is None


@pytest.mark.parametrize(
    ("name", "kind"), [("a.png", "matched"), ("a.png", "hadamard"), ("a.csv", "dct")]
)
def test_the_server_finds_what_a_direct_decomposition_does(name, kind, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # it is slow
    random = np.random.RandomState(0)
    pixels = random.normal(np.linspace(80, 160, 48)[:, None], 1, (40, 48, 4))
    pixels[10:16, 20:26, :2] += 40, -20  # a stain that hardly changes the grey
    pixels[..., 3] = 255
    pixels[25:35, :12] = 0  # transparent, and so missing
    Image.fromarray(pixels.astype(np.uint8)).save("a.png")
    x = np.arange(1.0, 301) ** 1.5
    height = random.normal(np.sin(x / 4000), 0.01) + (abs(x - 1000) < 50)
    height[200:220] = np.nan
    np.savetxt("a.csv", np.c_[x, height], delimiter=",", header="x,height", comments="")

    run(f"compress {name} --kind {kind} --ratio 0.3 --bits 64 -o a.cssd")
    run("decompose a.cssd --out sent")
    run(f"decompose {name} --kind {kind} --ratio 0.3 --out direct")
    sent, direct = (json.loads(Path(f, "report.json").read_bytes()) for f in ("sent", "direct"))
    assert len(sent["regions"]) == len(direct["regions"]) == 1
    assert sent["regions"][0].get("x") == pytest.approx(direct["regions"][0].get("x"))
    for part in ("smooth.npy", "anomaly.npy"):
        np.testing.assert_allclose(np.load(f"sent/{part}"), np.load(f"direct/{part}"), atol=1e-6)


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


@pytest.mark.parametrize("kind", ["dct", "hadamard"])
def test_a_long_signal(kind):
    np.save("a.npy", values := np.linspace(0, 1, 200_000))
    report = json.loads(run(f"compress a.npy -o a.cssd --kind {kind} --bits 64 --seed 3 --json"))
    assert (report["kind"], report["measurement_shape"]) == (kind, [16_000])
    expected = cssd.sensing_operator(16_000, 200_000, kind, 3) @ values
    np.testing.assert_array_equal(open_measurements("a.cssd")[0].y, expected)
