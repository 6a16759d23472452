"""From a refitted anomaly to outlined, ranked regions."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..model import Model
from ..tensor import Array, mode_products, outer, transposed
from .result import Region

_OUTLINE = 1 / 3
"""The outline is drawn at this share of the nearby peak: half the height, less the overshoot."""
_SURROUNDINGS = 625
"""The local noise is measured over about this many samples."""
_MARGIN = 0.08
"""The share of each axis, at either end, over which a region cut by the frame is discounted."""


def centres(model: Model) -> list[Array]:
    """Return, for each axis, the sample at which each column of B_a peaks."""
    return [np.asarray(abs(Ba).argmax(axis=0)).ravel() for Ba in model.Ba]


def roughness(model: Model, residual: Array, anomaly: Array) -> Array:
    """Return the noise around each sample over the signal's as a whole, and at least 1."""
    power = mode_products(transposed(model.A), residual.reshape(model.measurement_shape)) ** 2
    if not power.any():
        return np.ones(power.shape)
    # Where samples are measured unevenly, even white noise comes back unevenly.
    expected = outer([(A * A).sum(axis=0) for A in model.A])
    power *= expected.sum() / power.sum()
    clear = anomaly == 0  # a defect's own misfit must not count against it
    side = round(_SURROUNDINGS ** (1 / max(sum(n > 1 for n in power.shape), 1))) | 1
    seen, due = (
        ndimage.uniform_filter(values * clear, side, mode="constant")
        for values in (power, expected)
    )
    due = np.maximum(due, 1e-9 * expected.mean())
    doubt = 2 * np.sqrt(2 * expected.mean() / (_SURROUNDINGS * due))  # two standard errors
    # Compression leaves in place only a share of a local excess, equal to the ratio.
    return np.sqrt(1 + np.maximum(seen / due - 1 - doubt, 0) / model.ratio)


def outline(anomaly: Array, steps: Sequence[int]) -> Array:
    """Return the samples that reach a fixed share of the largest magnitude near them."""
    size = np.abs(anomaly)
    return size > _OUTLINE * ndimage.maximum_filter(size, [4 * max(s, 2) + 1 for s in steps])


def rank(
    anomaly: Array, mask: Array, seeds: Array, noise: Array, threshold: float, steps: Sequence[int]
) -> tuple[Array, tuple[Region, ...]]:
    """Return the labels and regions of the parts of ``mask`` that hold a seed, strongest first.

    Parts that the anomaly's basis cannot resolve from each other, such as a bright spot and its
    dark ring, make one region.
    """
    labels = np.zeros(mask.shape, np.int32)
    if not seeds.any():
        return labels, ()
    bridged = ndimage.maximum_filter(mask, steps)
    groups = ndimage.label(bridged, np.ones((3,) * mask.ndim))[0]
    seeded = np.unique(groups[seeds & bridged])
    groups *= mask
    boxes, found = ndimage.find_objects(groups, seeded.max(initial=0)), []
    for group in seeded:
        if (box := boxes[group - 1]) is not None:
            points = np.argwhere(groups[box] == group) + [side.start for side in box]
            at = tuple(points.T)
            contrast = np.abs(anomaly[at]) / noise[at] * _frame_weights(points, mask.shape, steps)
            # Texture adds up over an area faster than white noise does, so squares would let a
            # wide faint patch outrank a sharp defect.
            found.append((float(threshold**4 + (contrast**4).sum()) ** 0.25, points))
    found.sort(key=lambda item: -item[0])

    regions = []
    for label, (score, points) in enumerate(found, 1):
        labels[tuple(points.T)] = label
        regions.append(_region(label, score, points, anomaly[tuple(points.T)]))
    return labels, tuple(regions)


def _frame_weights(points: Array, shape: tuple[int, ...], steps: Sequence[int]) -> Array | float:
    """Discount a region that runs along the frame: it may be the object's edge."""
    inward = np.minimum(points, np.subtract(shape, 1) - points)
    return math.prod(
        np.minimum((depth + 0.5) / (_MARGIN * n), 1.0)
        for depth, n, step in zip(inward.T, shape, steps, strict=True)
        if depth.min() < step
    )


def _region(label: int, score: float, points: Array, values: Array) -> Region:
    peak = float(values[np.abs(values).argmax()])
    core = points[values / peak >= 0.5]
    middle = core[((core - core.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    box = tuple(zip(points.min(axis=0).tolist(), (points.max(axis=0) + 1).tolist(), strict=True))
    return Region(label, tuple(middle.tolist()), box, len(points), peak, score)
