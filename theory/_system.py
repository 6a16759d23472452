"""The anomaly's columns after sensing, with the background projected out."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from ._inputs import Array, Axis, Matrix, TooLargeError
from ._linalg import (
    EPS,
    apply,
    apply_transposed,
    kron_columns,
    kron_gram,
    kron_gram_rows,
    kron_norms,
    leading_vectors,
    range_basis,
)
from .bounds import MARGIN

MAX_SUPPORT = 4096
_MAX_TABLE = 2**22
"""Up to this many entries, M_S†M is worked out whole, which about halves the error bounds."""


def sensed_background(axis: Axis) -> tuple[Array, Array]:
    """Return N = AU, with U orthonormal across the range of B, and a basis Q of N's range."""
    N = axis.sense(range_basis(axis.B))
    # Rank is judged against A's size: N may be nothing but rounding.
    size = 1.0 if axis.A is None else math.sqrt((axis.A * axis.A).sum())
    return N, leading_vectors(N, axis.B.shape[0] * EPS * size)


class System:
    """M = (I − QQᵀ)·⊗K_i, where K_i = A_i·Ba_i and Q = ⊗Q_i spans the sensed background."""

    def __init__(self, K: list[Array], Q: list[Array]) -> None:
        self.K, self.Q = K, Q
        self.W = [q.T @ k for q, k in zip(Q, K, strict=True)]
        self.shape = tuple(k.shape[1] for k in K)
        self.p, self.q = math.prod(len(k) for k in K), math.prod(self.shape)

    @classmethod
    def of(cls, axes: list[Axis]) -> Self:
        """Return the system of the caller's matrices."""
        return cls([a.sense(a.Ba) for a in axes], [sensed_background(a)[1] for a in axes])

    @cached_property
    def norms(self) -> Array:
        """The norm of each column before the projection, which is at least its norm after."""
        return kron_norms(self.K)

    @cached_property
    def gain(self) -> float:
        """An upper bound on ‖M‖²."""
        return float(math.prod(np.linalg.norm(k, 2) for k in self.K)) ** 2

    def project(self, z: Array) -> Array:
        """Return z without its part in the sensed background."""
        return z - apply(self.Q, apply_transposed(self.Q, z))

    def forward(self, h: Array) -> Array:
        """Return Mh."""
        return self.project(apply(self.K, h))

    def adjoint(self, z: Array) -> Array:
        """Return Mᵀz."""
        return apply_transposed(self.K, self.project(z))

    def gram(self, support: Array) -> Array:
        """Return MᵀM on a support."""
        return kron_gram(self.K, support) - kron_gram(self.W, support)

    def columns(self, support: Array) -> Array:
        """Return the columns of a support before the projection."""
        return kron_columns(self.K, support)

    def null_part(self, h: Array) -> Array | None:
        """Return the part of h with Mh = 0 to rounding, or None if there is none."""
        operator = LinearOperator((self.p, self.q), self.forward, self.adjoint, dtype=float)
        part = h - lsqr(operator, self.forward(h), atol=1e-12, btol=1e-12, iter_lim=200)[0]
        size = np.abs(part) @ self.norms
        return part if part.any() and np.linalg.norm(self.forward(part)) <= 1e-12 * size else None

    @cached_property
    def whitened(self) -> tuple["System", list[Array]]:
        """A well-conditioned system with the same null space, and the maps T_i to its rows.

        Its dual vector z is the vector (⊗T_i)ᵀz of this system.
        """
        maps = []
        for k, q in zip(self.K, self.Q, strict=True):
            size = np.linalg.norm(k) / math.sqrt(len(k)) or 1.0
            U, values, _ = np.linalg.svd(np.hstack([k / size, q]), full_matrices=False)
            keep = values > max(k.shape) * EPS * values[0]
            maps.append((U[:, keep] / values[keep]).T / size)
        K = [T @ k for T, k in zip(maps, self.K, strict=True)]
        Q = [np.linalg.qr(T @ q)[0] for T, q in zip(maps, self.Q, strict=True)]
        return System(K, Q), maps


class Pattern:
    """A support S and signs σ in a system, with the affine set M_Sᵀz = σ of dual vectors."""

    def __init__(self, system: System, support: Array, signs: Array) -> None:
        if len(support) > MAX_SUPPORT:
            raise TooLargeError(
                f"theta_a has {len(support)} nonzero entries, past the limit of {MAX_SUPPORT}; "
                "if it comes from a solver, set its negligible entries to 0"
            )
        self.system, self.support, self.signs = system, support, signs
        self.off = np.ones(system.q, dtype=bool)
        self.off[support] = False
        lengths = np.where(system.norms[support] > 0, system.norms[support], 1.0)
        values, vectors = np.linalg.eigh(system.gram(support) / np.outer(lengths, lengths))
        # Entries of this Gram matrix are at most 1, and each is off by a few roundings.
        self.rounding = 32 * EPS * (len(support) + math.sqrt(system.p))
        self.least = float(values.min(initial=1.0))
        # (M_SᵀM_S)⁻¹ = root·rootᵀ. It is used only where `least` is well above the rounding.
        self.root = vectors / np.sqrt(np.maximum(values, self.rounding)) / lengths[:, None]

    def _lift(self, correlations: Array) -> Array:
        h = np.zeros(self.system.q)
        h[self.support] = self.root @ (self.root.T @ correlations)
        return h

    def restore(self, z: Array) -> Array:
        """Return the dual vector nearest to z that has Qᵀz = 0 and M_Sᵀz = σ."""
        z = self.system.project(z)
        miss = self.signs - apply_transposed(self.system.K, z)[self.support]
        return z + self.system.forward(self._lift(miss))

    def complete(self, h: Array) -> Array:
        """Return h with the entries on S that make ‖Mh‖ least."""
        return h - self._lift(self.system.adjoint(self.system.forward(h))[self.support])

    def correlations(self, z: Array) -> Array:
        """Return Mᵀz for a z with Qᵀz = 0, with zeros on S."""
        return apply_transposed(self.system.K, z) * self.off

    def pull(self, h: Array) -> float:
        """Return |σᵀh_S| / ‖h off S‖₁. If Mh = 0, no dual vector has a smaller ρ."""
        spill = np.abs(h[self.off]).sum()
        return float(abs(self.signs @ h[self.support]) / spill) if spill else 0.0

    @cached_property
    def regressions(self) -> Array:
        """M_S†M: each column's least-squares coefficients on those of S."""
        K, W = (kron_gram_rows(part, self.support) for part in (self.system.K, self.system.W))
        return self.root @ (self.root.T @ (K - W))

    def amplification(self, gram: Array) -> float:
        """Return a bound on ‖T·M_S†‖ for the matrix T with this Gram matrix."""
        if not gram.size:
            return 0.0
        largest = linalg.eigvalsh(self.root.T @ gram @ self.root)[-1]
        return math.sqrt(max(largest, 0.0) / (1 - self.rounding / self.least))


class Dual:
    """A proposed dual vector, repaired and then measured on the caller's matrices."""

    def __init__(self, pattern: Pattern, z: Array) -> None:
        system = pattern.system
        self.pattern, self.z = pattern, pattern.restore(pattern.restore(z))
        correlations, length = system.adjoint(self.z), float(np.linalg.norm(self.z))
        # An exact dual vector lies within `drift` of this one: ‖M_S†ᵀe‖ for the miss e on S.
        # The second term allows for the rounding of the products that measured e.
        miss = correlations[pattern.support] - pattern.signs
        drift = 2 * float(np.linalg.norm(pattern.root.T @ miss))
        drift += 8 * EPS * length * math.sqrt(system.p / pattern.least)
        self.length = length + drift
        self.correlations = (np.abs(correlations) + drift * system.norms)[pattern.off]
        self.rho = float(self.correlations.max(initial=0.0))
        self.proves = self.rho < 1 - MARGIN
        self.cost = self.length / (1 - self.rho) if self.proves else math.inf

    def error_bound(self, T: list[Matrix]) -> float:
        """Return C with ‖(⊗T_i)h‖ ≤ C·ε, for h the error of θ_a.

        ‖Mh‖ ≤ 2ε and optimality give Σ (1 − |M_jᵀz|)·|h_j| ≤ 2ε‖z‖ off S, and the rest of h
        follows from h_S = M_S†(Mh − M_off·h_off).
        """
        pattern = self.pattern
        gram, norms = kron_gram(T, pattern.support), kron_norms(T)
        through_support = pattern.amplification(gram)
        # Entry j of h moves Th by T_j − T_S·M_S†M_j. First, the triangle inequality's bound.
        moves = norms + through_support * pattern.system.norms
        if 0 < len(gram) * len(norms) <= _MAX_TABLE:
            w = pattern.regressions
            cross = gram @ w - 2 * kron_gram_rows(T, pattern.support)
            squares = np.maximum(norms**2 + np.einsum("ij,ij->j", w, cross), 0.0)
            allowance = 4 * pattern.rounding / pattern.least * moves**2
            moves = np.minimum(moves, np.sqrt(squares + allowance))
        worst = (moves[pattern.off] / (1 - self.correlations)).max(initial=0.0)
        return float(2 * (through_support + self.length * worst))
