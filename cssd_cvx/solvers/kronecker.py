"""The Gram matrix of a model whose factors are matrices.

G = ⊗G_i − WWᵀ, where G_i = M_iᵀM_i and W = ⊗(M_iᵀQ_i). So a product with G costs the same at any
compressive ratio, and an entry of G is a product of per-axis entries.
"""

import math
import operator
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import blas

from ..measured import compact
from ..model import Model
from ..tensor import (
    Array,
    Matrix,
    dense,
    kron_rows,
    mode_products,
    outer,
    transposed,
    without_identities,
)
from .gram import MAX_BLOCK, Gram, Product

_SPARSE_TOLL = 30
"""An entry of a sparse matrix takes as long as this many of a dense one."""


class KroneckerGram(Gram):
    """`Gram`, with its products and entries taken one axis at a time."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._M = [factor.M for factor in model.factors]
        self._W = [np.asarray(M.T @ Q) for M, Q in zip(self._M, model.Q, strict=True)]
        self._sizes = [M.shape[1] for M in self._M]
        # An axis goes through G_i where that is less work than M_i and then its transpose.
        self._square = [
            q <= min(2 * M.shape[0], MAX_BLOCK) if isinstance(M, np.ndarray) else _is_thin(M)
            for M, q in zip(self._M, self._sizes, strict=True)
        ]
        self.cost = sum(
            _work(M, square) * self.size // M.shape[1]
            for M, square in zip(self._M, self._square, strict=True)
        )
        self.cheap_block = min(math.isqrt(self.cost // 10 + 10**4), MAX_BLOCK)
        self.few = 150
        self.dense_factors = all(isinstance(M, np.ndarray) for M in self._M)

    def apply(self, x: Array) -> Array:
        return self._double(x)

    def apply_roughly(self, x: Array) -> Array:
        return self._single(x)

    def combine(self, support: Array, values: Array) -> Array:
        if self._columns_of_PM is None:
            return super().combine(support, values)
        return self._columns_of_PM @ (values @ self._columns_of_PM.take(support, axis=0))

    def column(self, j: int, rows: Array) -> tuple[Array, float]:
        if self._columns_of_PM is None:
            return super().column(j, rows)
        column = self._columns_of_PM[j]
        return self._columns_of_PM.take(rows, axis=0) @ column, column.dot(column)

    def block(self, rows: Array, columns: Array) -> Array:
        if self._columns_of_PM is not None:
            return self._columns_of_PM[rows] @ self._columns_of_PM[columns].T
        indices = np.unravel_index(rows, self._sizes), np.unravel_index(columns, self._sizes)
        block = reduce(operator.imul, map(_entries, self._M, self._G, *indices))
        left = kron_rows(self._W, rows)
        right = left if rows is columns else kron_rows(self._W, columns)
        return blas.dgemm(-1.0, right.T, left.T, 1.0, block.T, trans_a=True, overwrite_c=True).T

    def preconditioner(self, support: Array) -> Product | None:
        return None

    @cached_property
    def diagonal(self) -> Array:
        return self.lengths**2 - outer([(W * W).sum(axis=1) for W in self._W]).ravel()

    @cached_property
    def largest_eigenvalue(self) -> float:
        """An upper bound on ‖G‖, close to that of ⊗G_i."""
        return math.prod(map(_squared_norm, self._M)) or 1.0

    @cached_property
    def _G(self) -> list[Matrix | None]:
        return [
            compact(M.T @ M) if square or (len(self._M) > 1 and M.shape[1] <= MAX_BLOCK) else None
            for M, square in zip(self._M, self._square, strict=True)
        ]

    @cached_property
    def _columns_of_PM(self) -> Array | None:
        """(PM)ᵀ, for one short axis."""
        M = self._M[0]
        if len(self._M) > 1 or not isinstance(M, np.ndarray) or M.size > 2**20:
            return None
        return np.subtract(M.T, self._W[0] @ self.model.Q[0].T, order="C")

    @cached_property
    def _double(self) -> Product:
        return self._product(np.float64, 1.0)

    @cached_property
    def _single(self) -> Product:
        return self._product(np.float32, self.scale)

    def _product(self, dtype: type, scale: float) -> Product:
        """Build x ↦ Gx / scale. Each axis takes its own share of the scale, to stay in range."""
        sizes = [float(np.mean(f.lengths**2)) or 1.0 for f in self.model.factors]
        shares = [math.sqrt(size) if scale != 1 else 1.0 for size in sizes]
        W = [(w / share).astype(dtype) for w, share in zip(self._W, shares, strict=True)]
        first, second = [], []
        for M, G, square, share in zip(self._M, self._G, self._square, shares, strict=True):
            matrix = (G / share**2 if square and G is not None else M / share).astype(dtype)
            first.append(matrix)
            second.append(None if square else matrix.T)
        there, Wt, shape = without_identities(first), transposed(W), self._sizes
        back = second if not all(self._square) else None

        def product(x: Array) -> Array:
            x = x.reshape(shape)
            result = mode_products(there, x)
            if back is not None:
                result = mode_products(back, result)
            result -= mode_products(W, mode_products(Wt, x))
            return result.ravel()

        return product


def _is_thin(M: Matrix) -> bool:
    """Whether a sparse M has so few entries in a row that MᵀM is sparse too."""
    return int(np.diff(M.tocsr().indptr).max()) <= 8


def _work(M: Matrix, square: bool) -> int:
    if isinstance(M, np.ndarray):
        return M.shape[1] ** 2 if square else 2 * M.size
    return _SPARSE_TOLL * (3 * M.shape[1] if square else 2 * M.nnz)


def _entries(M: Matrix, G: Matrix | None, rows: Array, columns: Array) -> Array:
    """Return a block of one axis's G = MᵀM."""
    if G is None:
        return dense(M[:, rows].T @ M[:, columns])
    if not isinstance(G, np.ndarray):
        return G[rows][:, columns].toarray(order="C")
    # Copying whole rows is much quicker than picking entries, so the larger pick is of rows.
    if len(rows) > len(G):
        return G.take(columns, axis=1).take(rows, axis=0)
    return G.take(rows, axis=0).take(columns, axis=1)


def _squared_norm(M: Matrix) -> float:
    if not isinstance(M, np.ndarray):
        return float(abs(M).sum(axis=0).max() * abs(M).sum(axis=1).max())
    small = M @ M.T if M.shape[0] < M.shape[1] else M.T @ M
    return float(np.linalg.eigvalsh(small)[-1])
