"""Definition 2.4 and Theorem 2.2: the isometry constant of A on smooth-plus-sparse signals."""

import math

import numpy as np

from ._inputs import Array, Axis, InputError, Matrices, dense, integer, parse_axes, refuse_if_huge
from ._linalg import (
    apply,
    apply_transposed,
    column_norms,
    joint_range,
    kron,
    kron_columns,
    kron_gram,
    kron_norms,
    range_basis,
    top_sums,
    unit_columns,
)
from .basis import basis_isometry, combinations
from .bounds import Status
from .isometry import Gains, Isometry, Witness, enclose, narrowest, product

_BUDGET = 4 * 10**6
"""Entries of small matrices that one enumeration may visit: about a second."""
_MAX_SEARCH = 128
"""The search stops growing a support here. A sparser signal still gives a lower bound."""
_WELL_POSED = 1e-4
"""Under this eigenvalue, the Gram matrix of unit columns has lost too many digits."""


def sensing_isometry(
    A: Matrices | None, B: Matrices, Ba: Matrices, s: int, *, seed: int = 0
) -> Isometry:
    """Return the extremes of ‖Ay‖² / ‖y‖² over y = Bθ + B_a θ_a with s-sparse θ_a.

    They give δ of Definition 2.4. They are exact where every support can be visited.
    Otherwise a search gives a lower bound on δ, and the signals that attain it; the upper
    bound is proved for all supports at once.

    Parameters
    ----------
    A, B, Ba : matrix, or list with one per axis
        A may be None, for no compression.
    s : int
    seed : int
        Chooses where the search starts.

    Examples
    --------
    This A never sees the last sample:

    >>> result = sensing_isometry(np.eye(4)[:3], np.ones((4, 1)), np.eye(4), s=1)
    >>> result.exact, result.delta("norm").lower, np.abs(result.shrunk.signal).round(6).tolist()
    (True, 1.0, [0.0, 0.0, 0.0, 1.0])
    """
    axes = parse_axes(A, B, Ba)
    signals = _Signals(axes)
    if len(signals.usable) == 0:
        raise InputError("Ba is all zeros, so there is no anomaly")
    s, random = min(integer(s, "s"), signals.q), np.random.RandomState(integer(seed, "seed", 0))
    if visited := signals.enumerate(s):
        proved, ends = visited
        found = [signals.witness(support, side) for side, support in enumerate(ends)]
        return enclose(proved, proved, *found)
    found = [signals.search(s, side, random) for side in (0, 1)]
    # The set lies in the tensor product of each axis's own smooth-plus-s-sparse spaces.
    proved = product(_axis_bound(axis, s) for axis in axes)
    return enclose(Gains(found[0].gain, found[1].gain), proved, *found)


def identifiability(A: Matrices | None, B: Matrices, Ba: Matrices, s: int) -> Status:
    """Decide whether Ay determines every y with an s-sparse anomaly (Theorem 2.2).

    At the best scale of A, the theorem's δ < 1 at order 2s is necessary as well as sufficient.

    Examples
    --------
    >>> identifiability(np.eye(4)[:3], np.ones((4, 1)), np.eye(4), s=1)
    'fails'
    """
    return sensing_isometry(A, B, Ba, 2 * integer(s, "s")).delta("norm").below(1)


class _Signals:
    """The columns [U, Ba] before and after A, with U an orthonormal basis of the range of B."""

    def __init__(self, axes: list[Axis]) -> None:
        self.axes = axes
        self.U = [range_basis(axis.B) for axis in axes]
        self.Ba = [unit_columns(dense(axis.Ba, "Ba")) for axis in axes]
        self.N = [axis.sense(U) for axis, U in zip(axes, self.U, strict=True)]
        self.M = [axis.sense(Ba) for axis, Ba in zip(axes, self.Ba, strict=True)]
        self.n, self.q = (math.prod(Ba.shape[i] for Ba in self.Ba) for i in (0, 1))
        self.r = math.prod(U.shape[1] for U in self.U)
        refuse_if_huge(4 * self.r, 4 * self.r, "the workspace for the columns of B")
        self.norms = kron_norms([axis.Ba for axis in axes])
        self.usable = np.flatnonzero(self.norms)
        self.before, self.after = _shortened(self.U, self.Ba), _shortened(self.N, self.M)

    def grams(self, support: Array) -> tuple[Array, Array]:
        """Return the Gram matrices of [U, Ba on the support] before and after A."""

        def gram(smooth: list[Array], local: list[Array]) -> Array:
            cross = kron_columns([a.T @ b for a, b in zip(smooth, local, strict=True)], support)
            corner = kron(a.T @ a for a in smooth)
            return np.block([[corner, cross], [cross.T, kron_gram(local, support)]])

        return gram(*self.before), gram(*self.after)

    def enumerate(self, s: int) -> tuple[Gains, list[Array]] | None:
        """Return the exact extremes and the supports that reach them, or None past the budget."""
        size = self.r + s
        if self.q > 2048 or max(self.n, math.comb(self.q, s) * size) * size > _BUDGET:
            return None
        G, H = self.grams(np.arange(self.q))
        supports = np.concatenate(list(combinations(self.q, s)))
        index = np.hstack([np.tile(np.arange(self.r), (len(supports), 1)), supports + self.r])
        block = index[:, :, None], index[:, None, :]
        values, vectors = np.linalg.eigh(G[block])
        W = vectors / np.sqrt(np.maximum(values, _WELL_POSED))[:, None, :]
        ends = np.linalg.eigvalsh(W.mT @ H[block] @ W)[:, [0, -1]]
        # Nearly dependent columns need the signals themselves, one support at a time.
        delicate = np.flatnonzero(values[:, 0] < _WELL_POSED)
        if len(delicate) * (self.n * size + 5000) > _BUDGET:
            return None
        for i in delicate:
            ends[i] = self._explicit(supports[i])[0][[0, -1]]
        low, high = supports[np.nanargmin(ends[:, 0])], supports[np.nanargmax(ends[:, 1])]
        return Gains(self._explicit(low)[0][0], self._explicit(high)[0][-1]), [low, high]

    def _explicit(self, support: Array) -> tuple[Array, Array]:
        """Return the gains on one support in rising order, and their coefficients."""
        columns = np.hstack([kron(self.U), kron_columns(self.Ba, support)])
        basis = range_basis(columns)
        if basis.shape[1] == 0:
            return np.full(1, np.nan), np.zeros((columns.shape[1], 1))
        sensed = np.array([self._sense(column) for column in basis.T])
        values, vectors = np.linalg.eigh(sensed @ sensed.T)
        return values, np.linalg.lstsq(columns, basis @ vectors)[0]

    def _sense(self, signal: Array) -> Array:
        for axis in self.axes:
            signal = axis.sense(signal.reshape(axis.B.shape[0], -1)).T
        return signal.ravel()

    def _extreme(self, support: Array, side: int) -> tuple[float, Array]:
        """Return the least (side 0) or greatest (side 1) gain on a support, and its vector."""
        G, H = self.grams(support)
        values, vectors = np.linalg.eigh(G)
        W = vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
        gains, vectors = np.linalg.eigh(W.T @ H @ W)
        return gains[-side], W @ vectors[:, -side]

    def _split(self, support: Array, coefficients: Array) -> tuple[Array, Array]:
        local = np.zeros(self.q)
        local[support] = coefficients[self.r :]
        return coefficients[: self.r], local

    def witness(self, support: Array, side: int, coefficients: Array | None = None) -> Witness:
        """Return the extreme signal on a support, with its gain measured on A itself."""
        if coefficients is None:
            coefficients = self._explicit(support)[1][:, -side]
        smooth, local = self._split(support, coefficients)
        signal = apply(self.U, smooth) + apply(self.Ba, local)
        size = np.linalg.norm(signal)
        theta_a = local / np.where(self.norms > 0, self.norms, 1.0) / size
        return Witness(
            (signal / size).reshape([Ba.shape[0] for Ba in self.Ba]),
            theta_a.reshape([Ba.shape[1] for Ba in self.Ba]),
            float(np.sum(self._sense(signal / size) ** 2)),
        )

    def search(self, s: int, side: int, random: np.random.RandomState) -> Witness:
        """Return the most extreme signal that greedy growth finds from several columns."""
        s = min(s, _MAX_SEARCH, len(self.usable))
        order = self.usable[np.argsort(kron_norms(self.M)[self.usable])]
        restarts = min(12, 10**5 // (self.r + s) ** 2, 10**5 // self.q)
        starts = [order[-side], *random.choice(order, restarts)]
        results = [self._grow(np.array([start]), s, side) for start in starts]
        _, support, coefficients = (max if side else min)(results, key=lambda result: result[0])
        return self.witness(support, side, coefficients)

    def _grow(self, support: Array, s: int, side: int) -> tuple[float, Array, Array]:
        while True:
            gain, coefficients = self._extreme(support, side)
            if len(support) == s:
                return gain, support, coefficients
            # Add the columns along which the Rayleigh quotient changes fastest.
            smooth, local = self._split(support, coefficients)
            before, after = (
                apply_transposed(Ba, apply(U, smooth) + apply(Ba, local))
                for U, Ba in (self.before, self.after)
            )
            slope = np.abs(after - gain * before)
            slope[support] = -1.0
            step = min(1 + len(support) // 4, s - len(support))
            support = np.append(support, np.argpartition(-slope, step - 1)[:step])


def _shortened(smooth: list[Array], local: list[Array]) -> tuple[list[Array], list[Array]]:
    """Return factors with the same inner products and fewer rows, if there are several axes."""
    if len(smooth) == 1:
        return smooth, local
    joint = (np.linalg.qr(np.hstack(pair), mode="r") for pair in zip(smooth, local, strict=True))
    parts = [np.hsplit(R, [U.shape[1]]) for R, U in zip(joint, smooth, strict=True)]
    return [part[0] for part in parts], [part[1] for part in parts]


def _axis_bound(axis: Axis, s: int) -> Gains:
    """Return proved bounds on the gains of one axis."""
    if axis.A is None:
        return Gains(1.0, 1.0)
    signals = _Signals([axis])
    s = min(s, signals.q)
    if visited := signals.enumerate(s):
        return visited[0]
    sensed = axis.sense(joint_range(axis.B, axis.Ba))
    values = np.linalg.svd(sensed, compute_uv=False) ** 2
    whole = Gains(values[-1] if len(values) == sensed.shape[1] else 0.0, values[0])
    return narrowest([whole, _disc_bound(signals, s)]) if signals.q <= 4096 else whole


def _disc_bound(signals: _Signals, s: int) -> Gains:
    """Bound the gains of one axis by Gershgorin's discs on the blocks of AᵀA − tI."""
    (U,), (Ba,), (N,), (M,) = signals.U, signals.Ba, signals.N, signals.M
    Ba, M = Ba[:, signals.usable], M[:, signals.usable]
    # With C the part of Ba orthogonal to U, ‖Uu + Cx‖² = ‖u‖² + ‖Cx‖² ≥ ‖u‖² + floor·‖x‖².
    overlap = U.T @ Ba
    floor = basis_isometry(Ba, s).smallest.lower - top_sums(column_norms(overlap) ** 2, s)
    if floor < _WELL_POSED:
        return Gains(0.0, math.inf)
    C, AC = Ba - U @ overlap, M - N @ overlap
    t = np.sum(AC**2) / np.sum(C**2)
    E = AC.T @ AC - t * (C.T @ C)
    centers = E.diagonal().copy()
    np.fill_diagonal(E, 0.0)
    radii = top_sums(np.abs(E), s - 1)
    coupling = math.sqrt(top_sums(column_norms(N.T @ AC) ** 2, s) / floor)
    smooth = np.linalg.eigvalsh(N.T @ N) - t

    def excess(sign: int) -> float:
        corner = (sign * smooth).max(initial=0.0)
        local = (sign * centers + radii).max(initial=0.0) / floor
        return (corner + local) / 2 + math.hypot((corner - local) / 2, coupling)

    return Gains(t - excess(-1), t + excess(1))
