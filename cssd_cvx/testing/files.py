"""Cases as .npz and MATLAB .mat files. ``docs/test-your-solver.md`` gives the layout."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from .._checks import real_array, shaped
from ..bases import refuse_if_huge
from ..errors import InputError
from ..io import atomic_write, read_arrays
from ..model import Model
from ..tensor import dense
from .case import Case

VERSION = 1


def save_case(case: Case, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a case and its ground truth as .npz or .mat, as the name's ending says.

    Examples
    --------
    >>> from cssd_cvx.testing import cases
    >>> path = getfixture("tmp_path") / "case.mat"
    >>> save_case(cases(name="constructed-3d-lam")[0], path)
    >>> load_case(path).y.shape
    (4, 5, 6)
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"{path}: a case's file name must end in .npz or .mat")
    model = case.model
    # MATLAB's integers infect whatever they touch, so every number is a double.
    arrays: dict[str, Any] = {"cssd_case_version": float(VERSION), "n_axes": float(len(model.B))}
    for symbol in ("A", "B", "Ba", "N", "M"):
        for axis, matrix in enumerate(getattr(model, symbol), 1):
            rows, columns = matrix.shape
            refuse_if_huge(rows, columns, f"{symbol}{axis}", "case files hold only dense matrices")
            arrays[f"{symbol}{axis}"] = dense(matrix)
    truth = case.solution
    arrays |= {
        "y": case.y,
        **case.keywords,
        "true_theta": truth.theta,
        "true_theta_a": truth.theta_a,
        "true_dual": truth.certificate.dual,
        "true_objective": truth.objective,
        "is_unique": float(case.unique),
    }
    with atomic_write(path, overwrite=overwrite) as file:
        if suffix == ".npz":
            np.savez_compressed(file, **arrays)
        else:
            savemat(file, arrays, do_compression=True, oned_as="column")


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case that `save_case` wrote, or a problem of your own in the same layout.

    Only ``B1``, ``Ba1``, ..., ``y``, and ``epsilon`` or ``lam`` are required. A stored ground
    truth is certified afresh, and is solved again by the reference if it is absent or wrong.
    """
    arrays = _read(path)
    try:
        case = _case(Path(path).stem, arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    with suppress(KeyError, InputError):
        theta = shaped(arrays["true_theta"], case.model.theta_shape, "true_theta")
        theta_a = shaped(arrays["true_theta_a"], case.model.theta_a_shape, "true_theta_a")
        case._adopt(theta, theta_a, shaped(arrays["true_dual"], case.y.shape, "true_dual"), "file")
    return case


def load_answer(path: str | os.PathLike[str]) -> tuple[Any, Any]:
    """Return a file's ``theta`` and ``theta_a`` as they are, for `judge` to check."""
    arrays = _read(path)
    if missing := [name for name in ("theta", "theta_a") if name not in arrays]:
        found = ", ".join(arrays) or "no numbers"
        raise InputError(f"{path} has no {' or '.join(missing)}; it holds {found}")
    return arrays["theta"], arrays["theta_a"]


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return read_arrays(path)
    except InputError as error:
        # Whatever the name's ending, a plain `save` in Octave writes its own text format.
        if os.path.isfile(path):
            with suppress(OSError), open(path, "rb") as file:
                if file.read(19) == b"# Created by Octave":
                    message = f'{path} is in Octave\'s text format. Write it with save("-v7", ...)'
                    raise InputError(message) from error
        raise


def _case(name: str, arrays: dict[str, Any]) -> Case:
    version = _scalar(arrays, "cssd_case_version")
    if version not in (None, VERSION):
        raise InputError(
            f"it has layout version {version:g}, and this release reads {VERSION}; upgrade cssd-cvx"
        )
    if "B1" not in arrays:  # one axis needs no numbers
        arrays = arrays | {f"{key}1": arrays[key] for key in ("A", "B", "Ba") if key in arrays}
    axes = 1
    while any(f"{symbol}{axes + 1}" in arrays for symbol in ("A", "B", "Ba")):
        axes += 1
    numbers = range(1, axes + 1)
    needed = [f"{symbol}{axis}" for axis in numbers for symbol in ("B", "Ba")]
    if missing := [key for key in (*needed, "y") if key not in arrays]:
        raise InputError(f"it is not a problem: it has no {', '.join(missing)}")
    A, B, Ba = ([arrays.get(f"{symbol}{axis}") for axis in numbers] for symbol in ("A", "B", "Ba"))
    epsilon, lam = _scalar(arrays, "epsilon"), _scalar(arrays, "lam")
    return Case(name, Model(A, B, Ba), arrays["y"], epsilon=epsilon, lam=lam)


def _scalar(arrays: dict[str, Any], name: str) -> float | None:
    if name not in arrays:
        return None
    value = real_array(arrays[name], name)
    if value.size != 1:
        raise InputError(f"{name} must be one number, but has shape {value.shape}")
    return float(value.item())
