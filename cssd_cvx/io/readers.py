"""Read one signal, one matrix, or all the named arrays of a file."""

import math
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import real_array
from ..errors import CSSDWarning, InputError
from ..tensor import Array, Matrix
from ._formats import opener, select
from ._matlab import open_hdf5, open_mat
from ._numpy import open_npz
from ._stored import PathLike, Stored, reading, refuse_oversized, shape_text, squeezed


@dataclass(frozen=True, eq=False)
class Signal:
    """The samples of a file, or of one frame.

    Attributes
    ----------
    values : ndarray
        Finite float64 samples in the file's own units, without axes of length 1.
    missing : ndarray of bool or None
        True where a sample was absent and has been filled from its neighbours; None if none was.
    raw_bytes : int
        Size of the samples in their stored type, uncompressed.
    """

    values: Array
    missing: Array | None
    raw_bytes: int
    positions: tuple[Array | None, ...] | None = None
    colour: Array | None = None


def read_signal(path: PathLike, *, variable: str | None = None) -> Signal:
    """Read a signal from a PNG, JPEG, BMP, TIFF, .npy, .npz, .mat, FITS, CSV or text file.

    Colour becomes grey, and a stack becomes one array with three axes. Missing samples are
    filled from their neighbours, with one `CSSDWarning`.

    Parameters
    ----------
    path : str or path
    variable : str, optional
        Which array, FITS extension or column to read, where the file holds several.

    Raises
    ------
    InputError
        The file is damaged or ambiguous, or (`TooLargeError`) past the size limit.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "scan.csv"
    >>> _ = path.write_text("x;height\\n0;1,5\\n1;2,25\\n2;0,5\\n")
    >>> read_signal(path).values
    array([1.5 , 2.25, 0.5 ])
    """
    with reading(path), ExitStack() as resources:
        stored = select(Path(path), variable, resources, matrix=False)
        refuse_oversized(stored.shape)
        signal = to_signal(load(stored), stored)
    warn(path, stored.note, signal)
    return signal


def read_matrix(path: PathLike, *, variable: str | None = None) -> Matrix:
    """Read a finite float64 matrix from any file that `read_signal` reads.

    A table is a matrix whatever its width, and a vector becomes one column. A matrix stored as
    sparse comes back as a `scipy.sparse.csr_array`. A missing entry is an error.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "A.txt"
    >>> _ = path.write_text("1 5\\n2 7\\n3 6\\n")
    >>> read_matrix(path).shape
    (3, 2)
    """
    with reading(path), ExitStack() as resources:
        stored = select(Path(path), variable, resources, matrix=True)
        shape = stored.shape if len(stored.shape) == 2 else (*squeezed(stored.shape), 1)[:2]
        if len(squeezed(stored.shape)) > 2:
            raise InputError(f"a matrix has two axes, but this is {shape_text(stored.shape)}")
        matrix = load(stored)
        if sparse.issparse(matrix):
            real_array(matrix.data, "the matrix")
            matrix = matrix.astype(np.float64)
        else:
            matrix = np.array(real_array(matrix, "the matrix").reshape(shape), order="C")
    warn(path, stored.note)
    return matrix


def read_arrays(path: PathLike) -> dict[str, Any]:
    """Read every array of numbers in an .npz or .mat file, by name, with its stored shape.

    Values are not converted or checked: NaN and complex numbers stay, and a sparse matrix is a
    `scipy.sparse.csr_array`. Text, cells and structs are left out.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "answer.npz"
    >>> np.savez(path, theta=np.zeros((1, 3)), epsilon=0.5)
    >>> {name: array.shape for name, array in read_arrays(path).items()}
    {'theta': (1, 3), 'epsilon': ()}
    """
    with reading(path), ExitStack() as resources:
        function = opener(Path(path))
        if function is None or function not in (open_npz, open_mat, open_hdf5):
            raise InputError("named arrays need an .npz or .mat file")
        arrays = function(Path(path), resources)
        refuse_oversized([sum(math.prod(array.shape) for array in arrays if not array.sparse)])
        return {array.name: load(array).copy() for array in arrays}


def load(stored: Stored) -> Any:
    """Load an array that is within the size limit."""
    refuse_oversized([max(stored.shape)] if stored.sparse else stored.shape)
    values = stored.load()
    if not sparse.issparse(values):
        return values
    if hasattr(values, "check_format"):  # SciPy's compiled loops trust the indices.
        values.check_format(full_check=True)
    return sparse.csr_array(values)


def to_signal(raw: Any, stored: Stored) -> Signal:
    """Convert all or part of ``stored``, as loaded, to a `Signal`."""
    raw = raw.toarray() if sparse.issparse(raw) else np.asarray(raw)
    if raw.dtype.kind not in "biuf":
        real_array(raw, repr(stored.name))
    values = np.array(raw, dtype=np.float64, order="C").reshape(squeezed(raw.shape))
    missing = ~np.isfinite(values)
    if missing.all():
        raise InputError("every sample is missing (NaN or infinite)")
    if missing.any():
        _fill(values, missing)
    raw_bytes = math.ceil(values.size * stored.sample_bytes)
    return Signal(values, missing if missing.any() else None, raw_bytes)


def warn(where: object, note: str | None, signal: Signal | None = None) -> None:
    """Give one warning for a reader's guess and the filled samples, if there are any."""
    notes = [note] if note else []
    if signal is not None and signal.missing is not None:
        notes.append(
            f"{np.count_nonzero(signal.missing):,} of {signal.values.size:,} samples are missing "
            "and were filled from their neighbours"
        )
    if notes:
        warnings.warn(f"{where}: {'; '.join(notes)}", CSSDWarning, stacklevel=3)


def _fill(values: Array, missing: Array) -> None:
    """Fill gaps in place, smoothly, so that they do not look like anomalies."""
    holes = np.nonzero(missing)
    if values.ndim == 1:
        values[holes] = np.interp(holes[0], np.flatnonzero(~missing), values[~missing])
        return
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    values[holes] = values[tuple(index[holes] for index in nearest)]
    neighbours = [
        np.ravel_multi_index(
            (*holes[:axis], holes[axis] + step, *holes[axis + 1 :]), values.shape, mode="clip"
        )
        for axis in range(values.ndim)
        for step in (-1, 1)
    ]
    # Jacobi sweeps towards the harmonic fill remove the seams between the nearest values.
    for _ in range(30):
        values[holes] = sum(values.take(index) / len(neighbours) for index in neighbours)
