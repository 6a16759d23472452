"""The folder of results for one signal, and what a sequence's folder shares with it."""

import io
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._json import plain
from ..detection import Detection
from ..errors import InputError
from ._stored import PathLike
from .writing import atomic_write, csv_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["write_results"]

FORMAT_VERSION = 1
ARRAYS = {"smooth": "<f8", "anomaly": "<f8", "labels": "<i4"}
FILES = (*(f"{name}.npy" for name in ARRAYS), "regions.csv", "overview.png", "report.json")


def write_results(
    folder: PathLike,
    found: Detection,
    *,
    signal: Any = None,
    title: str = "",
    extra: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the files of ``cssd decompose``, and return the report.

    No file appears until all of them are written, and report.json appears last.

    Parameters
    ----------
    folder : str or path
    found : Detection
    signal, title
        For the picture, as in `cssd_cvx.plotting.overview`.
    extra : mapping, optional
        More entries for the report.
    overwrite : bool

    Examples
    --------
    >>> from cssd_cvx.detection import decompose
    >>> folder = getfixture("tmp_path")
    >>> report = write_results(folder, decompose(np.random.RandomState(0).randn(200), 0.5))
    >>> report["signal_shape"], np.load(folder / "labels.npy").shape
    ([200], (200,))
    """
    from ..plotting import overview

    refuse_unwritable(folder, FILES, overwrite)
    report = stamped({**(extra or {}), **found.to_dict()})
    table = [region_header(found.labels.ndim), *map(region_row, report["regions"])]
    figure = overview(
        found.y, found.smooth, found.anomaly, found.labels, signal=signal, title=title
    )
    contents = {
        "report.json": json_bytes(report),
        "overview.png": png_bytes(figure),
        "regions.csv": b"".join(map(csv_line, table)),
    }
    with ExitStack() as pending:
        for name in reversed(FILES):
            file = pending.enter_context(atomic_write(Path(folder, name), overwrite=overwrite))
            if name in contents:
                file.write(contents[name])
            else:
                part = name.removesuffix(".npy")
                np.save(file, getattr(found, part).astype(ARRAYS[part], copy=False))
            file.flush()  # A full disk must show before any old file is replaced.
    return report


def refuse_unwritable(folder: PathLike, names: Iterable[str], overwrite: bool) -> None:
    """Raise now if writing these files would fail, or would replace something unasked."""
    existing = nearest_existing(folder)
    if not existing.is_dir():
        raise InputError(f"cannot write to {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: no permission")
    for path in (Path(folder, name) for name in names):
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} already exists. Choose another place, or pass --force to overwrite it"
            )


def nearest_existing(path: PathLike) -> Path:
    """Return the path if it exists, and else its nearest parent that does."""
    absolute = Path(path).absolute()
    return next(place for place in (absolute, *absolute.parents) if os.path.lexists(place))


def stamped(report: Mapping[str, Any]) -> dict[str, Any]:
    """Return a report as JSON will hold it, with the versions that a later reader needs."""
    return plain({"format_version": FORMAT_VERSION, "cssd_cvx": __version__, **report})


def json_bytes(report: Any, indent: int | None = 2) -> bytes:
    """Return a line-ended JSON text."""
    return json.dumps(report, indent=indent, allow_nan=False).encode() + b"\n"


def png_bytes(figure: "Figure") -> bytes:
    """Render a figure."""
    with io.BytesIO() as buffer, warnings.catch_warnings():
        # A file name in a script that the font lacks is no fault of the data.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def axis_names(axes: int) -> list[str]:
    """Return the names of a position's coordinates."""
    return {1: ["sample"], 2: ["row", "column"]}.get(axes, [f"axis{k}" for k in range(axes)])


def region_header(axes: int) -> list[str]:
    """Return the header of regions.csv."""
    names = axis_names(axes)
    box = [f"{name}_{end}" for name in names for end in ("start", "stop")]
    return ["label", "score", "peak", "area", *names, *box]


def region_row(region: Mapping[str, Any]) -> list[Any]:
    """Return a region of a report as a row of regions.csv."""
    box = [end for span in region["box"] for end in span]
    return [*(region[key] for key in ("label", "score", "peak", "area")), *region["position"], *box]
