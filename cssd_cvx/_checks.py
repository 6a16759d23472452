"""Conversion of callers' arguments, with errors that name the argument."""

import math
import numbers
from typing import Any

import numpy as np
from scipy import sparse

from .errors import InputError
from .tensor import Array, Matrix


def real_array(value: Any, name: str) -> Array:
    """Return ``value`` as a finite float64 array, which may share its memory."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them first")
    if not isinstance(value, np.ndarray) and sparse.issparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex; only real data is supported")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}")
    array = array.astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        count = np.count_nonzero(~np.isfinite(array))
        raise InputError(f"{name} must be finite, but has NaN or infinity in {count} entries")
    return array


def real_matrix(value: Any, name: str) -> Matrix:
    """Return a float64 copy of a dense or sparse matrix."""
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, copy=True)
        real_array(matrix.data, name)
        matrix = matrix.astype(np.float64)
    else:
        matrix = np.array(real_array(value, name), order="C")
        matrix.flags.writeable = False
    if matrix.ndim != 2:
        raise InputError(
            f"{name} must be a matrix, or a list with one matrix per axis; "
            f"it has shape {matrix.shape}"
        )
    return matrix


def shaped(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return ``value`` with ``shape``; it may come flattened in C order, as a row or column."""
    array = real_array(value, name)
    if array.shape == shape:
        return array
    long_axes = [n for n in array.shape if n != 1]
    if long_axes in ([n for n in shape if n != 1], [math.prod(shape)]):
        return array.reshape(shape)
    raise InputError(f"{name} has shape {array.shape}, but the model needs {shape}")


def squarable(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """As `shaped`, for data whose variances must neither overflow nor round to zero."""
    array = shaped(value, shape, name)
    peak = np.abs(array).max(initial=0.0)
    if peak and not 1e-100 <= peak <= 1e100:
        raise InputError(
            f"the largest magnitude in {name} is {peak:.3g}, but detection needs it between "
            "1e-100 and 1e100; rescale the data, or remove any value that stands for no data"
        )
    return array


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return a finite float that is at least 0, or above 0 if ``positive``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a real number, not {value!r}")
    result = float(value)
    if not math.isfinite(result) or result < 0 or (positive and result == 0):
        bound = "above 0" if positive else "at least 0"
        raise InputError(f"{name} must be finite and {bound}, not {result:g}")
    return result


def integer(value: Any, name: str, least: int = 1) -> int:
    """Return an int that is at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)
