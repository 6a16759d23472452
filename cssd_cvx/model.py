"""The measurement model y' = A(Bθ + B_a θ_a), held as one matrix per axis."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ._checks import real_matrix, shaped
from ._threads import one_thread
from .bases import identity_basis, refuse_if_huge
from .errors import InputError
from .tensor import Array, Matrix, dense, mode_products, norm, transposed

T = TypeVar("T")

_SPARSE_PAST = 2**22
"""A mostly empty M_i with more entries than this is kept sparse."""


class Model:
    """A sensing operator and the two bases, with what has been factored from them.

    Build a model once and solve many measurements with it. It copies its matrices, and never
    forms their Kronecker product: a list ``[A1, A2]`` stands for ``np.kron(A1, A2)`` acting on
    the signal flattened in C order.

    Parameters
    ----------
    A : matrix, list with one matrix per axis, or None
        Sensing. ``None``, for the whole or for one axis, keeps every sample.
    B, Ba : matrix, or list with one matrix per axis
        Bases of the background and of the anomaly, dense or SciPy sparse.

    Attributes
    ----------
    A, B, Ba, N, M : tuple of matrices
        One per axis, with ``N[i] = A[i] @ B[i]`` and ``M[i] = A[i] @ Ba[i]``.
    Q : tuple of arrays
        ``Q[i]`` is an orthonormal basis of the range of ``N[i]``.
    signal_shape, measurement_shape, theta_shape, theta_a_shape : tuple of int

    Examples
    --------
    >>> import cssd_cvx as cssd
    >>> A = [cssd.sensing_matrix(6, 20, seed=0), cssd.sensing_matrix(9, 30, seed=1)]
    >>> B = [cssd.bspline_basis(n) for n in (20, 30)]
    >>> model = cssd.Model(A, B, [cssd.identity_basis(n) for n in (20, 30)])
    >>> model.compress(np.ones((20, 30))).shape
    (6, 9)
    """

    @one_thread
    def __init__(self, A: Any, B: Any, Ba: Any) -> None:
        self.B = tuple(dense(_matrix(m, name)) for name, m in _per_axis(B, "B"))
        self.Ba = tuple(_matrix(m, name) for name, m in _per_axis(Ba, "Ba"))
        self.signal_shape = _sizes(self.B, 0)
        given = _per_axis([None] * len(self.B) if A is None else A, "A")
        if not len(given) == len(self.B) == len(self.Ba):
            raise InputError(
                "A, B and Ba need one matrix for each axis, but they have "
                f"{len(given)}, {len(self.B)} and {len(self.Ba)}"
            )
        self.A = tuple(
            identity_basis(n) if m is None else _matrix(m, name)
            for (name, m), n in zip(given, self.signal_shape, strict=True)
        )
        if not _sizes(self.A, 1) == self.signal_shape == _sizes(self.Ba, 0):
            raise InputError(
                f"the shapes disagree on the samples per axis: A has {_sizes(self.A, 1)} columns, "
                f"B has {self.signal_shape} rows and Ba has {_sizes(self.Ba, 0)} rows"
            )
        self.measurement_shape = _sizes(self.A, 0)
        self.theta_shape = _sizes(self.B, 1)
        self.theta_a_shape = _sizes(self.Ba, 1)

        self.N = tuple(a @ b for a, b in zip(self.A, self.B, strict=True))
        self.M = tuple(_measured(a, b) for a, b in zip(self.A, self.Ba, strict=True))
        self.Q, self._pseudoinverses = zip(*map(_factor, self.N, self.B), strict=True)
        self._Qt = transposed(self.Q)
        self._rank = math.prod(int(Q.any(axis=0).sum()) for Q in self.Q)
        self._prepared: dict[Callable[[Model], Any], Any] = {}

    def __repr__(self) -> str:
        return (
            f"Model(signal={self.signal_shape}, measurements={self.measurement_shape}, "
            f"theta={self.theta_shape}, theta_a={self.theta_a_shape})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_prepared": {}}

    @property
    def ratio(self) -> float:
        """Measurements per sample."""
        return math.prod(self.measurement_shape) / math.prod(self.signal_shape)

    @property
    def background_rank(self) -> int:
        """The rank of AB. θ is determined only when this is its size."""
        return self._rank

    @one_thread
    def compress(self, signal: Any) -> Array:
        """Return the measurements y' = Ay of a signal."""
        return mode_products(self.A, shaped(signal, self.signal_shape, "signal"))

    def _project(self, y: Array) -> Array:
        """Return Py, the part of ``y`` that no background explains."""
        if self._rank == y.size:
            return np.zeros_like(y)
        coordinates = mode_products(self._Qt, y)
        rest = y - mode_products(self.Q, coordinates)
        # Removing a large background leaves its rounding behind, partly inside the range of N.
        if norm(coordinates) > 100 * norm(rest):
            rest -= mode_products(self.Q, mode_products(self._Qt, rest))
        return rest

    def _background(self, y: Array) -> Array:
        """Return the θ of least norm among those that minimise ‖y − Nθ‖."""
        theta = mode_products(self._pseudoinverses, y)
        # One refinement brings the residual down to rounding when N is ill-conditioned.
        return theta + mode_products(self._pseudoinverses, y - mode_products(self.N, theta))

    def _prepare(self, build: Callable[["Model"], T]) -> T:
        """Return ``build(self)``, computed once for this model."""
        if build not in self._prepared:
            self._prepared[build] = build(self)
        return self._prepared[build]


def _per_axis(value: Any, name: str) -> list[tuple[str, Any]]:
    """Tell a list of matrices from one matrix written as a list of rows, and name each."""
    if isinstance(value, list | tuple) and any(map(_is_axis, value)):
        return [(f"{name}[{axis}]", matrix) for axis, matrix in enumerate(value)]
    return [(name, value)]


def _is_axis(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return len(item) > 0 and isinstance(item[0], list | tuple | np.ndarray)
    return item is None or getattr(item, "ndim", 0) >= 2


def _matrix(value: Any, name: str) -> Matrix:
    matrix = real_matrix(value, name)
    if 0 in matrix.shape:
        raise InputError(f"{name} is empty: it has shape {matrix.shape}")
    return matrix


def _sizes(matrices: tuple[Matrix, ...], side: int) -> tuple[int, ...]:
    return tuple(int(matrix.shape[side]) for matrix in matrices)


def _measured(A: Matrix, Ba: Matrix) -> Matrix:
    """Return A·B_a, sparse only where that pays."""
    if not (sparse.issparse(A) and sparse.issparse(Ba)):
        refuse_if_huge(A.shape[0], Ba.shape[1], "A·Ba", "pass both as sparse matrices")
    M = A @ Ba
    entries = math.prod(M.shape)
    if entries > _SPARSE_PAST and (M != 0).sum() < entries / 20:
        return sparse.csr_array(M)
    return np.ascontiguousarray(dense(M))


def _factor(N: Array, B: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of the range of N (one zero column if none) and N⁺."""
    # The rank must not depend on the units of B's columns.
    lengths = np.linalg.norm(B, axis=0)
    lengths[lengths == 0] = 1.0
    U, s, Vt = np.linalg.svd(N / lengths, full_matrices=False)
    rank = np.count_nonzero(s > s[0] * max(N.shape) * np.finfo(float).eps)
    if rank == 0:
        return np.zeros((len(N), 1)), np.zeros(N.T.shape)
    Q = np.ascontiguousarray(U[:, :rank])
    inverse = (Vt[:rank].T / s[:rank] / lengths[:, None]) @ Q.T
    if rank < N.shape[1]:
        row_space = np.linalg.qr(Vt[:rank].T * lengths[:, None])[0]
        inverse = row_space @ (row_space.T @ inverse)
    return Q, inverse
