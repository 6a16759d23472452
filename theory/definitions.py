"""Definitions 2.1 and 2.2, Theorem 2.1 and Lemma 6.2: when a signal has one decomposition."""

import math

import numpy as np
from scipy import sparse

from ._inputs import InputError, Matrices, Matrix, factors, integer, number, parse_axes
from ._linalg import column_norms, range_basis
from .bounds import MARGIN


def support_length(Ba: Matrices) -> int:
    """Return l(B_a) of Definition 2.1: the longest span of a column's nonzero entries.

    With several axes it is the product over the axes, the samples in a column's box. The
    proofs use l only as a bound on the number of nonzero entries.

    Examples
    --------
    >>> support_length([[1, 0], [0, 1], [1, 1]])
    3
    """
    return math.prod(_longest_span(matrix) for matrix in factors(Ba, "Ba"))


def _longest_span(matrix: Matrix) -> int:
    columns = sparse.csc_array(matrix).sorted_indices()
    starts, ends = columns.indptr[:-1], columns.indptr[1:]
    used = ends > starts
    if not used.any():
        raise InputError("Ba is all zeros, so it has no support")
    return int((columns.indices[ends[used] - 1] - columns.indices[starts[used]]).max()) + 1


def rank(B: Matrices) -> int:
    """Return r, the dimension of the range of B. Dependent columns do not count.

    Examples
    --------
    >>> rank([[1, 2], [1, 2], [1, 2]])
    1
    """
    return math.prod(range_basis(matrix).shape[1] for matrix in factors(B, "B"))


def incoherence(B: Matrices) -> float:
    """Return μ(B) of Definition 2.2, with the maximum taken over all n samples.

    It is n/r times the largest leverage, so it lies in [1, n/r]. It depends on the range of
    B alone, and multiplies over axes.

    Examples
    --------
    >>> round(incoherence(np.ones((10, 1))), 6), round(incoherence(np.eye(10)[:, :2]), 6)
    (1.0, 5.0)
    """
    mu = 1.0
    for matrix in factors(B, "B"):
        U = range_basis(matrix)
        n, r = U.shape
        if r == 0:
            raise InputError("B is all zeros, so it has no incoherence")
        mu *= float(np.clip(n / r * column_norms(U.T).max() ** 2, 1, n / r))
    return mu


def eta(*, mu: float, r: int, s: int, length: int, n: int) -> float:
    """Return η = √(μ r s l / n), which bounds the cosine of a background and an anomaly.

    Examples
    --------
    >>> round(eta(mu=0.82, r=5, s=4, length=4, n=1000), 6)
    0.256125
    """
    count = integer(r, "r") * integer(s, "s", 0) * integer(length, "length")
    return math.sqrt(number(mu, "mu") * count / integer(n, "n"))


def incoherence_limit(*, r: int, s: int, length: int, n: int) -> float:
    """Return n / (2 r s l). By Theorem 2.1, decompositions are unique if μ is below it.

    Examples
    --------
    >>> incoherence_limit(r=5, s=4, length=4, n=1000)
    6.25
    """
    return integer(n, "n") / (2 * integer(r, "r") * integer(s, "s") * integer(length, "length"))


def unique_sparsity(B: Matrices, Ba: Matrices) -> int:
    """Return the largest s that meets the condition of Theorem 2.1, or 0 if none does.

    Examples
    --------
    A constant on 8 samples is the difference of two 4-sparse signals:

    >>> unique_sparsity(np.ones((8, 1)), np.eye(8))
    3
    """
    n = math.prod(axis.B.shape[0] for axis in parse_axes(None, B, Ba))
    mu = incoherence(B)
    limit = incoherence_limit(r=rank(B), s=1, length=support_length(Ba), n=n)
    return math.ceil(limit / mu * (1 - MARGIN)) - 1


def sparsity_eta(B: Matrices, Ba: Matrices, s: int) -> float:
    """Return η for these bases."""
    n = math.prod(axis.B.shape[0] for axis in parse_axes(None, B, Ba))
    return eta(mu=incoherence(B), r=rank(B), s=s, length=support_length(Ba), n=n)


def component_bound(eta: float) -> float:
    """Return the factor of Lemma 6.2: ‖m‖ and ‖a‖ are at most this times ‖m + a‖.

    It is 1/√(1 − η²), and infinite from η = 1 on.

    Examples
    --------
    >>> component_bound(0.6)
    1.25
    """
    return 1 / math.sqrt(1 - eta**2) if number(eta, "eta") < 1 else math.inf
