"""Noise that precedes compression reaches y' with covariance σ²AAᵀ; this makes it white again."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..bases import identity_basis
from ..model import Model
from ..sensing import random_state
from ..solvers.gram import MAX_BLOCK
from ..tensor import Array, Matrix, dense, mode_products, norm


class Whitening:
    """Sensing matrices ``A`` with orthonormal rows, and the map to their measurements."""

    def __init__(self, A: Sequence[Matrix]) -> None:
        found = [_whitener(matrix) for matrix in A]
        self.needed = any(W is not None for W in found)
        self.A = [a if W is None else W @ a for W, a in zip(found, A, strict=True)]
        self._W = [
            identity_basis(a.shape[0]) if W is None else W for W, a in zip(found, A, strict=True)
        ]
        self.gain = math.prod(math.sqrt((W * W).sum() / math.prod(W.shape)) for W in self._W)
        """The standard deviation, once whitened, of an evenly spread error of norm 1 in y'."""

    def __call__(self, y: Array) -> Array:
        """Return the measurements that ``self.A`` would have taken."""
        return mode_products(self._W, y) if self.needed else y


def whitened(model: Model) -> tuple[Whitening, Model]:
    """Return the whitening of a model, and the model with the whitened sensing."""
    whitening = Whitening(model.A)
    if whitening.needed:
        model = Model(whitening.A, list(model.B), list(model.Ba))
    return whitening, model


def _whitener(A: Matrix) -> Matrix | None:
    """Return W such that WA has orthonormal rows, or None if A has them already."""
    probe = random_state(0).standard_normal(A.shape[0])
    if norm(A @ (A.T @ probe) - probe) <= 1e-6 * norm(probe):
        return None
    if sparse.issparse(A) and A.shape[0] > MAX_BLOCK:
        # Too large to factor. Scaling the rows is exact when they do not overlap.
        lengths = np.sqrt((A * A).sum(axis=1))
        return sparse.diags_array(1 / np.where(lengths > 0, lengths, 1.0), format="csr")
    values, vectors = np.linalg.eigh(dense(A @ A.T))
    kept = values > 1e-12 * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T if kept.any() else None
