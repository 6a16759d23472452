"""The chance that each row, column or slab of an anomaly is recovered by its own axes.

A null vector of some axes, times unit vectors along the others, is a null vector of the whole
Kronecker product. So a tensor is recovered only if every slice of it is.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize, sparse, special

from ._inputs import Array, Matrix

Chance: TypeAlias = Callable[[float], float]
"""A probability of success, as a function of the number of measurements."""

_BUDGET = 3 * 10**7
"""Trials times the size of one small problem that a simulation may take: about a second."""


def cone_chance(q: int, counts: Array) -> Callable[[float], Array]:
    """Return the chance that p Gaussian measurements recover each count of q coefficients."""
    distinct, index = np.unique(counts, return_inverse=True)
    mean, variance = np.array([cone_moments(q, k) for k in distinct]).reshape(-1, 2)[index].T
    deviation = np.sqrt(np.maximum(variance, 1e-12))
    return lambda p: np.where((p >= q) | (mean == 0), 1.0, special.ndtr((p - mean) / deviation))


def scattered_slices(q: int, slices: int, s: int) -> Chance:
    """Return the chance for slices of q coefficients that share s nonzero ones at random."""
    # A slice's count is close to binomial, and within ten deviations of its mean.
    reach = 10 * math.sqrt(s / slices) + 10
    counts = np.arange(max(0, int(s / slices - reach)), min(s, q, int(s / slices + reach)) + 1)
    arrangements = -special.gammaln(counts + 1) - special.gammaln(s - counts + 1)
    weights = special.softmax(arrangements - counts * math.log(slices - 1))
    chance = cone_chance(q, counts)
    return lambda p: min(float(weights @ chance(p)), 1.0) ** slices


def given_slices(signs: Array, Ba: Matrix | None, random: np.random.RandomState) -> Chance:
    """Return the chance for these sign patterns, one a row; Ba is given if they lie on one axis.

    The normal law knows nothing of overlapping columns, nor that neighbouring rows of a blob
    fail together, so lines are simulated where that is cheap.
    """
    patterns = _hardest(signs)
    q, counts = signs.shape[1], np.count_nonzero(patterns, axis=1)
    typical = max(cone_moments(q, counts[0])[0], 16)
    trials = min(int(_BUDGET / (q * typical**2)), 200)
    if Ba is None or trials < 8:
        chance = cone_chance(q, counts)
        return lambda p: float(chance(p).prod())
    # A·Ba has the law of a Gaussian matrix times any square root of Ba's Gram matrix.
    gram = Ba.T @ Ba
    values, vectors = np.linalg.eigh(gram.toarray() if sparse.issparse(gram) else gram)
    root = (vectors * np.sqrt(np.maximum(values, 0) / (values[-1] or 1.0))) @ vectors.T
    rows = [
        _fewest_rows(random.standard_normal((q, q)) @ root, patterns[:8]) for _ in range(trials)
    ]
    # Success switches on somewhere in the last row. Its law is skewed, and close to lognormal.
    logs = np.log(np.array(rows) - 0.5)
    center, spread = logs.mean(), max(logs.std(), 1e-3)
    return lambda p: 1.0 if p >= q else float(special.ndtr((math.log(p) - center) / spread))


def _hardest(signs: Array) -> Array:
    """Return the patterns that are no part of another, which would imply them; fullest first."""
    patterns = np.unique(signs[signs.any(axis=1)], axis=0)
    rows = sparse.csr_array(patterns)
    agreement = (rows @ rows.T).tocoo()
    counts = agreement.diagonal()
    contained = (agreement.data == counts[agreement.row]) & (agreement.row != agreement.col)
    order = np.argsort(-counts, kind="stable")
    return patterns[order[~np.isin(order, agreement.row[contained])]]


def _fewest_rows(M: Array, patterns: Array) -> int:
    """Return how many leading rows of M it takes to recover all of the patterns."""
    rows = int(np.count_nonzero(patterns[0]))
    for signs in patterns:
        if _recovers(M[:rows], signs):
            continue
        failing, rows = rows, min(2 * rows, len(M))
        while rows < len(M) and not _recovers(M[:rows], signs):
            failing, rows = rows, min(2 * rows, len(M))
        while rows - failing > 1:
            middle = (failing + rows) // 2
            failing, rows = (failing, middle) if _recovers(M[:middle], signs) else (middle, rows)
    return rows


def _recovers(M: Array, signs: Array) -> bool:
    """Whether a dual vector exists, by Lawson and Hanson's least-distance method; unverified."""
    on = signs != 0
    U, values, Vt = np.linalg.svd(M[:, on])
    if values[-1] <= 1e-10 * values[0] or on.all():
        return len(M) == len(signs)
    # Dual vectors are z + (free directions)·u, and need |Mᵀz| ≤ 1 off the support.
    start = M[:, ~on].T @ (U[:, : len(values)] @ (Vt @ signs[on] / values))
    free = U[:, len(values) :].T @ M[:, ~on]
    constraints = np.block([[free, -free], [-1 - start, -1 + start]])
    target = np.eye(1, len(constraints), len(free)).ravel()
    return optimize.nnls(constraints, target, maxiter=50 * constraints.size)[1] > 1e-7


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
