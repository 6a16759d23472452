"""The choice of the background's knots on every axis at once, from whitened measurements.

The criterion is Schwarz's, p·log(RSS) + log(p)·coefficients, on what a sparse fit leaves. That
fit clips the defects, so they do not draw knots to themselves. In white noise a margin of knots
is added, for the sake of the false-alarm level. On a textured surface more knots always explain
a little more, and end by swallowing the defects, so there each coefficient is charged more, as
far as the typical residual allows.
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
TEXTURED = 2
"""A surface counts as textured from this value of `texture`."""
_TOLERANCE = 1.5
"""A stiffer background may leave a typical residual this many times larger."""
_STANDS_OUT, _TOLERANCE_IF_SO = 10, 4
"""It may leave more if what it stops hiding is this many times the typical residual."""

Rung = tuple[int, ...]


def hat_basis(n: int, spacing: int) -> Matrix:
    """Return linear B-splines with a knot about every ``spacing`` samples."""
    if spacing == 1 or n == 1:
        return identity_basis(n)
    return bspline_basis(n, max(math.ceil(n / spacing), 2), 1, sparse=True)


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
    # A strong smooth bump is clipped like a defect, so also start from the fit that clips nothing.
    unclipped = ladder.climb(ladder.best(ladder.y, 1), 1)
    simplest = min({*path.values(), unclipped}, key=ladder.description_length)
    simplest = ladder.shorten(simplest)
    faint = ladder.faint(simplest)
    if norm(faint) ** 2 < 10 * ladder.enough or texture(A, faint) < TEXTURED:
        return ladder.knots(ladder.with_margin(simplest))
    finer = ladder.next_up(simplest, 3)
    if _was_misfit(A, ladder.faint(rung), ladder.faint(finer), ladder.knots(finer)):
        return ladder.knots(finer)

    excess, filters = texture(A, ladder.rest(rung)), unit_hats(A, [2] * len(A))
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


def _was_misfit(A: Sequence[Matrix], before: Array, after: Array, knots: Sequence[int]) -> bool:
    """Tell misfit from texture: more knots make it collapse, or whiten it while still smooth."""
    patches = unit_hats(A, [4] * len(A))
    was, now = (np.median(np.abs(mode_products(patches, rest))) for rest in (before, after))
    smooth = all(k <= max(a.shape[1] / 5 + 1, 2) for a, k in zip(A, knots, strict=True))
    return bool(now < was / 8) or (smooth and texture(A, after) < TEXTURED)


def _room(A: Matrix) -> int:
    """Return the most columns that this axis's measurements determine well."""
    p, n = A.shape
    return p if p == n <= 4 else max(3 * p // 4, 1)


def _least(criterion: Array) -> Rung:
    return tuple(map(int, np.unravel_index(criterion.argmin(), criterion.shape)))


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
        rank = outer(self._columns)
        # Fine detail on every axis at once is no smooth background: it could hide any defect.
        fine = outer(
            [
                np.array(k) > max(a.shape[1] / 8 + 1, 9) if len(k) > 1 else np.ones(1, bool)
                for k, a in zip(self._knots, A, strict=True)
            ]
        )
        fine.flat[0] = False
        self._rank = np.where(~fine & (rank <= max(y.size / 4, rank.min())), rank, np.inf)
        self._stacks = [np.hstack(axis).T for axis in self._Q]
        self._stiffest = self._basis((0,) * len(A))
        self.y = project(self._stiffest, y)
        # Without noise, more knots would always win; this much misfit is good enough.
        self.enough = (1e-4 * norm(self.y) + 1e-12 * norm(y)) ** 2 + 1e-300
        self._sketcher = sketcher
        self._clipped: dict[Rung, Sketch] = {}
        self._unshrunk: dict[Rung, Sketch] = {}

    def knots(self, rung: Rung) -> tuple[int, ...]:
        return tuple(axis[i] for axis, i in zip(self._knots, rung, strict=True))

    def rest(self, rung: Rung) -> Array:
        """Return the measurements without this background, but with the anomaly."""
        sketch = self._sketch(rung)
        return sketch.residual + sketch.measured

    def faint(self, rung: Rung) -> Array:
        """Return `rest` without the strong part of the anomaly, whose crosstalk mimics texture."""
        sketch = self._relaxed(rung)
        return sketch.residual + sketch.measured - self._sketcher.strong_part(sketch, 10)

    def best(self, y: Array, charge: float) -> Rung:
        """Return the best background for these measurements."""
        return _least(self._misfit(y) + charge * math.log(y.size) * self._rank)

    def climb(self, rung: Rung, charge: float) -> Rung:
        """Alternate between the sparse fit and the best background for what it leaves."""
        seen: set[Rung] = set()
        while rung not in seen and len(seen) < 8:
            seen.add(rung)
            rung = self.best(self.y - self._sketch(rung).measured, charge)
        return rung

    def description_length(self, rung: Rung) -> float:
        """Return Schwarz's criterion with the coefficients of both parts counted."""
        sketch, size = self._relaxed(rung), self.y.size
        count = self._rank[rung] + np.count_nonzero(sketch.theta_a)
        return size * math.log(norm(sketch.residual) ** 2 + self.enough) + math.log(size) * count

    def next_up(self, rung: Rung, most: int) -> Rung:
        """Return the best background from one to ``most`` rungs finer."""
        return self._finer(rung, most, self._misfit(self.y - self._sketch(rung).measured))

    def shorten(self, rung: Rung) -> Rung:
        """Go finer while that shortens the description, which frees the sparse fit of misfit."""
        while self._anomaly(rung).any():
            finer = self.next_up(rung, 2)
            if self.description_length(finer) >= self.description_length(rung):
                break
            rung = finer
        return rung

    def with_margin(self, rung: Rung) -> Rung:
        """Go up to three rungs finer, and at least one, unless that hides the anomaly.

        Schwarz's criterion leaves a misfit of many σ² in one place, which a wide filter would
        flag. Here a coefficient need only explain half as much again as noise would give it.
        """
        anomaly = self._anomaly(rung)
        if anomaly.any():
            trial = self._finer(rung, 2, self._misfit(self.y))
            if not self._anomaly(trial).any():
                return trial  # what looked like an anomaly was that misfit
        misfit = self._misfit(self.y - anomaly)
        misfit[self._left(anomaly) < 0.75 * norm(anomaly) ** 2] = np.inf
        return self._finer(rung, 3, misfit)

    def _finer(self, rung: Rung, most: int, misfit: Array) -> Rung:
        first = [min(i + 1, len(axis) - 1) for i, axis in zip(rung, self._knots, strict=True)]
        criterion = (misfit + 1.5 * self._rank)[tuple(slice(i, i + most) for i in first)]
        if np.isinf(criterion.min()):
            return rung
        return tuple(i + j for i, j in zip(first, _least(criterion), strict=True))

    def _anomaly(self, rung: Rung) -> Array:
        return self._sketcher.strong_part(self._relaxed(rung), 6)

    def _basis(self, rung: Rung) -> list[Array]:
        return [axis[i] for axis, i in zip(self._Q, rung, strict=True)]

    def _sketch(self, rung: Rung) -> Sketch:
        if rung not in self._clipped:
            start = next((s.theta_a for s in reversed(self._clipped.values())), None)
            self._clipped[rung] = self._sketcher(self._basis(rung), self.y, start)
        return self._clipped[rung]

    def _relaxed(self, rung: Rung) -> Sketch:
        if rung not in self._unshrunk:
            start = self._sketch(rung).theta_a
            self._unshrunk[rung] = self._sketcher(self._basis(rung), self.y, start, 0.01, True)
        return self._unshrunk[rung]

    def _misfit(self, y: Array) -> Array:
        """Return p·log(RSS) of every candidate."""
        return y.size * np.log(self._left(y) + self.enough)

    def _left(self, y: Array) -> Array:
        """Return the sum of squares that each candidate leaves of ``y``."""
        y = project(self._stiffest, y)
        explained = mode_products(self._stacks, y) ** 2
        for axis, columns in enumerate(self._columns):
            explained = np.add.reduceat(explained, np.cumsum(columns) - columns, axis=axis)
        return np.maximum(norm(y) ** 2 - explained, 0)
