"""The problem in the caller's own numbers, and the limits on its size."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import shaped
from ..model import Model
from ..tensor import Array, Matrix, dense

MAX_UNKNOWNS = 1500
"""Nonzeros and background coefficients together. Time goes with the cube: this takes a minute."""
MAX_ENTRIES = 2**22
"""The most balls in one array. Each takes some hundreds of bytes while in use: 2 GB in all."""
MAX_PRODUCTS = 2**31
"""The most multiplications in one product of ball matrices, which take about a minute."""
MAX_OPERATOR_SAMPLES = 2**14
"""An operator is applied once for each sample, to read its matrix."""
_SPARSE_UNDER = 0.05
"""Below this share of nonzeros, a loop over them beats python-flint's dense product."""
_COLUMNS_AT_ONCE = 256


class Unproved(Exception):
    """The proof fails; the message says why."""


def limit(count: int, most: int, what: str) -> None:
    """Give up on a problem that is too large."""
    if count > most:
        raise Unproved(
            f"the problem is too large, with {count:,} {what} where the limit is {most:,}. Use "
            "certify, which has no such limit."
        )


@dataclass(frozen=True, eq=False)
class Statement:
    """What is to be proved about, with complex rows split into real ones.

    Attributes
    ----------
    A, B, Ba : lists of matrices
        One for each axis, except that a single A may act on the flattened signal.
    y : array
        Flat.
    costs : array
        ``costs[0, j]`` is the weight of θ_a[j] if positive, and ``costs[1, j]`` if negative.
        Infinity forbids that side.
    """

    A: list[Matrix]
    B: list[Matrix]
    Ba: list[Matrix]
    y: Array
    constrained: bool
    bound: float
    costs: Array

    @classmethod
    def read(
        cls, model: Model, y: Any, constrained: bool, bound: float, sign: Any, weights: Any
    ) -> "Statement":
        """Collect arguments that have been checked already."""
        shape = model.theta_a_shape
        for sizes in (model.measurement_shape, shape):
            limit(math.prod(sizes), MAX_ENTRIES // 4, "measurements or coefficients")
        A, B, Ba = ([_matrix(m) for m in part] for part in (model.A, model.B, model.Ba))
        y = shaped(y, model.measurement_shape, "y").ravel()
        sides = _spread(sign, 0.0, shape) * np.array([[1], [-1]])
        costs = np.where(sides < 0, np.inf, _spread(weights, 1.0, shape))
        return cls(A, B, Ba, y, constrained, bound, costs)

    @property
    def flat(self) -> bool:
        """Whether one A senses several axes."""
        return len(self.A) < len(self.B)

    def entry(self, index: int) -> str:
        """Name the coefficient at a flat index."""
        place = np.unravel_index(index, [m.shape[1] for m in self.Ba])
        return f"theta_a[{', '.join(map(str, place))}]"


def _spread(value: Any, default: float, shape: tuple[int, ...]) -> Array:
    flat = np.ravel(default if value is None else value).astype(float)
    return np.broadcast_to(flat, math.prod(shape))


def _matrix(given: Any) -> Matrix:
    """Return a matrix, or that of an operator, as sparse only if it is mostly zeros."""
    rows, columns = given.shape
    if not (sparse.issparse(given) or isinstance(given, np.ndarray)):
        limit(columns, MAX_OPERATOR_SAMPLES, "samples under an operator")
        limit(rows * columns, MAX_ENTRIES, "entries in the operator's matrix")
        starts = range(0, columns, _COLUMNS_AT_ONCE)
        units = (np.eye(columns, min(_COLUMNS_AT_ONCE, columns - k), -k) for k in starts)
        given = np.hstack([given @ block for block in units])
    nonzeros = given.nnz if sparse.issparse(given) else int(np.count_nonzero(given))
    if nonzeros < _SPARSE_UNDER * rows * columns:
        limit(nonzeros, MAX_ENTRIES, "nonzeros in one matrix")
        return sparse.csr_array(given)
    limit(rows * columns, MAX_ENTRIES, "entries in one matrix")
    return dense(given)
