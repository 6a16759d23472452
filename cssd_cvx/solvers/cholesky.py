"""A Cholesky factor of G on a support that changes one column at a time."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from ..errors import TooLargeError
from ..tensor import Array
from .gram import MAX_BLOCK, Gram


class SupportTooLargeError(TooLargeError):
    """The support has outgrown the dense block."""

    def __str__(self) -> str:
        return (
            f"the anomaly has more than {MAX_BLOCK} nonzero coefficients, the limit of this "
            'solver; use solver="fast"'
        )


class Cholesky:
    """RᵀR = G[support, support], with the sign that each coefficient is taken to have.

    R is packed by columns, so a new column is appended without moving the others.
    """

    def __init__(self, gram: Gram) -> None:
        self.gram = gram
        self._support = np.empty(MAX_BLOCK, np.intp)
        self._signs = np.empty(MAX_BLOCK)
        self._packed = np.empty(2048)
        self._resize(0)

    @classmethod
    def of(cls, gram: Gram, x: Array) -> "Cholesky":
        """Factor a largest independent part of the support of ``x``."""
        factor, support = cls(gram), np.flatnonzero((x != 0) & (gram.lengths > 0))
        if len(support) > MAX_BLOCK:
            raise SupportTooLargeError
        if len(support):
            lengths = gram.lengths[support]
            block = gram.block(support, support)
            block /= lengths
            block /= lengths[:, None]
            R, order, rank, _ = lapack.dpstrf(block.T, tol=1e-11, overwrite_a=True)
            # LAPACK takes the first pivot whatever the tolerance.
            kept = order[: rank if R[0, 0] > 3e-6 else 0] - 1
            factor._resize(len(kept))
            factor.support[:], factor.signs[:] = support[kept], np.sign(x[support[kept]])
            factor._pack(R[: len(kept), : len(kept)] * lengths[kept])
        return factor

    def half_solve(self, b: Array) -> Array:
        """Return R⁻ᵀb."""
        return blas.dtpsv(self.size, self._packed, b, 1, 0, 0, 1) if self.size else b

    def back_solve(self, w: Array) -> Array:
        """Return R⁻¹w."""
        return blas.dtpsv(self.size, self._packed, w) if self.size else w

    def solve(self, b: Array) -> Array:
        """Return (RᵀR)⁻¹b."""
        return self.back_solve(self.half_solve(b))

    def append(self, j: int, sign: float, above: Array, curvature: float) -> None:
        """Add column j, given R⁻ᵀG[support, j] and its squared distance from the others' span."""
        k = self.size
        if k == MAX_BLOCK:
            raise SupportTooLargeError
        start = k * (k + 1) // 2
        if start + k >= len(self._packed):
            self._packed = np.concatenate([self._packed[:start], np.empty(start // 2 + 2 * k + 1)])
        self._packed[start : start + k] = above
        self._packed[start + k] = math.sqrt(curvature)
        self._support[k], self._signs[k] = j, sign
        self._resize(k + 1)

    def remove(self, position: int) -> None:
        """Drop the column at ``position`` of the support."""
        k, after = self.size, position + 1
        R = lapack.dtpttr(k, self._packed[: k * (k + 1) // 2])[0]
        if after < k:
            # The row that loses its diagonal entry is rotated into the rows below it.
            row = R[position:after, after:]
            tail = lapack.dtpqrt(0, min(8, k - after), R[after:, after:], row)[0]
            R[:position, position:-1] = R[:position, after:]
            R[position:-1, position:-1] = tail
        self.support[position:-1], self.signs[position:-1] = (
            self.support[after:],
            self.signs[after:],
        )
        self._resize(k - 1)
        self._pack(R[:-1, :-1])

    def _pack(self, R: Array) -> None:
        if self.size:
            self._packed = lapack.dtrttp(R)[0]

    def _resize(self, size: int) -> None:
        self.size = size
        self.support, self.signs = self._support[:size], self._signs[:size]
