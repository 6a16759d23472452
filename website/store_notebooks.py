"""Run the notebooks afresh and store them with their outputs: all, or those that are named."""

import base64
import io
import os
import sys
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

FOLDER = Path(__file__).resolve().parent.parent / "notebooks"
WIDGET = "application/vnd.jupyter.widget-view+json"


def store(path: Path) -> None:
    """Run one notebook, and overwrite it only if every cell ran."""
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(
        notebook, cwd=str(FOLDER), record_timing=False, store_widget_state=False, timeout=600
    )
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = _joined(cell.outputs)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            data.pop(WIDGET, None)  # a slider is dead without its kernel; its picture stays
            if "image/png" in data:
                data["image/png"] = _smaller(data["image/png"])
    nbformat.write(notebook, path)


def _joined(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """Join printed text, which the kernel splits wherever it happened to flush."""
    joined: list[nbformat.NotebookNode] = []
    for output in outputs:
        if joined and "name" in output and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _smaller(png: str) -> str:
    """Re-encode a picture with a palette, which takes about a third of the space."""
    picture, stored = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(stored, "png", optimize=True)
    return base64.b64encode(stored.getvalue()).decode()


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # another backend would keep the pictures to itself
    for name in sys.argv[1:] or sorted(FOLDER.glob("*.ipynb")):
        store(Path(name))
        print(f"stored {Path(name).name}")
