import json

import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

from cssd_cvx.cli import app
from cssd_cvx.testing import cases, save_case

(CASE,) = cases(name="constructed-3d-epsilon")
THETA, THETA_A = CASE.solution.theta, CASE.solution.theta_a


@pytest.fixture(params=["npz", "mat"])
def verify(request, tmp_path):
    problem, answer = (tmp_path / f"{name}.{request.param}" for name in ("case", "answer"))
    save_case(CASE, problem)

    def run(*options, **arrays):
        if request.param == "mat":
            savemat(answer, arrays)
        else:
            np.savez(answer, **arrays)
        return CliRunner().invoke(app, ["verify", str(problem), str(answer), *options])

    return run


def test_a_right_answer(verify):
    result = verify(theta=THETA.ravel(), theta_a=THETA_A)
    assert result.exit_code == 0
    assert "correct" in result.stdout


@pytest.mark.parametrize(
    ("theta_a", "message"),
    [
        (THETA_A.ravel("F"), "column-major"),
        (THETA_A.T, "transposed"),
        (THETA_A * np.nan, "NaN"),
        (THETA_A * 1.001, "objective error 1.0e-03"),
    ],
)
def test_a_wrong_answer_exits_with_1(verify, theta_a, message):
    result = verify(theta=THETA, theta_a=theta_a)
    assert result.exit_code == 1
    assert message in result.stdout


def test_json_and_the_tolerance(verify):
    result = verify("--json", "--tol", "0.1", theta=THETA, theta_a=THETA_A * 1.001)
    report = json.loads(result.stdout)
    assert (result.exit_code, report["passed"]) == (0, True)
    assert report["distance"] == pytest.approx(1e-3)


def test_a_file_without_an_answer_is_bad_input(verify):
    result = verify(theta=THETA, x=THETA_A)
    assert result.exit_code == 2
    assert "no theta_a; it holds theta, x" in result.stderr


def test_a_missing_file_is_bad_input(tmp_path):
    result = CliRunner().invoke(app, ["verify", str(tmp_path / "a.mat"), str(tmp_path / "b.mat")])
    assert result.exit_code == 2
    assert "a.mat" in result.stderr


def test_octaves_default_format_is_explained(tmp_path):
    problem, answer = tmp_path / "case.mat", tmp_path / "answer.mat"
    save_case(CASE, problem)
    answer.write_text("# Created by Octave 7.3.0\n# name: theta\n# type: scalar\n1\n")
    result = CliRunner().invoke(app, ["verify", str(problem), str(answer)])
    assert result.exit_code == 2
    assert 'save("-v7"' in result.stderr
