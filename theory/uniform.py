"""The largest s for which every s-sparse anomaly is recovered, after Juditsky and Nemirovski."""

import math

import numpy as np

from ._duals import MAX_NEWTON_ROWS, interior_points
from ._inputs import Array, Matrices, TooLargeError, number, parse_axes, refuse_if_huge
from ._linalg import EPS, kron_columns
from ._system import MAX_SUPPORT, Dual, Pattern, System
from .bounds import MARGIN, Bounds

MAX_COLUMNS = 20_000
_BUDGET = 3 * 10**10
"""Multiplications in one Newton step of all the linear programs together: about a minute."""


def certified_sparsity(
    A: Matrices | None, B: Matrices, Ba: Matrices, *, effort: float = 1.0
) -> Bounds:
    """Bound the largest s such that Problem (1) recovers every s-sparse anomaly without noise.

    That is so just when no null vector of M has half of its ℓ₁ norm on s entries, where M is
    A·B_a with the range of A·B projected out. The share that one entry can have is a linear
    program, and the s largest shares must add up to less than ½.

    Parameters
    ----------
    A, B, Ba : matrix, or list with one per axis
        A may be None, for no compression. Ba may have up to 20,000 columns in all.
    effort : float
        Scales the work allowed for linear programs, about a minute at 1. Columns that it does
        not reach keep a weaker bound on their share, so the answer stays true.

    Returns
    -------
    Bounds
        Every anomaly with at most ``lower`` coefficients is proved to be recovered. Some
        anomaly with ``upper + 1`` is not, unless ``upper`` is all of the columns.

    Examples
    --------
    >>> certified_sparsity(None, np.ones((9, 1)), np.eye(9))
    Bounds(lower=4, upper=4)
    """
    axes = parse_axes(A, B, Ba)
    q = math.prod(axis.Ba.shape[1] for axis in axes)
    if q > MAX_COLUMNS:
        raise TooLargeError(
            f"Ba has {q} columns, past the limit of {MAX_COLUMNS} for a proof about every "
            "anomaly; recovery_certificate can still decide for one"
        )
    effort = number(effort, "effort")
    original = System.of(axes)
    shares, worst = _projector_shares(original)
    if worst is None:
        return Bounds(q, q)
    system = original.whitened[0]
    # A program also costs some overhead, however small it is.
    cost = system.p**3 + system.p**2 * max(system.shape) + 2 * 10**6
    programs = int(effort * _BUDGET / cost) if system.p <= MAX_NEWTON_ROWS else 0
    solved = np.zeros(q, dtype=bool)
    for _ in range(programs):
        # Only the shares that stop the count from rising are worth a program.
        blocking = np.argsort(-shares)[: _below_half(shares) + 1]
        if solved[blocking].all() or _below_half(shares) >= _survives(worst):
            break
        column = blocking[~solved[blocking]][0]
        solved[column] = True
        rho, null = _least_rho(system, np.array([column]), np.ones(1))
        shares[column] = min(shares[column], 1 - 1 / (1 + rho))  # |h_j| ≤ ρ(‖h‖₁ − |h_j|)
        worst = _worse(worst, null)
    # A null vector's largest entries point to a sparser anomaly that may be lost as well.
    for _ in range(min(programs, 12)):
        count = _survives(worst)
        if not _below_half(shares) < count <= min(system.p, MAX_SUPPORT):
            break
        support = np.argsort(-np.abs(worst))[:count]
        worst = _worse(worst, _least_rho(system, support, np.sign(worst[support]))[1])
        if _survives(worst) == count:
            break
    return Bounds(min(_below_half(shares), _survives(worst)), _survives(worst))


def _below_half(shares: Array, half: float = 0.5 - MARGIN) -> int:
    """Return how many of the largest shares add up to less than a half."""
    return int(np.searchsorted(np.cumsum(np.sort(shares)[::-1]), half))


def _survives(null: Array) -> int:
    """Return the largest sparsity that this null vector does not refute."""
    return _below_half(np.abs(null) / np.abs(null).sum(), 0.5 - 1e-12)


def _worse(null: Array, other: Array | None) -> Array:
    return null if other is None or _survives(null) <= _survives(other) else other


def _least_rho(system: System, support: Array, signs: Array) -> tuple[float, Array | None]:
    """Return a verified ρ for one pattern, and the null vector that opposes it."""
    pattern = Pattern(system, support, signs)
    if pattern.least <= 100 * pattern.rounding:
        return math.inf, None
    z, h = next(
        ((z, h) for z, upper, h, lower in interior_points(pattern) if upper <= 1.001 * lower),
        (np.zeros(system.p), np.zeros(system.q)),
    )
    null = system.null_part(pattern.complete(h))
    return Dual(pattern, z).rho, null if null is None else _worse(null, _tie(system, null))


def _tie(system: System, null: Array) -> Array | None:
    """Return a null vector on just 2k of this one's largest entries, if it spares sparsity k.

    Such a vector has half of its norm on k entries, a tie that interior points only approach.
    """
    support = np.argsort(-np.abs(null))[: 2 * _survives(null)]
    if not 0 < len(support) <= 64:
        return None
    pattern = Pattern(system, support, np.ones(len(support)))
    if pattern.least > pattern.rounding:
        return None
    h = np.zeros(system.q)
    h[support] = pattern.root[:, 0]
    return system.null_part(h)


def _projector_shares(system: System) -> tuple[Array, Array | None]:
    """Return bounds on each entry's share of a null vector, and the worst null vector seen.

    With Π the projector on the null space, h = Πh gives (1 − Π_jj)|h_j| ≤ m·(‖h‖₁ − |h_j|),
    where m is the largest other entry of row j. That space is the null space of ⊗K_i, plus the
    anomalies that A maps into the background, which are a tensor product too.
    So Π = I − ⊗R_i + ⊗H_i, for projectors R_i and H_i on each axis.
    """
    seen, hidden, error = [], [], 0.0
    for K, Q in zip(system.K, system.Q, strict=True):
        refuse_if_huge(K.shape[1], K.shape[1], "a projector on the columns of Ba")
        _, values, rows = np.linalg.svd(K, full_matrices=False)
        floor = 16 * max(K.shape) * EPS * values[0]
        rows = rows[values > floor]
        # A computed singular subspace is off by the rounding over the gap (Wedin).
        error += floor / values[values > floor].min(initial=math.inf)
        _, values, inner = np.linalg.svd((K - Q @ (Q.T @ K)) @ rows.T, full_matrices=False)
        error += floor / values[values > floor].min(initial=math.inf)
        seen.append(rows)
        hidden.append(inner[values <= floor] @ rows)
    if math.prod(map(len, seen)) == system.q and math.prod(map(len, hidden)) == 0:
        return np.zeros(system.q), None
    R, H = ([rows.T @ rows for rows in part] for part in (seen, hidden))
    shares, worst, concentration = np.empty(system.q), None, 0.0
    for columns in np.array_split(np.arange(system.q), 1 + system.q**2 // 2**20):
        block = kron_columns(H, columns) - kron_columns(R, columns)
        diagonal = columns, np.arange(len(columns))
        block[diagonal] += 1
        sizes = np.abs(block)
        # Π has trace at least 1, so some column passes this test; the others may be rounding.
        ratios = np.where(block[diagonal] > 0.5 / system.q, sizes.max(axis=0), 0.0)
        ratios /= np.maximum(sizes.sum(axis=0), EPS)
        sizes[diagonal] = 0.0
        others = sizes.max(axis=0) + error + EPS
        shares[columns] = others / (np.maximum(1 - block[diagonal] - error, 0.0) + others)
        if ratios.max() > concentration:
            worst, concentration = block[:, ratios.argmax()].copy(), ratios.max()
    return shares, worst
