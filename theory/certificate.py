"""Whether one anomaly is recovered exactly by one A, and how far noise can move the answer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ._duals import MAX_NEWTON_ROWS, interior_points, shortest_dual
from ._inputs import Array, Axis, Matrices, flattened, parse_axes
from ._linalg import apply_transposed
from ._system import Dual, Pattern, System, sensed_background
from .bounds import MARGIN, Bounds, Status


@dataclass(frozen=True, eq=False)
class RecoveryCertificate:
    """The answer of `recovery_certificate`.

    Attributes
    ----------
    status : {"holds", "fails", "undecided"}
        Undecided is left for ties, and for searches that ran out on a large problem.
    reason : str
    rho : Bounds
        Bounds on the least ρ of any dual vector. Recovery is exact just when it is below 1.
    C_a, C_m, C_theta : float
        If the measurements are off by at most ε in norm, each solution of Problem (1) has its
        anomaly within C_a·ε of the truth, its background within C_m·ε and its θ_a within
        C_theta·ε, in Euclidean norm. Infinite where nothing is proved.
    dual : ndarray or None
        The z that proves recovery, shaped as the measurements.
    direction : ndarray or None
        Where ρ > 1, a change of θ_a that the background can hide from the measurements, and
        along which ‖θ_a‖₁ falls.
    """

    status: Status
    reason: str
    rho: Bounds
    C_a: float = math.inf
    C_m: float = math.inf
    C_theta: float = math.inf
    dual: Array | None = None
    direction: Array | None = None

    @property
    def holds(self) -> bool:
        """Whether θ_a is proved to be the one solution of the noise-free problem."""
        return self.status == "holds"


def recovery_certificate(
    A: Matrices | None, B: Matrices, Ba: Matrices, theta_a: Array
) -> RecoveryCertificate:
    """Decide whether Problem (1) recovers this anomaly exactly, and bound its error in noise.

    Let M be A·B_a with the range of A·B projected out, and S and σ the support and signs of
    θ_a. Noise-free recovery is exact and unique if and only if M_S has full column rank and
    some z has M_Sᵀz = σ and ρ = max |M_jᵀz| < 1 off S. No isometry constant is needed.

    Parameters
    ----------
    A, B, Ba : matrix, or list with one per axis
        A may be None, for no compression.
    theta_a : array
        The true coefficients. Only their signs matter, so zeros must be exact.

    Examples
    --------
    A constant background absorbs any anomaly that covers most of the samples:

    >>> B, Ba = np.ones((5, 1)), np.eye(5)
    >>> recovery_certificate(None, B, Ba, [1, 1, 0, 0, 0]).holds
    True
    >>> recovery_certificate(None, B, Ba, [1, 1, 1, 0, 0]).status
    'fails'
    """
    axes = parse_axes(A, B, Ba)
    signs = np.sign(flattened(theta_a, tuple(axis.Ba.shape[1] for axis in axes), "theta_a"))
    system = System.of(axes)
    support = np.flatnonzero(signs)
    unknown = Bounds(0.0, math.inf)
    room = system.p - math.prod(Q.shape[1] for Q in system.Q)
    if len(support) > room:
        reason = f"{len(support)} coefficients cannot be found from {room} spare measurements"
        return RecoveryCertificate("fails", reason, unknown)
    pattern = Pattern(system, support, signs[support])
    if pattern.least <= pattern.rounding:
        reason = "after sensing, the anomaly's columns depend on each other or on the background"
        return RecoveryCertificate("fails", reason, unknown)
    if pattern.least <= 100 * pattern.rounding:
        reason = "after sensing, the anomaly's columns are too nearly dependent to verify a proof"
        return RecoveryCertificate("undecided", reason, unknown)

    # Short dual vectors give the best constants, and are cheap to find away from the transition.
    duals = [Dual(pattern, np.zeros(system.p))]
    for level in (0.8, 0.6, 0.45, 0.3):
        if duals[-1].rho > level + 0.05:
            duals.append(Dual(pattern, shortest_dual(pattern, level, 150)[0]))
            if duals[-1].cost >= duals[-2].cost:
                break
    lower, direction = 0.0, None
    if not any(dual.proves for dual in duals):
        z, lower, direction = _decide(pattern)
        duals.append(Dual(pattern, z))
    upper = min(dual.rho for dual in duals)
    rho = Bounds(min(lower, upper), upper)
    best = min(duals, key=lambda dual: dual.cost)
    if best.proves:
        return _certified(axes, best, rho)
    if direction is not None and lower > 1 + MARGIN:
        reason = "another anomaly explains the measurements with a smaller ℓ₁ norm"
        return RecoveryCertificate("fails", reason, rho, direction=direction.reshape(system.shape))
    reason = f"the least ρ is only known to lie between {rho.lower:.9g} and {rho.upper:.9g}"
    return RecoveryCertificate("undecided", reason, rho)


def _proposals(pattern: Pattern) -> Iterator[tuple[Array, Array]]:
    """Yield dual vectors and multipliers from each iterate that may settle the question."""
    if pattern.system.p > MAX_NEWTON_ROWS:
        for level, iterations in ((0.9, 300), (0.99, 1000), (0.999, 3000)):
            yield shortest_dual(pattern, level, iterations)
        return
    for z, upper, h, lower in interior_points(pattern):
        # Go on until ρ has most of its best margin, as the constants grow with 1/(1 − ρ).
        if 1 - upper > 0.8 * (1 - lower) > 0 or lower > 1:
            yield z, h
    yield z, h


def _decide(pattern: Pattern) -> tuple[Array, float, Array | None]:
    """Return a dual vector, a lower bound on every ρ, and the null vector that shows it."""
    system, maps = pattern.system.whitened
    easier = Pattern(system, pattern.support, pattern.signs)
    lower, direction = 0.0, None
    for z, h in _proposals(easier):
        z = apply_transposed(maps, z)
        null = system.null_part(easier.complete(h))
        if null is not None and pattern.pull(null) > lower:
            lower = pattern.pull(null)
            direction = -np.sign(pattern.signs @ null[pattern.support]) * null
        if lower > 1 + MARGIN or Dual(pattern, z).proves:
            break
    return z, lower, direction


def _certified(axes: list[Axis], dual: Dual, rho: Bounds) -> RecoveryCertificate:
    system = dual.pattern.system
    reason = f"a dual vector has ρ ≤ {dual.rho:.6g}"
    sensed = [sensed_background(axis)[0] for axis in axes]
    if any(N.shape[1] == 0 for N in sensed):
        C_m = 0.0
    elif all(N.shape == Q.shape for N, Q in zip(sensed, system.Q, strict=True)):
        # The background's error, in an orthonormal basis, is N†(residual − A·Ba·h).
        inverses = [np.linalg.inv(Q.T @ N) for N, Q in zip(sensed, system.Q, strict=True)]
        C_m = 2 * float(math.prod(np.linalg.norm(inverse, 2) for inverse in inverses))
        C_m += dual.error_bound([X @ W for X, W in zip(inverses, system.W, strict=True)])
    else:
        C_m = math.inf
        reason += "; the background is not determined, as A·B has a lower rank than B"
    return RecoveryCertificate(
        "holds",
        reason,
        rho,
        C_a=dual.error_bound([axis.Ba for axis in axes]),
        C_m=C_m,
        C_theta=dual.error_bound([sparse.eye_array(q, format="csc") for q in system.shape]),
        dual=dual.z.reshape([len(K) for K in system.K]),
    )
