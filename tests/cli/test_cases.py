import json

import pytest
from typer.testing import CliRunner

from cssd_cvx.cli import app
from cssd_cvx.testing import cases, load_case


def run(*arguments):
    return CliRunner().invoke(app, ["cases", *map(str, arguments)])


def test_it_lists_the_bank():
    result = run()
    assert result.exit_code == 0
    assert all(case.name in result.stdout for case in cases())


def test_it_exports_a_selection_in_both_formats(tmp_path):
    result = run("--out", tmp_path / "new", "--tag", "4d", "--form", "lam", "--json")
    rows = json.loads(result.stdout)["cases"]
    assert [row["name"] for row in rows] == ["splines-4d-lam", "constructed-4d-lam"]
    files = sorted(file for row in rows for file in row["files"])
    assert files == sorted(map(str, (tmp_path / "new").iterdir()))
    assert [load_case(file).y.ndim for file in files] == [4] * 4


def test_it_writes_nothing_if_any_file_is_in_the_way(tmp_path):
    mine = tmp_path / "small-lam.mat"
    mine.write_text("mine")
    arguments = (
        "--out",
        tmp_path,
        "--format",
        "mat",
        "--name",
        "small-epsilon",
        "--name",
        "small-lam",
    )
    result = run(*arguments)
    assert (result.exit_code, mine.read_text()) == (2, "mine")
    assert list(tmp_path.iterdir()) == [mine]
    assert run(*arguments, "--force").exit_code == 0
    assert load_case(mine).lam == 0.035482


@pytest.mark.parametrize(
    ("arguments", "message"), [(["--tag", "5d"], "workload"), (["--max-size", 1], "no case")]
)
def test_a_bad_selection(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
