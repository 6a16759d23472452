"""The chance of recovery by formula, from the counts of an anomaly's coefficients alone.

A null vector of some axes, times unit vectors along the others, is a null vector of the whole
Kronecker product. So a tensor is recovered only if it and each of its slices are. The formula is
accurate for orthogonal columns on one axis; elsewhere it guides and extends a simulation.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import optimize, special

from ._inputs import Array

Chance: TypeAlias = Callable[[Array], float]
"""A probability of success, as a function of the measurements on each axis."""


def normal_law(shape: Sequence[int], ranks: Sequence[int], support: Array) -> Chance:
    """Return the chance for a support, given as one row of indices a coefficient."""
    whole, slices = _cone_chance(math.prod(shape), np.array([len(support)])), []
    long_axes = [i for i, size in enumerate(shape) if size > 1]
    for count in range(1, len(long_axes)):
        for kept in map(list, itertools.combinations(long_axes, count)):
            size = math.prod(shape[i] for i in kept)
            slices.append((kept, _cone_chance(size, _slice_counts(support, kept))))

    def chance(p: Array) -> float:
        # An axis has no use for more measurements than its two bases have columns.
        p = np.minimum(p, np.add(shape, ranks), dtype=float)
        # The conditions are taken as independent.
        parts = math.prod(part(p[kept].prod()) for kept, part in slices)
        return whole(p.prod() - math.prod(ranks)) * parts

    return chance


def _slice_counts(support: Array, kept: list[int]) -> Array:
    """Return the size of each distinct slice along the kept axes: equal ones fail together."""
    inside, which = (
        np.unique(part, axis=0, return_inverse=True)[1].ravel()
        for part in (support[:, kept], np.delete(support, kept, axis=1))
    )
    # Sums of random whole numbers are exact, and differ between different sets.
    marks = np.random.default_rng(0).integers(2**30, size=len(support))
    first = np.unique(np.bincount(which, marks[inside]), return_index=True)[1]
    return np.bincount(which)[first]


def _cone_chance(q: int, counts: Array) -> Callable[[float], float]:
    """Return the chance that p Gaussian measurements recover every count of q coefficients."""
    distinct, repeats = np.unique(counts, return_counts=True)
    mean, variance = np.array([cone_moments(q, k) for k in distinct]).T
    deviation = np.sqrt(np.maximum(variance, 1e-12))
    return lambda p: 1.0 if p >= q else math.exp(repeats @ special.log_ndtr((p - mean) / deviation))


def cone_moments(q: int, s: int) -> tuple[float, float]:
    """Return the mean and variance of the intrinsic volumes of the ℓ₁ norm's descent cone."""
    if s in (0, q):
        return s, 0.0

    def tail_moments(t: float) -> list[float]:
        # m[k] = E (|g| − t)₊ᵏ for a standard normal g; by parts, m[k+1] = k·m[k−1] − t·m[k].
        m = [math.erfc(t / math.sqrt(2))]
        m.append(math.sqrt(2 / math.pi) * math.exp(-(t**2) / 2) - t * m[0])
        for k in (1, 2, 3):
            m.append(k * m[k - 1] - t * m[k])
        return m

    # The squared distance from a Gaussian vector to t times the subdifferential has the mean
    # s(1 + t²) + (q − s)·m[2], which is least where its derivative in t vanishes.
    t = optimize.brentq(lambda t: s * t - (q - s) * tail_moments(t)[1], 0.0, 40.0)
    m = tail_moments(t)
    mean = s * (1 + t**2) + (q - s) * m[2]
    spread = s * (2 + 4 * t**2) + (q - s) * (m[4] - m[2] ** 2)
    # That distance is χ² with a random number V of degrees, so its variance is Var V + 2 E V.
    return mean, max(spread - 2 * mean, 0.0)
