"""The number of measurements at which recovery starts to succeed: a prediction, not a proof."""

import itertools
import math

import numpy as np
from scipy import optimize

from ._inputs import Array, InputError, Matrices, flattened, fraction, integer, parse_axes
from ._slices import cone_chance, given_slices, scattered_slices
from .definitions import rank


def predict_measurements(
    B: Matrices,
    Ba: Matrices,
    s: int | None = None,
    *,
    theta_a: Array | None = None,
    probability: float = 0.5,
    seed: int = 0,
) -> float:
    """Predict the p at which noise-free recovery with Gaussian sensing succeeds.

    On one axis, half of the trials succeed at the statistical dimension r + q·ψ(s/q) of
    Amelunxen, Lotz, McCoy and Tropp, and other probabilities follow from a normal law. With
    several axes, each row, column or slab of θ_a must also be recoverable from its own axes'
    measurements, so an anomaly in blobs needs more than a scattered one.

    Parameters
    ----------
    B, Ba : matrix, or list with one per axis
    s : int, optional
        The number of anomaly coefficients, scattered at random.
    theta_a : array, optional
        In place of s, an anomaly like those expected. Use it for blobs, scratches and lines.
    probability : float
        The share of trials that should succeed.
    seed : int
        For the small simulation of the rows and columns of ``theta_a``.

    Returns
    -------
    float
        The total number of measurements, at most n, with every axis keeping the same share of
        its samples. It is no guarantee; docs/theory.md reports its accuracy.

    Examples
    --------
    >>> round(predict_measurements(np.eye(500)[:, :5], np.eye(500), s=4), 1)
    30.7
    """
    axes = parse_axes(None, B, Ba)
    samples, shape = (tuple(axis.Ba.shape[i] for axis in axes) for i in (0, 1))
    probability, signs = fraction(probability, "probability"), None
    if (s is None) == (theta_a is None):
        raise InputError("give exactly one of s and theta_a")
    if theta_a is not None:
        signs = np.sign(flattened(theta_a, shape, "theta_a")).reshape(shape)
    s = integer(s if signs is None else np.count_nonzero(signs), "s", 0)
    n, q = math.prod(samples), math.prod(shape)
    if s > q:
        raise InputError(f"s={s} is more than the {q} columns of Ba")

    random = np.random.RandomState(integer(seed, "seed", 0))
    ranks = [rank(axis.B) for axis in axes]
    r = math.prod(ranks)
    if s == 0:
        return float(r)

    whole, slices = cone_chance(q, np.array([s])), {}
    long_axes = [i for i, size in enumerate(shape) if size > 1]
    for count in range(1, len(long_axes)):
        for kept in itertools.combinations(long_axes, count):
            size = math.prod(shape[i] for i in kept)
            if signs is None:
                slices[kept] = scattered_slices(size, q // size, s)
            else:
                rows = np.moveaxis(signs, kept, range(-count, 0)).reshape(-1, size)
                slices[kept] = given_slices(rows, axes[kept[0]].Ba if count == 1 else None, random)

    def success(p: float) -> float:
        share = (p / n) ** (1 / max(sum(size > 1 for size in samples), 1))
        # An axis has no use for more measurements than its two bases have columns.
        sizes = np.clip(np.multiply(samples, share), 1, np.add(shape, ranks))
        # The conditions are taken as independent.
        parts = [chance(sizes[list(kept)].prod()) for kept, chance in slices.items()]
        return float(whole(sizes.prod() - r)[0]) * math.prod(parts)

    least = min(r + s, n)
    if success(least) >= probability:
        return float(least)
    if success(n) <= probability:
        return float(n)
    return optimize.brentq(lambda p: success(p) - probability, least, n, xtol=1e-9)
