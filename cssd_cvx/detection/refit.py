"""The final refit: least squares around what is significant, with neighbours tied together."""

import math

import numpy as np
from scipy import ndimage, sparse

from ..tensor import Array, Matrix
from .fit import Fit, Frame
from .scan import Scan, window

_ROUGHNESS = 0.3
"""The variance expected of a step between neighbours, as a share of the squared height. Tuned on
the SSD authors' simulation."""


def tied_refit(frame: Frame, scan: Scan, start: Fit, pilot: Array, height: Array) -> Fit:
    """Refit wherever ``height`` is positive, tying neighbours together as far as noise requires.

    The ties fade as the noise does, and give way at the steps that ``pilot`` shows.
    """
    if not height.any():
        return frame.empty
    near = window(height > 0, 1)
    height, fitted = height[near], height[near] > 0
    if height.ndim > 1:
        # Of a wide defect the background takes the middle, and the test sees only the rim.
        gaps = ndimage.label(np.pad(~fitted, 1, constant_values=True))[0]
        holes = (gaps > 1)[(slice(1, -1),) * height.ndim]
        height, fitted = np.where(holes, height[fitted].mean(), height), fitted | holes
    inside = np.zeros(pilot.shape, bool)
    inside[near] = fitted
    support = np.flatnonzero(inside)
    if start.theta_a[~inside].any():
        start = frame.at(start.theta_a * inside)._replace(noise=start.noise)
    variance = _ROUGHNESS * (ndimage.maximum_filter(height, 3)[fitted] / start.noise) ** 2
    ties = _ties(support, variance, pilot / start.noise)
    x = frame.refit(start, support, ties)

    # The ties settle each patch's shape but also lower it; least squares restores its height.
    patches, values = ndimage.label(fitted)[0][fitted] - 1, x.flat[support]
    lost = np.bincount(patches, values * (ties @ values))
    energy = np.bincount(patches, values * scan.isolated(x).flat[support])
    gain = 1 + np.divide(lost, energy, out=np.zeros_like(lost), where=energy > 0).clip(0, 1)
    x.flat[support] = values * gain[patches]
    return frame.at(x)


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
