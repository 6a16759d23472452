"""The choice of the background's knots on every axis at once, from whitened measurements.

The criterion is Schwarz's, p·log(RSS) + log(p)·coefficients, on what a sparse fit leaves. That
fit clips the defects, so they do not draw knots to themselves. On a textured surface more knots
always explain a little more, and end by swallowing the defects, so there each coefficient is
charged more, as far as the typical residual allows.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..bases import bspline_basis, identity_basis
from ..tensor import Array, Matrix, mode_products, norm, outer
from .sketch import Sketch, Sketcher, project

_KNOTS = (2, 3, 4, 5, 7, 9, 13, 17, 25, 33, 49, 65, 97, 129, 193, 257)
_CHARGES = (8, 6, 4, 3, 2, 1)
"""Multiples of Schwarz's charge for a coefficient, from the stiffest background to his own."""
_TOLERANCE = 1.5
"""A stiffer background may leave a typical residual this many times larger."""
_STANDS_OUT, _TOLERANCE_IF_SO = 10, 4
"""It may leave more if what it stops hiding is this many times the typical residual."""

Rung = tuple[int, ...]


def hat_basis(n: int, spacing: int) -> Matrix:
    """Return linear B-splines with a knot about every ``spacing`` samples."""
    if spacing == 1 or n == 1:
        return identity_basis(n)
    return bspline_basis(n, math.ceil((n - 1) / spacing) + 1, 1, sparse=True)


def unit_hats(A: Sequence[Matrix], spacing: Sequence[int]) -> list[Matrix]:
    """Return the filters that take white measurements to hats' statistics of equal variance."""
    measured = [a @ hat_basis(a.shape[1], s) for a, s in zip(A, spacing, strict=True)]
    return [(m / np.maximum(np.sqrt((m * m).sum(axis=0)), 1e-150)).T for m in measured]


def degrees(A: Sequence[Matrix], knots: Sequence[int]) -> tuple[int, ...]:
    """Return 3 for each axis, or less where two knots and few measurements leave no room."""
    columns = [min(4, _room(a)) for a in A]
    while math.prod(columns) > max(math.prod(a.shape[0] for a in A) / 4, 1):
        columns[columns.index(max(columns))] -= 1
    return tuple(c - 1 if k == 2 else 3 for c, k in zip(columns, knots, strict=True))


def background(A: Sequence[Matrix], knots: Sequence[int]) -> list[Array]:
    """Return the background's basis for each axis."""
    return [
        bspline_basis(a.shape[1], k, degree)
        for a, k, degree in zip(A, knots, degrees(A, knots), strict=True)
    ]


def choose_knots(A: Sequence[Matrix], y: Array, sketcher: Sketcher) -> tuple[int, ...]:
    """Return the knots for each axis."""
    ladder = _Ladder(A, y, sketcher)
    rung, path = (0,) * len(A), {}
    for charge in _CHARGES:
        rung = path[charge] = ladder.climb(rung, charge)

    excess = texture(A, ladder.rest(rung))
    if excess >= 2:
        filters = unit_hats(A, [2] * len(A))
        floor = np.median(np.abs(mode_products(filters, ladder.rest(rung))))
        for charge, stiffer in path.items():
            left = mode_products(filters, ladder.rest(stiffer))
            typical, top = np.quantile(np.abs(left), [0.5, 0.98])
            if (charge <= excess and typical <= _TOLERANCE * floor) or (
                top >= _STANDS_OUT * typical and typical <= _TOLERANCE_IF_SO * floor
            ):
                return ladder.knots(stiffer)
    return ladder.knots(rung)


def texture(A: Sequence[Matrix], rest: Array) -> float:
    """Return the typical variance of a residual's patches over that of white noise like it."""
    fine, coarse = (np.abs(mode_products(unit_hats(A, [s] * len(A)), rest)) for s in (1, 4))
    if coarse.size < 100 or not np.median(fine) > 0:
        return 1.0
    return float(np.median(coarse) / np.median(fine)) ** 2


def _room(A: Matrix) -> int:
    """Return the most columns that this axis's measurements determine well."""
    p, n = A.shape
    return p if p == n <= 4 else max(3 * p // 4, 1)


class _Ladder:
    """Every candidate background, with the sparse fits made on those that were visited."""

    def __init__(self, A: Sequence[Matrix], y: Array, sketcher: Sketcher) -> None:
        self._knots, self._Q = [], []
        for a, degree in zip(A, degrees(A, [2] * len(A)), strict=True):
            most = min(_room(a), 2**24 // a.shape[1])  # the basis is held dense
            self._knots.append([2, *(k for k in _KNOTS[1:] if k + 2 <= most)])
            bases = (bspline_basis(a.shape[1], k, degree if k == 2 else 3) for k in self._knots[-1])
            self._Q.append([np.linalg.qr(a @ B)[0] for B in bases])
        self._columns = [np.array([q.shape[1] for q in axis]) for axis in self._Q]
        self._stacks = [np.hstack(axis).T for axis in self._Q]
        self._stiffest = self._basis((0,) * len(A))
        self._y = project(self._stiffest, y)
        self._rounding = (1e-12 * norm(y)) ** 2 + 1e-300
        self._sketcher = sketcher
        self._sketches: dict[Rung, Sketch] = {}
        self._scores: dict[Rung, Array] = {}

    def knots(self, rung: Rung) -> tuple[int, ...]:
        return tuple(axis[i] for axis, i in zip(self._knots, rung, strict=True))

    def rest(self, rung: Rung) -> Array:
        """Return the measurements without this background, but with the anomaly."""
        sketch = self._sketch(rung)
        return sketch.residual + sketch.measured

    def climb(self, rung: Rung, charge: float) -> Rung:
        """Alternate between the sparse fit and the best background for what it leaves."""
        size, rank = self._y.size, outer(self._columns)
        cost = np.where(rank <= max(size / 4, rank.min()), charge * math.log(size) * rank, np.inf)
        seen = set()
        while rung not in seen and len(seen) < 8:
            seen.add(rung)
            criterion = self._misfit(rung) + cost
            rung = tuple(map(int, np.unravel_index(criterion.argmin(), criterion.shape)))
        return rung

    def _basis(self, rung: Rung) -> list[Array]:
        return [axis[i] for axis, i in zip(self._Q, rung, strict=True)]

    def _sketch(self, rung: Rung) -> Sketch:
        if rung not in self._sketches:
            start = next((s.theta_a for s in reversed(self._sketches.values())), None)
            self._sketches[rung] = self._sketcher(self._basis(rung), self._y, start)
        return self._sketches[rung]

    def _misfit(self, rung: Rung) -> Array:
        """Return p·log(RSS) of every candidate, once this rung's sparse fit is taken away."""
        if rung not in self._scores:
            rest = project(self._stiffest, self._y - self._sketch(rung).measured)
            explained = mode_products(self._stacks, rest) ** 2
            for axis, columns in enumerate(self._columns):
                explained = np.add.reduceat(explained, np.cumsum(columns) - columns, axis=axis)
            total = norm(rest) ** 2
            least = 1e-13 * total + self._rounding
            self._scores[rung] = rest.size * np.log(np.maximum(total - explained, least))
        return self._scores[rung]
