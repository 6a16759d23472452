"""`cssd decompose`, `cssd compress` and `cssd demo`, run as a user runs them."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from cssd_cvx.cli import app
from cssd_cvx.detection import decompose
from cssd_cvx.io import MeasurementWriter, open_measurements

FILES = {"smooth.npy", "anomaly.npy", "labels.npy", "regions.csv", "report.json", "overview.png"}
SPOT, PIT = (12, 32), (32, 12)


def cssd(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run(line, status=0):
    return cssd(*line.split(), status=status)


def report_of(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout)


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def picture(seed=0, height=1.0):
    rows, columns = np.ogrid[:48, :56]
    values = 1 + rows / 48 + (columns / 56) ** 2 + 0.01 * np.random.RandomState(seed).randn(48, 56)
    for (row, column), peak in ((SPOT, 0.6), (PIT, -0.3)):
        values += height * peak * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / 10)
    return values


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("image.npy", picture())
    np.save("stack.npy", [picture(seed, height=seed >= 3) for seed in range(6)])


@pytest.fixture
def no_pictures(monkeypatch):
    """Rendering takes most of a small run's time, and other tests cover it."""
    monkeypatch.setattr("cssd_cvx.io.results.png_bytes", lambda figure: b"")


def test_the_files_hold_what_the_library_finds():
    printed = run("decompose image.npy --ratio 0.4 --seed 3 --out r").stdout
    assert "certified optimal" in printed
    assert set(contents("r")) == FILES
    found = decompose(picture(), 0.4, seed=3)
    for name in ("smooth", "anomaly", "labels"):
        assert np.array_equal(np.load(f"r/{name}.npy"), getattr(found, name))
    assert (found.labels[SPOT], found.labels[PIT]) == (1, 2)
    first = table("r/regions.csv")[0]
    assert (int(first["row"]), int(first["column"])) == pytest.approx(SPOT, abs=2)
    assert int(first["column_start"]) < SPOT[1] < int(first["column_stop"])
    with Image.open("r/overview.png") as image:
        assert image.width > 1000


@pytest.mark.usefixtures("no_pictures")
class TestOneSignal:
    def test_options_reach_the_detector(self):
        options = "--knots 3,5 --spacing 3 --polarity dark --false-alarm 0.001 --solver fista"
        report = report_of(f"decompose image.npy --ratio 0.4 --lam 0.1 {options}")
        assert report == json.loads(Path("out/image/report.json").read_text())
        asked = {"knots": [3, 5], "spacing": [3, 3], "false_alarm": 0.001, "solver": "fista"}
        assert report["choices"] | asked | {"lam": 0.1} == report["choices"]
        labels = np.load("out/image/labels.npy")
        assert (labels[SPOT], labels[PIT]) == (0, 1)

    def test_nothing_is_overwritten_unasked(self):
        Path("r").mkdir()
        Path("r/regions.csv").write_text("mine")
        assert "--force" in run("decompose image.npy -o r", 2).stderr
        assert contents("r") == {"regions.csv": b"mine"}
        run("decompose image.npy --ratio 0.4 -o r --force")
        assert "the input itself" in run("decompose r/smooth.npy -o r --force", 2).stderr
        assert "the input itself" in run("compress image.npy -o image.npy --force", 2).stderr

    def test_a_failed_write_leaves_the_old_results(self, monkeypatch):
        run("decompose image.npy --ratio 0.4 -o r")
        before = contents("r")

        def full(*_):
            raise OSError(28, "No space left on device")

        monkeypatch.setattr(np, "save", full)
        assert "No space" in run("decompose image.npy --ratio 0.5 -o r --force", 2).stderr
        assert contents("r") == before

    def test_a_measurement_file_gives_the_direct_answer(self):
        sent = report_of("compress image.npy --ratio 0.4 --seed 2 -o m.cssd")
        assert (sent["file_bytes"], sent["raw_bytes"]) == (
            Path("m.cssd").stat().st_size,
            48 * 56 * 8,
        )
        run("decompose m.cssd -o server")
        run("decompose image.npy --ratio 0.4 --seed 2 -o direct")
        for name in ("smooth.npy", "anomaly.npy", "labels.npy"):
            np.testing.assert_allclose(
                np.load(f"server/{name}"), np.load(f"direct/{name}"), atol=1e-6
            )
        assert "already measured" in run("decompose m.cssd --seed 0", 2).stderr

    def test_quantisation_error_goes_into_epsilon(self):
        error = report_of("compress image.npy --ratio 0.4 --bits 8 -o m.cssd")["quantisation_error"]
        assert error > 0.005
        residual = report_of("decompose m.cssd --epsilon 0.6")["certificate"]["residual"]
        assert residual == pytest.approx(0.6 + error)

    def test_missing_pixels_are_never_flagged(self):
        values = picture()
        values[11:14, 31:34] = np.nan
        np.save("gaps.npy", values)
        assert "missing" in run("compress gaps.npy --ratio 0.4 -o m.cssd").stderr
        for source in ("gaps.npy --ratio 0.4", "m.cssd"):
            assert report_of(f"decompose {source} -o r --force")["input"]["missing"] == 9
            labels = np.load("r/labels.npy")
            assert labels[8:17, 28:37].any()
            assert not labels[np.isnan(values)].any()

    def test_a_stack_can_be_one_tensor(self):
        report = report_of("decompose stack.npy --tensor --ratio 0.6 -o r")
        assert report["signal_shape"] == [6, 48, 56]
        assert np.load("r/labels.npy")[4][SPOT] == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("decompose absent.png", "no such file"),
        ("decompose image.npy --ratio 8", "at most 1"),
        ("decompose image.npy --ratio nan", "ratio"),
        ("decompose image.npy --seed -1", "seed"),
        ("decompose image.npy --knots 40", "no anomaly could show"),
        ("decompose image.npy --knots many", "whole numbers"),
        ("decompose image.npy --knots 3,4,5", "each axis"),
        ("decompose image.npy --epsilon 1 --lam 1", "not both"),
        ("decompose image.npy --false-alarm 5", "between 0 and 1"),
        ("decompose image.npy --solver simplex", "--solver"),
        ("decompose image.npy --reference 3", "for sequences"),
        ("decompose image.npy --out stack.npy", "not a folder"),
        ("decompose stack.npy --rolling", "needs reference"),
        ("decompose stack.npy --jobs 0", "jobs"),
        ("decompose . --out .", "the input itself"),
        ("compress image.npy -o m.cssd --bits 12", "bits"),
        ("compress image.npy -o stack.npy", "already exists"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(line, cause):
    assert cause in report_of(line, 2)["error"]
    assert set(contents(".")) == {"image.npy", "stack.npy"}


def test_a_sequence_gets_arrays_tables_and_pictures():
    result = run("decompose stack.npy --ratio 0.4 -o r")
    assert result.stderr == ""  # no progress bar off a terminal
    assert set(contents("r")) == FILES | {"frames.csv", "frames.jsonl", "scores.png"}
    labels = np.load("r/labels.npy")
    assert labels[:, SPOT[0], SPOT[1]].tolist() == [0, 0, 0, 1, 1, 1]
    scores = [float(row["score"]) for row in table("r/frames.csv")]
    assert min(scores[3:]) > 3 * max(scores[:3])
    assert len(table("r/regions.csv")) == labels.max(axis=(1, 2)).sum()


@pytest.mark.usefixtures("no_pictures")
class TestSequences:
    LINE = "decompose stack.npy --ratio 0.4 --reference 2 --rolling"

    @pytest.fixture
    def whole(self):
        run(f"{self.LINE} -o whole")
        return contents("whole")

    def test_bad_frames_are_reported_and_the_rest_go_on(self):
        Path("frames").mkdir()
        for index in range(4):
            np.save(f"frames/={index}.npy", picture(index)[: 20 if index == 2 else None])
        Path("frames/=0.npy").write_bytes(b"\x93NUMPY")
        assert "=2.npy" in run("compress frames --ratio 0.4 -o m.cssd").stderr
        for source in ("frames --ratio 0.4", "m.cssd"):
            assert "=0.npy" in run(f"decompose {source} -o r --force").stderr
            rows = table("r/frames.csv")
            assert [row["status"] for row in rows] == ["failed", "done", "failed", "done"]
            assert rows[1]["name"] == "'=1.npy"
            assert np.isnan(np.load("r/smooth.npy")[:, 0, 0]).tolist() == [True, False, True, False]

    def test_an_interrupted_run_keeps_its_frames_and_resumes(self, whole, monkeypatch):
        from cssd_cvx.io._sequence_results import _Stack

        append = _Stack.append

        def interrupted(stack, frame):
            append(stack, frame)
            if stack._count == 5:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(_Stack, "append", interrupted)
            assert not report_of(f"{self.LINE} -o r", 130)["complete"]
        np.testing.assert_array_equal(np.load("r/smooth.npy"), np.load("whole/smooth.npy")[:4])
        assert len(table("r/frames.csv")) == 4
        assert "--resume" in run(f"{self.LINE} -o r", 2).stderr
        assert "seed was 0" in run(f"{self.LINE} -o r --resume --seed 1", 2).stderr
        run(f"{self.LINE} -o r --resume")
        assert contents("r") == whole

    @pytest.mark.parametrize("name", ["frames.jsonl", "anomaly.npy"])
    def test_resuming_repairs_a_file_that_a_crash_cut_short(self, whole, name):
        shutil.copytree("whole", "r")
        Path("r", name).write_bytes(whole[name][: len(whole[name]) * 2 // 3])
        run(f"{self.LINE} -o r --resume")
        assert contents("r") == whole

    def test_other_frames_cannot_resume_a_run(self, whole):
        np.save("stack.npy", np.load("stack.npy")[::-1])
        assert "other frames" in run(f"{self.LINE} -o whole --resume", 2).stderr
        assert contents("whole") == whole

    def test_a_run_in_which_every_frame_fails_keeps_the_old_results(self, whole):
        error = run(f"{self.LINE} -o whole --force --spacing 8 --epsilon 0", 2).stderr
        assert "no frame could be decomposed" in error
        assert contents("whole") == whole

    def test_workers_do_not_change_a_byte(self, whole):
        run(f"{self.LINE} -o r --jobs 2")
        assert contents("r") == whole

    def test_a_dask_cluster_does_not_change_a_byte(self, whole):
        with pytest.importorskip("distributed").LocalCluster(
            n_workers=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster:
            run(f"{self.LINE} -o r --scheduler {cluster.scheduler_address}")
        assert contents("r") == whole

    def test_arrays_that_cannot_fit_are_refused_and_can_be_left_out(self, monkeypatch):
        usage = shutil.disk_usage(".")._replace(free=1000)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
        assert "--no-arrays" in run(f"{self.LINE} -o r", 2).stderr
        run(f"{self.LINE} -o r --no-arrays")
        assert not list(Path("r").glob("*.npy"))

    def test_an_interrupted_compress_keeps_its_frames(self, monkeypatch):
        add = MeasurementWriter.add

        def interrupted(writer, signal, *, name):
            if name == "frame 2":
                raise KeyboardInterrupt
            return add(writer, signal, name=name)

        monkeypatch.setattr(MeasurementWriter, "add", interrupted)
        run("compress stack.npy -o m.cssd", 130)
        assert open_measurements("m.cssd").names == ("frame 0", "frame 1")


@pytest.mark.usefixtures("no_pictures")
def test_the_demo_replaces_only_a_demo():
    assert "11 of 11 defects" in run("demo").stdout
    report = report_of("demo")
    assert report["truth"]["anomaly_error"] < 0.1
    assert report["solvers"]["difference"] < 1e-8
    Path("out/demo/report.json").write_text("{}")
    assert "--force" in run("demo", 2).stderr


def test_help_loads_no_heavy_library():
    code = "import sys, cssd_cvx.cli; print({'numpy', 'matplotlib', 'cvxpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.usefixtures("no_pictures")
def test_the_five_particles_are_found(sample_data):
    cssd("decompose", sample_data / "particles" / "bf_0000.png", "--ratio", 0.08, "--out", "r")
    labels = np.load("r/labels.npy")
    assert all(labels[at] for at in [(24, 253), (113, 398), (128, 295), (290, 77), (363, 279)])
    assert (labels > 0).mean() < 0.02
