"""The anomaly's operator PM, with the background projected out, and its Gram matrix.

G = MᵀPM = ⊗G_i − WWᵀ, where G_i = M_iᵀM_i and W = ⊗(M_iᵀQ_i). So a product with G costs the
same at any compressive ratio, and an entry of G is a product of per-axis entries. All vectors
here are flat.
"""

import math
import operator
from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import blas

from ..model import Model
from ..tensor import Array, Matrix, dense, flops, kron_rows, mode_products, outer, transposed

MAX_BLOCK = 4000
"""No dense block of G has more columns than this (128 MB)."""


class Gram:
    """Products with PM, with its adjoint and with G, for one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.shape = model.theta_a_shape
        self.size = math.prod(self.shape)
        self._Mt = transposed(model.M)
        self._W = [Mt @ Q for Mt, Q in zip(self._Mt, model.Q, strict=True)]
        self.lengths = outer([np.sqrt((M * M).sum(axis=0)) for M in model.M]).ravel()
        """The norms of the columns of M."""
        self.diagonal = self.lengths**2 - outer([(W * W).sum(axis=1) for W in self._W]).ravel()
        self.scale = float(np.mean(self.lengths**2)) or 1.0
        """The typical diagonal entry of G."""

        through_M = 2 * flops([M.shape for M in model.M])
        through_G = flops([(q, q) for q in self.shape])
        self._square = through_G <= through_M and all(
            isinstance(M, np.ndarray) and M.shape[1] <= MAX_BLOCK for M in model.M
        )
        self.cost = through_G if self._square else through_M
        """Multiplications in one product with G."""
        self.cheap_block = min(math.isqrt(self.cost // 10 + 10**4), MAX_BLOCK)
        """Up to this many columns, building a block of G pays for itself in a few products."""

    def project(self, r: Array) -> Array:
        """Return Pr."""
        return self.model._project(r.reshape(self.model.measurement_shape)).ravel()

    def forward(self, x: Array) -> Array:
        """Return PMx."""
        return self.project(mode_products(self.model.M, x.reshape(self.shape)))

    def spread(self, support: Array, values: Array) -> Array:
        """Return the full vector that has ``values`` on ``support``."""
        x = np.zeros(self.size, values.dtype)
        x[support] = values
        return x

    def adjoint(self, r: Array) -> Array:
        """Return Mᵀr, which is (PM)ᵀr for an ``r`` that is already projected."""
        return mode_products(self._Mt, r.reshape(self.model.measurement_shape)).ravel()

    @cached_property
    def apply(self) -> Callable[[Array], Array]:
        """The product Gx."""
        return self._product(np.float64, 1.0)

    def combine(self, support: Array, values: Array) -> Array:
        """Return ``G[:, support] @ values``."""
        if self._whole is not None:
            return values @ self._whole.take(support, axis=0)
        return self.apply(self.spread(support, values))

    def column(self, j: int, rows: Array) -> Array:
        """Return ``G[rows, j]``."""
        if self._whole is not None:
            return self._whole[j].take(rows)
        return self.block(np.array([j]), rows)[0] if len(rows) else np.empty(0)

    def block(self, rows: Array, columns: Array) -> Array:
        """Return ``G[np.ix_(rows, columns)]``."""
        if self._whole is not None:
            return self._whole[np.ix_(rows, columns)]
        indices = np.unravel_index(rows, self.shape), np.unravel_index(columns, self.shape)
        parts = map(_entries, self.model.M, self._G, *indices)
        block = reduce(operator.imul, parts)
        left = kron_rows(self._W, rows)
        right = left if rows is columns else kron_rows(self._W, columns)
        return blas.dgemm(-1.0, right.T, left.T, 1.0, block.T, trans_a=True, overwrite_c=True).T

    def restricted(self, support: Array) -> Callable[[Array], Array]:
        """Return the product with ``G[support, support] / scale``, in single precision."""
        if len(support) <= self.cheap_block:
            return (self.block(support, support) / self.scale).astype(np.float32).dot
        full, apply = np.zeros(self.size, np.float32), self._apply_single

        def product(values: Array) -> Array:
            full[support] = values
            return apply(full).take(support)

        return product

    @cached_property
    def largest_eigenvalue(self) -> float:
        """An upper bound on ‖G‖, close to that of ⊗G_i."""
        return math.prod(map(_squared_norm, self.model.M)) or 1.0

    @cached_property
    def _G(self) -> list[Array | None]:
        return [dense(M.T @ M) if M.shape[1] <= MAX_BLOCK else None for M in self.model.M]

    @cached_property
    def _whole(self) -> Array | None:
        """G itself, for one short axis."""
        if len(self.shape) > 1 or self.size > 1500:
            return None
        M = dense(self.model.M[0])
        PM = M - self.model.Q[0] @ self._W[0].T
        return PM.T @ PM

    @cached_property
    def _apply_single(self) -> Callable[[Array], Array]:
        return self._product(np.float32, self.scale)

    def _product(self, dtype: type, scale: float) -> Callable[[Array], Array]:
        """Build x ↦ Gx / scale. Each axis takes its own share of the scale, to stay in range."""
        sizes = [float((M * M).sum()) or 1.0 for M in self.model.M]
        common = (scale / math.prod(sizes)) ** (1 / len(sizes))
        shares = [math.sqrt(size * common) for size in sizes]

        def cast(matrices: list[Matrix], power: int = 1) -> list[Matrix]:
            return [(m / s**power).astype(dtype) for m, s in zip(matrices, shares, strict=True)]

        W = cast(self._W)
        first = cast(self._G, 2) if self._square else cast(list(self.model.M))
        Wt, second, shape = transposed(W), transposed(first), self.shape

        def product(x: Array) -> Array:
            x = x.reshape(shape)
            if self._square:
                result = mode_products(second, x)
            else:
                result = mode_products(second, mode_products(first, x))
            result -= mode_products(W, mode_products(Wt, x))
            return result.ravel()

        return product


def _entries(M: Matrix, G: Array | None, rows: Array, columns: Array) -> Array:
    """Return a block of one axis's G = MᵀM."""
    if G is None:
        return dense(M[:, rows].T @ M[:, columns])
    # Copying whole rows is much quicker than picking entries, so the larger pick is of rows.
    if len(rows) > len(G):
        return G.take(columns, axis=1).take(rows, axis=0)
    return G.take(rows, axis=0).take(columns, axis=1)


def _squared_norm(M: Matrix) -> float:
    if not isinstance(M, np.ndarray):
        return float(abs(M).sum(axis=0).max() * abs(M).sum(axis=1).max())
    small = M @ M.T if M.shape[0] < M.shape[1] else M.T @ M
    return float(np.linalg.eigvalsh(small)[-1])
