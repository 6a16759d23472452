"""Conversion of callers' arguments, with errors that name the argument."""

import math
import numbers
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A 2-D NumPy array or a SciPy sparse array."""
Matrices: TypeAlias = Any
"""A matrix, or a list or tuple with one per axis."""

MAX_DENSE_ENTRIES = 2**25
"""No dense matrix for one axis is built with more entries than this (256 MiB)."""


class InputError(ValueError):
    """An argument cannot be used; the message names it and the cause."""


class TooLargeError(InputError):
    """The input is past a stated limit; the message gives the size and the limit."""


class Axis(NamedTuple):
    """The checked matrices of one axis. ``A`` is None where nothing is compressed."""

    A: Matrix | None
    B: Matrix
    Ba: Matrix

    def sense(self, signals: Matrix) -> Array:
        """Return ``A @ signals`` as a dense array."""
        if self.A is None:
            return dense(signals, "A·Ba")
        refuse_if_huge(self.A.shape[0], signals.shape[1], "A·Ba")
        return dense(self.A @ signals, "A·Ba")


def refuse_if_huge(rows: int, columns: int, name: str) -> None:
    """Raise before a dense matrix past `MAX_DENSE_ENTRIES` is allocated."""
    if rows * columns > MAX_DENSE_ENTRIES:
        raise TooLargeError(
            f"{name} would be a dense {rows} × {columns} matrix, past the limit of "
            f"{MAX_DENSE_ENTRIES:,} entries; use a shorter signal, or one matrix per axis"
        )


def dense(matrix: Matrix, name: str) -> Array:
    """Return a dense or sparse matrix as an array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    refuse_if_huge(matrix.shape[0], matrix.shape[1], name)
    return matrix.toarray()


def real_array(value: Any, name: str) -> Array:
    """Return ``value`` as a finite float64 array, which may share its memory."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but has NaN or infinity")
    return array.astype(np.float64, copy=False)


def _matrix(value: Any, name: str) -> Matrix:
    if sparse.issparse(value) and value.ndim == 2:
        matrix = sparse.csc_array(value, copy=True)
        entries = matrix.data = real_array(matrix.data, name)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        entries = matrix = real_array(value, name)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(
            f"{name} must be a matrix with rows and columns, or a list with one per axis; "
            f"it has shape {matrix.shape}"
        )
    # Gram matrices square these entries, and multiply them over A, Ba and the axes.
    largest = max(entries.max(initial=0.0), -entries.min(initial=0.0))
    if largest and not 1e-20 <= largest <= 1e20:
        raise InputError(f"{name} has entries of size {largest:.3g}; scale it to within 1e±20")
    return matrix


def _per_axis(value: Any) -> list[Any]:
    """Tell a list of matrices from one matrix written as a list of rows."""
    if isinstance(value, list | tuple) and value:
        first = value[0]
        nested = isinstance(first, list | tuple) and first and hasattr(first[0], "__len__")
        if first is None or nested or getattr(first, "ndim", 0) >= 2:
            return list(value)
    return [value]


def _label(name: str, axis: int, count: int) -> str:
    return f"{name}[{axis}]" if count > 1 else name


def factors(value: Matrices, name: str) -> list[Matrix]:
    """Return one checked matrix per axis."""
    parts = _per_axis(value)
    return [_matrix(part, _label(name, i, len(parts))) for i, part in enumerate(parts)]


def parse_axes(A: Matrices | None, B: Matrices, Ba: Matrices) -> list[Axis]:
    """Return the matrices of each axis, once their sizes are known to agree."""
    smooth, local = factors(B, "B"), factors(Ba, "Ba")
    count = len(smooth)
    sensing = [None] * count if A is None else _per_axis(A)
    for name, parts in (("Ba", local), ("A", sensing)):
        if len(parts) != count:
            raise InputError(
                f"B and {name} must each have one matrix per axis, "
                f"but B has {count} and {name} has {len(parts)}"
            )
    axes = []
    for i, (a, b, ba) in enumerate(zip(sensing, smooth, local, strict=True)):
        name_a, name_b, name_ba = (_label(name, i, count) for name in ("A", "B", "Ba"))
        if ba.shape[0] != b.shape[0]:
            raise InputError(
                f"{name_b} and {name_ba} need one row per sample, "
                f"but have {b.shape[0]} and {ba.shape[0]} rows"
            )
        a = None if a is None else _matrix(a, name_a)
        if a is not None and a.shape[1] != b.shape[0]:
            raise InputError(
                f"{name_a} needs one column per sample, "
                f"but has {a.shape[1]} columns where {name_b} has {b.shape[0]} rows"
            )
        axes.append(Axis(a, b, ba))
    return axes


def flattened(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return a tensor of ``shape``, which may come as a row or a column, as a vector."""
    array = real_array(value, name)
    long_axes = [n for n in array.shape if n != 1]
    if long_axes not in ([n for n in shape if n != 1], [math.prod(shape)]):
        raise InputError(f"{name} has shape {array.shape}, but the bases need {shape}")
    return array.ravel()


def integer(value: Any, name: str, least: int = 1) -> int:
    """Return an int that is at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def number(value: Any, name: str) -> float:
    """Return a finite float that is at least 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a real number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be finite and at least 0, not {value}")
    return float(value)


def fraction(value: Any, name: str) -> float:
    """Return a float strictly between 0 and 1."""
    if not 0 < number(value, name) < 1:
        raise InputError(f"{name} must be above 0 and below 1, not {value}")
    return float(value)
