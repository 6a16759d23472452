"""The range of a product of matrices in integer arithmetic, where doubles cannot find it."""

import functools
import math

import numpy as np

from ._inputs import Array, Matrix, dense

_BUDGET = 3 * 10**7
"""Products of short integers that one range may take: a few seconds."""


def exact_range(A: Matrix | None, factors: list[Matrix]) -> Array | None:
    """Return well-conditioned columns with the range of A·⊗factors, or None if that is too large.

    There are as many as the exact rank, and each entry is correctly rounded. They are the factor
    L of Gaussian elimination with row pivoting, by Bareiss's method, whose divisions are exact.
    """
    n, r = (math.prod(matrix.shape[i] for matrix in factors) for i in (0, 1))
    p = n if A is None else A.shape[0]
    # Step k of the elimination multiplies integers k times as long as those it began with.
    if (1 if A is None else p) * n * r + p * r**2 * (1 + min(p, r) ** 2 // 16) > _BUDGET:
        return None
    # A column's scale changes no range, and would only lengthen the integers.
    rest = functools.reduce(np.kron, [_integers(dense(B, "B"), axis=0) for B in factors])
    if A is not None:
        rest = _integers(dense(A, "A"), axis=None) @ rest
    columns, previous = [], 1
    while rest.shape[1]:
        column, rest = rest[:, 0], rest[:, 1:]
        row = int(np.argmax(np.abs(column)))
        if pivot := column[row]:
            columns.append((column / pivot).astype(float))
            rest, previous = (rest * pivot - np.outer(column, rest[row])) // previous, pivot
    return np.array(columns).reshape(-1, p).T


def _integers(matrix: Array, axis: int | None) -> Array:
    """Return Python integers: the entries times a power of two that is shared along ``axis``."""
    fractions, exponents = np.frexp(matrix)
    exponents = np.where(matrix == 0, exponents.max(), exponents)
    shifts = exponents - exponents.min(axis=axis, keepdims=True)
    return np.ldexp(fractions, 53).astype(np.int64).astype(object) << shifts.astype(object)
