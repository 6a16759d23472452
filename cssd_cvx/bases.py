"""Bases for the background and the anomaly. Each has one row per sample."""

import numpy as np
from scipy import sparse

from ._checks import integer, number
from .errors import InputError, TooLargeError
from .tensor import Array, Matrix

MAX_DENSE_ENTRIES = 2**28
"""No dense matrix for one axis is built with more entries than this (2 GiB)."""


def refuse_if_huge(rows: int, columns: int, name: str, remedy: str) -> None:
    """Raise before a dense matrix past `MAX_DENSE_ENTRIES` is allocated."""
    if rows * columns > MAX_DENSE_ENTRIES:
        raise TooLargeError(
            f"{name} would be {rows} × {columns} and take {rows * columns * 8 / 2**30:.3g} GiB, "
            f"past the limit of {MAX_DENSE_ENTRIES * 8 / 2**30:g} GiB; {remedy}"
        )


def bspline_basis(n: int, knots: int = 3, degree: int = 3, *, sparse: bool = False) -> Matrix:
    """Return clamped B-splines on evenly spaced knots.

    Parameters
    ----------
    n : int
        Number of samples.
    knots : int
        Number of distinct knots, both ends included.
    degree : int
        0 is piecewise constant, 1 linear, 3 cubic.
    sparse : bool
        Return a SciPy sparse array, which suits long axes.

    Returns
    -------
    array of shape (n, knots + degree - 1)
        Each row sums to 1.

    Examples
    --------
    >>> bspline_basis(3, knots=2, degree=1)
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ]])
    """
    from scipy.interpolate import BSpline  # slow to import, and solving does not need it

    n, knots, degree = integer(n, "n"), integer(knots, "knots", 2), integer(degree, "degree", 0)
    if not sparse:
        refuse_if_huge(n, knots + degree - 1, "the basis", "pass sparse=True")
    # Whole-number positions keep samples that fall on a knot exactly on it.
    breaks = np.arange(knots, dtype=float) * max(n - 1, 1)
    samples = np.arange(n, dtype=float) * (knots - 1)
    basis = BSpline.design_matrix(samples, np.pad(breaks, degree, mode="edge"), degree)
    basis.eliminate_zeros()
    return basis if sparse else basis.toarray()


def identity_basis(n: int) -> Matrix:
    """Return the sparse identity, for anomalies that are single samples or thin lines."""
    return sparse.eye_array(integer(n, "n"), format="csr")


def gaussian_basis(n: int, centers: int, width: float | None = None) -> Array:
    """Return ``centers`` evenly spaced Gaussian kernels of height 1, as columns.

    ``width`` is their standard deviation in samples; by default, half their spacing.
    """
    n, centers = integer(n, "n"), integer(centers, "centers")
    refuse_if_huge(n, centers, "the basis", "use fewer centers")
    positions = np.linspace(0, n - 1, centers) if centers > 1 else np.array([(n - 1) / 2])
    if width is None:
        width = max(n - 1, 1) / max(centers - 1, 1) / 2
    distance = (np.arange(n)[:, None] - positions) / number(width, "width", positive=True)
    # Tails below rounding become exact zeros: subnormal numbers make products very slow.
    return np.where(np.abs(distance) < 9, np.exp(-0.5 * np.minimum(distance**2, 81)), 0.0)


def cosine_basis(n: int, terms: int) -> Array:
    """Return the ``terms`` slowest cosines of the DCT-II, as orthonormal columns."""
    n, terms = integer(n, "n"), integer(terms, "terms")
    if terms > n:
        raise InputError(f"terms={terms} is more than the {n} cosines that n={n} samples have")
    refuse_if_huge(n, terms, "the basis", "use fewer terms")
    basis = np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(terms)) / n)
    return basis / np.linalg.norm(basis, axis=0)
