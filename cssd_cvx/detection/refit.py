"""Least squares on a chosen set of the anomaly's coefficients, which undoes the ℓ1 shrinkage."""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._single import single_precision
from ..solvers.gram import Gram
from ..tensor import Array, Matrix
from .scan import Scan

_ROUGHNESS = 0.2
"""The variance expected of a step between neighbours, as a share of the squared height."""


@single_precision()
def refit(
    gram: Gram, y: Array, support: Array, start: Array, penalty: Matrix | None = None
) -> Array:
    """Minimise ‖y − PMx‖² + xᵀ·penalty·x over the x that are zero off ``support``."""
    values = start.ravel()[support]
    if len(support):
        square = (len(support), len(support))
        penalty = sparse.csr_array(square) if penalty is None else penalty / gram.scale
        product = gram.restricted(support)
        # The small ridge keeps each step finite when the chosen columns are dependent.
        system = LinearOperator(
            square, lambda v: product(v.astype(np.float32)) + penalty @ v + 1e-5 * v, dtype=float
        )
        diagonal = np.maximum(gram.diagonal[support] / gram.scale, 1e-3) + penalty.diagonal()
        jacobi = sparse.diags_array(1 / diagonal)
        pull = gram.adjoint(y - gram.forward(gram.spread(support, values)))[support] / gram.scale
        pull -= penalty @ values
        if unit := np.abs(pull).max():
            values = values + unit * cg(system, pull / unit, rtol=1e-4, maxiter=100, M=jacobi)[0]
    return gram.spread(support, values).reshape(gram.shape)


def smooth_refit(
    gram: Gram, scan: Scan, y: Array, start: Array, pilot: Array, height: Array, noise: float
) -> Array:
    """Refit wherever ``height`` is positive, tying neighbours together as far as noise requires.

    The ties fade as the noise does, and give way at the steps that ``pilot`` shows.
    """
    if height.ndim > 1 and height.any():
        # Of a wide defect the background takes the middle, and the test sees only the rim.
        holes = ndimage.binary_fill_holes(height > 0) & (height == 0)
        height = np.where(holes, height[height > 0].mean(), height)
    support = np.flatnonzero(height)
    if not len(support):
        return np.zeros(gram.shape)
    variance = _ROUGHNESS * (ndimage.maximum_filter(height, 3).ravel()[support] / noise) ** 2
    x = refit(gram, y, support, start, _ties(support, variance, pilot / noise))

    # The ties settle each patch's shape but also lower it; least squares restores its height.
    patches = ndimage.label(height > 0)[0].ravel()
    lost = np.bincount(patches, x.ravel() * gram.adjoint(y - gram.forward(x)))
    energy = np.bincount(patches, (x * scan.isolated(x)).ravel())
    gain = 1 + np.divide(lost, energy, out=np.zeros_like(lost), where=energy > 0).clip(0, 1)
    return x * gain[patches].reshape(x.shape)


def _ties(support: Array, variance: Array, pilot: Array) -> Matrix:
    """Return L such that xᵀLx sums the squared steps between neighbours, each over its variance."""
    rows, columns, weights = [], [], []
    for axis, index in enumerate(np.unravel_index(support, pilot.shape)):
        stride = math.prod(pilot.shape[axis + 1 :])
        for side in (-1, 1):
            own = np.flatnonzero((index + side >= 0) & (index + side < pilot.shape[axis]))
            beside = support[own] + side * stride
            other = np.searchsorted(support, beside).clip(max=len(support) - 1)
            inside = support[other] == beside
            mean = (variance[own] + variance[np.where(inside, other, own)]) / 2
            weight = 1 / (mean + (pilot.flat[support[own]] - pilot.flat[beside]) ** 2)
            rows += [own, own[inside]]
            columns += [own, other[inside]]
            weights += [weight, -weight[inside]]
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(weights), places), shape=(len(support),) * 2)
