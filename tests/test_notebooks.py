"""The notebooks run, and are stored fit to be read unrun."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell["outputs"]]


def complaints(notebook):
    return [
        o for o in outputs(notebook) if o["output_type"] == "error" or o.get("name") == "stderr"
    ]


def test_all_six_are_found():
    assert [path.name[0] for path in NOTEBOOKS] == list("123456")


@each_notebook
def test_it_is_stored_small_with_the_outputs_of_one_clean_run(path):
    text = path.read_text("utf-8")
    notebook = json.loads(text)
    counts = [cell["execution_count"] for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert complaints(notebook) == []
    assert len(text) < 500_000
    assert all((path.parent / link).exists() for link in re.findall(r"\]\((\S+\.\w+)\)", text))


@each_notebook
def test_it_runs_without_errors_or_warnings(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    # On a new machine Matplotlib announces that it is building its font cache.
    assert [o for o in complaints(notebook) if "font cache" not in o.get("text", "")] == []
