"""The singular value decomposition of M, axis by axis, and how the background lies in it."""

import math

import numpy as np

from ..model import Model
from ..tensor import Array, dense, flops, mode_products, outer, transposed


def factoring_cost(model: Model) -> int:
    """Return the order of the multiplications that `Spectrum` takes."""
    return sum(min(M.shape) ** 2 * max(M.shape) for M in model.M)


def cheap_to_factor(model: Model) -> bool:
    """Whether factoring takes under a second, or no longer than a solve's own products."""
    return factoring_cost(model) <= max(2**30, 10 * flops([M.shape for M in model.M]))


class Spectrum:
    """M = U diag(s) Vᵀ, where U, s and V are Kronecker products over the axes.

    The background's basis Q is rotated to the principal directions between the two ranges. Its
    part inside the range of M is then UC, and its part outside has orthogonal columns of length
    ``sines``.
    """

    def __init__(self, model: Model) -> None:
        self.U, values, self.Vt, self.Q, sines = zip(*map(_axis, model.M, model.Q), strict=True)
        self.C = [U.T @ Q for U, Q in zip(self.U, self.Q, strict=True)]
        self.values = outer(values)
        self.spans_all = self.values.size == math.prod(model.measurement_shape) and bool(
            self.values.all()
        )
        # 1 − Π cos², accumulated so that small angles keep their digits.
        squares = np.zeros(())
        for sine in sines:
            squares = squares[..., None] + (1 - squares[..., None]) * sine**2
        self.sines = np.sqrt(squares)

    def outside(self, y: Array) -> Array:
        """Return the part of ``y`` that is orthogonal to the range of M."""
        return y - mode_products(self.U, mode_products(transposed(self.U), y))

    def over_sines(self, values: Array) -> Array:
        """Divide by ``sines``, with 0 for the directions that lie in the range of M."""
        return np.divide(values, self.sines, out=np.zeros_like(values), where=self.sines > 0)


def _axis(M: Array, Q: Array) -> tuple[Array, ...]:
    U, s, Vt = np.linalg.svd(dense(M), full_matrices=False)
    rank = max(int(np.count_nonzero(s > s[0] * max(M.shape) * np.finfo(float).eps)), 1)
    U = np.ascontiguousarray(U[:, :rank]) * (s[0] > 0)
    _, sines, rotation = np.linalg.svd(Q - U @ (U.T @ Q), full_matrices=False)
    return U, s[:rank], Vt[:rank], Q @ rotation.T, np.where(sines > 1e-11, sines, 0.0)
