import json
from pathlib import Path

import pytest
from PIL import Image
from typer.testing import CliRunner

from cssd_cvx.cli import app
from cssd_cvx.experiments import STUDIES, signals


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, ["reproduce", *arguments])


def test_it_writes_what_it_reports_and_prints_the_same_again(run, monkeypatch):
    arguments = ("signals", "--quick", "--solver", "fast", "--repetitions", "2")
    report = json.loads(run(*arguments, "--json").stdout)
    (study,) = report["studies"]
    assert report["complete"]
    written = {Path(file).name: Path(file) for file in study["files"]}
    assert set(written) == {"table.csv", "claims.csv", *(f"figure-{k}.png" for k in (2, 3, 4))}
    assert written["table.csv"].parent == Path("out/paper-quick/signals")
    with Image.open(written["figure-3.png"]) as picture:
        assert picture.width > 600

    monkeypatch.setattr(signals, "_error_figures", lambda *_: {})  # drawing is most of the time
    again = run(*arguments)
    assert again.exit_code == 0
    assert all(claim["measured"] in again.stdout for claim in study["claims"])


def test_a_stopped_run_says_how_to_go_on(run):
    result = run("--time-limit", "0")
    assert result.exit_code == 0
    assert result.stdout.count("(0 of 100 repetitions)") == len(STUDIES)
    assert "run the command again" in result.stdout


def test_the_help_names_every_study(run):
    text = run("--help").stdout
    assert all(name in text for name in STUDIES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["figure3"], "one of signals"),
        (["--repetitions", "0"], "repetitions"),
        (["--solver", "best"], "solver"),
        (["--jobs", "0"], "jobs"),
        (["--ratio", "0.5"], "together"),
        (["--frames", "missing", "--ratio", "0.5"], "missing"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(run, arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not Path("out").exists()
