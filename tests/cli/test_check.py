"""`cssd check`, run as a user runs it."""

import json

import numpy as np
import pytest
from scipy import io, sparse
from typer.testing import CliRunner

import theory
from cssd_cvx import bspline_basis, sensing_matrix
from cssd_cvx.cli import app


def check(line, status):
    result = CliRunner().invoke(app, ["check", *line.split()], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_papers_example_from_sizes():
    output = check("--n 1000 --p 100 --knots 3 --anomaly-knots 500 --s 4 --effort 0", 1).stdout
    assert "n = 1000, p = 100, r = 5, q = 500, s = 4" in output
    assert "4.551 (exact)" in output
    assert output.endswith("Fails: measurements, c_positive, error_bound\n")


def test_files_of_any_format_give_the_librarys_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A, B, Ba = sensing_matrix(20, 40), bspline_basis(40, 2, 1), bspline_basis(40, 20, 1)
    theta_a = np.eye(20)[7]
    np.save("A.npy", A)
    np.savetxt("B.csv", B, delimiter=",")
    io.savemat("model.mat", {"Ba": sparse.csc_array(Ba), "x": theta_a})
    line = "--A A.npy --B B.csv --Ba model.mat:Ba --theta-a model.mat:x --json"
    report = json.loads(check(line, 1).stdout)
    expected = theory.check(A, B, Ba, theta_a=theta_a)
    assert [row["status"] for row in report["assumptions"]] == [row.status for row in expected.rows]
    assert report["assumptions"][0]["value"][0]["value"] == pytest.approx(theory.incoherence(B))
    assert json.loads(check(f"{line} --require this_anomaly", 0).stdout)["passed"]
    assert "FILE:NAME" in check("--Ba model.mat --s 1", 2).stderr
    assert "the files have 40" in check("--A A.npy --n 50 --s 1", 2).stderr


def test_two_axes_from_files_and_knots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("A.npz", rows=sensing_matrix(9, 20), columns=sensing_matrix(10, 30))
    line = "--A A.npz:rows --A A.npz:columns --degree 1,2 --anomaly-knots 8 --s 2 --json"
    sizes = json.loads(check(line, 1).stdout)["sizes"]
    assert sizes == {"n": [20, 30], "p": [9, 10], "r": [3, 4], "q": [8, 8], "s": 2}


def test_exit_status():
    check("--n 400 --knots 2 --degree 0 --anomaly-knots 400 --s 1", 0)
    small = "--n 60 --p 30 --s 1"
    check(f"{small} --require background", 0)
    assert "Not proved: typical_anomaly" in check(f"{small} --require typical_anomaly", 1).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--n 50", "give --s"),
        ("--s 1", "give --n"),
        ("--s 1 --n ten", "--n takes whole numbers"),
        ("--s 1 --n 50 --p 0", "--p takes whole numbers"),
        ("--s 1 --n 50,50 --p 5,5,5", "one for each of 2 axes"),
        ("--s 1 --n 999999999999", "an axis may have"),
        ("--s 1 --n 50 --anomaly-knots 999999999", "more than the samples"),
        ("--s 1 --n 50 --p 9 --kind cauchy", "kind must be one of"),
        ("--s 99 --n 50", "more than the 25 columns"),
        ("--s 1 --B b.npy --knots 4", "not both"),
        ("--s 1 --B missing.npy", "missing.npy"),
        ("--s 1 --n 50 --require luck", "--require takes one of"),
        ("--s 1 --n 50 --require this_anomaly", "does not apply"),
    ],
)
def test_bad_input(line, message):
    assert message in json.loads(check(f"{line} --json", 2).stdout)["error"]
