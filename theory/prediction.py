"""The number of measurements at which recovery starts to succeed: a prediction, not a proof."""

import math

from scipy import optimize, special

from ._inputs import InputError, Matrices, fraction, integer, parse_axes
from .definitions import rank


def predict_measurements(B: Matrices, Ba: Matrices, s: int, *, probability: float = 0.5) -> float:
    """Predict the p at which noise-free recovery of a typical s-sparse anomaly succeeds.

    Half of the trials succeed at the statistical dimension r + q·ψ(s/q) of Amelunxen, Lotz,
    McCoy and Tropp. Other probabilities come from a normal law with the variance of the same
    cone. That theory is for one Gaussian A and orthonormal columns; for overlapping splines
    and Kronecker sensing it is a prediction, whose accuracy docs/theory.md reports.

    Parameters
    ----------
    B, Ba : matrix, or list with one per axis
    s : int
        The number of nonzero anomaly coefficients, over all axes.
    probability : float
        The share of trials that should succeed.

    Returns
    -------
    float
        The total number of measurements, at most n. With several axes it is the product of
        theirs, and each axis should keep a like share of its samples.

    Examples
    --------
    >>> import numpy as np
    >>> round(predict_measurements(np.eye(500)[:, :5], np.eye(500), s=4), 1)
    30.7
    """
    axes = parse_axes(None, B, Ba)
    n, q = (math.prod(axis.Ba.shape[i] for axis in axes) for i in (0, 1))
    s, quantile = integer(s, "s", 0), special.ndtri(fraction(probability, "probability"))
    if s > q:
        raise InputError(f"s={s} is more than the {q} columns of Ba")
    mean, variance = _cone_moments(q, s) if 0 < s < q else (s, 0.0)
    anomaly = min(max(mean + quantile * math.sqrt(variance), s), q)
    return float(min(rank(B) + anomaly, n))


def _cone_moments(q: int, s: int) -> tuple[float, float]:
    """Return the mean and variance of the intrinsic volumes of the ℓ₁ norm's descent cone."""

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
