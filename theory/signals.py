"""Definition 2.3: whether a signal is smooth plus sparse."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ._inputs import Array, Matrices, dense, flattened, integer, number, parse_axes
from ._linalg import apply, apply_transposed, joint_range
from ._system import System
from .basis import basis_isometry, combinations
from .bounds import Status
from .definitions import component_bound, sparsity_eta, unique_sparsity

_MAX_SUPPORT = 1024
_BUDGET = 10**7


@dataclass(frozen=True, eq=False)
class Membership:
    """The answer of `membership`.

    Attributes
    ----------
    status : {"holds", "fails", "undecided"}
    reason : str
    theta, theta_a : ndarray or None
        A decomposition with at most s anomaly coefficients, if one was found.
    """

    status: Status
    reason: str
    theta: Array | None = None
    theta_a: Array | None = None

    @property
    def holds(self) -> bool:
        """Whether the signal is proved to be in the set."""
        return self.status == "holds"


def membership(y: Array, B: Matrices, Ba: Matrices, s: int, *, tol: float = 1e-9) -> Membership:
    """Decide whether y belongs to the smooth-plus-sparse set of Definition 2.3.

    The bases must meet the condition of Theorem 2.1, and y must be Bθ + B_a θ_a for a θ_a with
    at most s nonzero entries. Finding θ_a is hard in general, so the answer may be undecided.

    Parameters
    ----------
    y : array
    B, Ba : matrix, or list with one per axis
    s : int
    tol : float
        The misfit allowed, as a share of ‖y‖.

    Examples
    --------
    >>> y = [1, 1, 5, 1, 1, 0, 1, 1]
    >>> [membership(y, np.ones((8, 1)), np.eye(8), s).status for s in (1, 2)]
    ['fails', 'holds']
    """
    axes, s = parse_axes(None, B, Ba), integer(s, "s")
    y = flattened(y, tuple(axis.B.shape[0] for axis in axes), "y")
    allowed, limit = number(tol, "tol") * linalg.norm(y), unique_sparsity(B, Ba)
    if s > limit:
        return Membership("fails", f"the set is defined only for s up to {limit}, by Theorem 2.1")
    spans = [joint_range(axis.B, axis.Ba) for axis in axes]
    if linalg.norm(y - apply(spans, apply_transposed(spans, y))) > allowed:
        return Membership("fails", "the signal lies outside the span of B and Ba")

    system = System.of(axes)
    target = system.project(y)
    theta_a, misfit = _pursue(system, target, allowed)
    count = int(np.count_nonzero(theta_a))
    if count > s or misfit > allowed:
        # Two fits differ by a sparse vector, which Lemma 6.2 and δ of Ba keep short.
        floor = math.sqrt(basis_isometry(Ba, count + s).smallest.lower)
        floor /= component_bound(sparsity_eta(B, Ba, count + s))
        if floor * linalg.norm(np.sort(np.abs(theta_a))[:-s]) > misfit + allowed:
            return Membership("fails", f"the signal needs more than {s} anomaly coefficients")
        size = min(s, system.q)
        if size > 64 or math.comb(system.q, size) * (system.p * size + 1000) > _BUDGET:
            return Membership("undecided", f"a greedy search found no fit with {s} coefficients")
        fits = (_fit(system, target, S) for batch in combinations(system.q, size) for S in batch)
        theta_a, misfit = min(fits, key=lambda fit: fit[1])
        if misfit > allowed:
            return Membership("fails", f"no support of {s} coefficients fits the signal")
    inverses = [np.linalg.pinv(dense(axis.B, "B")) for axis in axes]
    theta = apply(inverses, y - apply(system.K, theta_a)).reshape([len(X) for X in inverses])
    reason = f"a background and {np.count_nonzero(theta_a)} anomaly coefficients fit the signal"
    return Membership("holds", reason, theta, theta_a.reshape(system.shape))


def _fit(system: System, target: Array, support: Array) -> tuple[Array, float]:
    """Return the least-squares coefficients on a support, and their misfit."""
    lengths = np.where(system.norms[support] > 0, system.norms[support], 1.0)
    scales = np.outer(lengths, lengths)
    inverse = np.linalg.pinv(system.gram(support) / scales, hermitian=True) / scales
    theta_a, residual = np.zeros(system.q), target
    for _ in range(2):  # the second pass recovers the digits that a Gram matrix loses
        theta_a[support] += inverse @ system.adjoint(residual)[support]
        residual = target - system.forward(theta_a)
    return theta_a, float(linalg.norm(residual))


def _pursue(system: System, target: Array, allowed: float) -> tuple[Array, float]:
    """Add the columns that best explain the residual until it is gone, then drop idle ones."""
    support = np.empty(0, dtype=int)
    theta_a, misfit = np.zeros(system.q), float(linalg.norm(target))
    while misfit > allowed and len(support) < min(system.q, _MAX_SUPPORT):
        scores = np.abs(system.adjoint(target - system.forward(theta_a)))
        scores /= np.where(system.norms > 0, system.norms, 1.0)
        scores[support] = -1.0
        step = min(1 + len(support) // 4, system.q - len(support))
        support = np.append(support, np.argsort(-scores)[:step])
        theta_a, misfit = _fit(system, target, support)
    return _fit(system, target, np.flatnonzero(np.abs(theta_a) * system.norms > allowed))
