"""The test behind the false-alarm level: matched filters of several widths, at every position.

A filter is a hat of neighbouring columns of B_a. With whitened measurements and no anomaly, its
correlation with Py', over its exact norm and the estimated noise, follows Student's t. The level
is shared equally among all the filters (Bonferroni), so it holds however they are correlated.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, special

from ..model import Model
from ..solvers.gram import Gram
from ..tensor import Array, Matrix, mode_products, outer

_WIDEST = 16
"""The half-width of the widest filter, in samples."""
_MISFIT = 0.5
"""The noise is taken this much larger for a filter as wide as the background's own detail."""
_FRINGE = 3.0
"""A filter this many standard deviations out still counts if it adjoins a significant one."""
_MEDIAN_OF_NORMAL = 0.6745


class Evidence(NamedTuple):
    """For each coefficient: its strongest signed statistic, and the anomaly's height around it.

    The height is 0 where nothing significant is near.
    """

    z: Array
    height: Array


class _Filter(NamedTuple):
    """The hats h of one width: ‖PMh‖, ‖PMh‖²/‖Mh‖², and the response to a plateau of height 1."""

    width: int
    allowance: float
    hats: list[Matrix]
    norms: Array
    visible: Array
    gains: Array


class Scan:
    """The filters of one whitened model."""

    def __init__(self, model: Model) -> None:
        self._gram = gram = model._prepare(Gram)
        self._lengths = gram.lengths.reshape(gram.shape)
        self._overlaps = [_cosines(Ba) for Ba in model.Ba]
        self.steps = [
            max(round(n / q), 1) for n, q in zip(model.signal_shape, gram.shape, strict=True)
        ]
        """Samples per coefficient along each axis."""
        # No basis fits a background exactly, and the wider a filter, the more of that it sees.
        detail = max(n / r for n, r in zip(model.signal_shape, model.theta_shape, strict=True))
        reach = min(_WIDEST, detail / 1.5) / max(self.steps)
        widths = [2**k for k in range(int(math.log2(max(reach, 1))) + 1)]
        self._filters = [
            self._filter(model, w, 1 + _MISFIT * w * max(self.steps) / detail) for w in widths
        ]
        self.free = math.prod(model.measurement_shape) - model.background_rank
        """The measurements that the background leaves."""

    def threshold(self, false_alarm: float, sides: int, known_noise: bool) -> float:
        """Return the statistic that noise alone passes anywhere with at most this probability."""
        each = false_alarm / (sides * self._gram.size * len(self._filters))
        if known_noise:
            return float(-special.ndtri(each))
        return float(-special.stdtrit(max(self.free - 1, 1), each))

    def isolated(self, theta_a: Array) -> Array:
        """Return MᵀMθ_a without the crosstalk that compression causes between distant columns."""
        return self._lengths * mode_products(self._overlaps, self._lengths * theta_a)

    def largest(self, projected: Array, sign: int) -> float:
        """Return the largest statistic of Py' itself, of one sign or (0) either, at unit noise."""
        correlation = self._gram.adjoint(projected).reshape(self._gram.shape)
        statistics = (mode_products(f.hats, correlation) / f.norms for f in self._filters)
        return max(float((sign * z if sign else np.abs(z)).max()) for z in statistics)

    def __call__(self, theta_a: Array, residual: Array, noise: float, threshold: float) -> Evidence:
        """Test every position, with the crosstalk of the fit ``theta_a`` taken out."""
        fitted, left = self.isolated(theta_a), self._gram.adjoint(residual).reshape(theta_a.shape)
        strongest, height = np.zeros_like(left), np.zeros_like(left)
        for width, allowance, hats, norms, visible, gains in self._filters:
            # What a narrow filter has found is hidden from the wider ones, which would smear it.
            unseen = height == 0
            response = mode_products(hats, left * unseen)
            response += visible * mode_products(hats, fitted * unseen)
            z = response / (norms * noise)
            z /= allowance * _texture(z[unseen], width**z.ndim)
            size = np.abs(z)
            strongest = np.where(size > np.abs(strongest), z, strongest)
            if size.max() > threshold:
                hits = connected(size > threshold, size > min(_FRINGE, threshold))
                found = np.where(hits, np.abs(response) / gains, 0.0)
                height = np.maximum(height, ndimage.maximum_filter(found, max(width, 2) + 1))
        return Evidence(strongest, height)

    def _filter(self, model: Model, width: int, allowance: float) -> _Filter:
        hats = [_hats(q, width) for q in self._gram.shape]
        measured = [M @ H for M, H in zip(model.M, hats, strict=True)]
        whole = outer([(m * m).sum(axis=0) for m in measured])
        hidden = outer([((m.T @ Q) ** 2).sum(1) for m, Q in zip(measured, model.Q, strict=True)])
        # A filter that the background hides has a norm, and a response, of mere rounding.
        squares = np.maximum(whole - hidden, 1e-9 * self._gram.scale)
        visible = squares / np.maximum(whole, squares)
        plateau = visible * mode_products(hats, self.isolated(np.ones(self._gram.shape)))
        return _Filter(
            width, allowance, hats, np.sqrt(squares), visible, np.maximum(plateau, squares)
        )


def connected(seeds: Array, allowed: Array) -> Array:
    """Return the connected parts of ``allowed`` that hold one of the ``seeds``."""
    parts, count = ndimage.label(allowed)
    kept = np.zeros(count + 1, bool)
    kept[parts[seeds & allowed]] = True
    return kept[parts]


def _texture(z: Array, overlap: int) -> float:
    """Return how much wider than white noise's the statistics are spread, and at least 1."""
    if z.size < 30 * overlap:
        return 1.0
    sample = z[:: z.size // 2**16 | 1]
    return max(float(np.median(np.abs(sample))) / _MEDIAN_OF_NORMAL, 1.0)


def _hats(size: int, width: int) -> Matrix:
    offsets = [k for k in range(1 - width, width) if abs(k) < size]
    heights = [1 - abs(k) / width for k in offsets]
    return sparse.diags_array(heights, offsets=offsets, shape=(size, size), format="csr")


def _cosines(Ba: Matrix) -> Matrix:
    lengths = np.sqrt((Ba * Ba).sum(axis=0))
    unit = Ba @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1.0))
    return unit.T @ unit
