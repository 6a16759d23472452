"""The search for knots and spacing: fit a few candidates, and take the shortest description.

That is p·log(variance left), plus a charge for each coefficient of either part. The constants
here were tuned on generated scenes, the SSD authors' simulation, and half of the tiles and steel.
"""

import gc
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..bases import identity_basis
from ..tensor import Array, mode_products, norm, transposed, without_identities
from .fit import LARGE, Frame
from .knots import KNOTS, SMOOTH, Bases, Knots, Ladder
from .options import Options
from .scan import TEXTURED, texture

_CHARGE, _LENIENT = 4.0, 1.5
"""The charge for a coefficient, between Akaike's and Schwarz's; and for one of the margin."""
_STIFFER = (3, 5, 9)
"""The knots that are tried besides, wherever there may be defects: those draw knots to them."""
_SWALLOWS, _SMALLER = 13, 6
"""This many knots can swallow a defect, which then needs this many times fewer coefficients."""
_KEPT = 0.75
"""A margin of knots must leave this share of the anomaly's energy."""
_ROOM = 5
"""And this many measurements between knots, or it takes the defects' rims."""
_UNEVEN, _SURELY, _PLAINLY = 1.05, 1.45, 1.6
"""From these values of `texture`, a residual may be more than white noise; is, even with few
knots; and is, whatever the defects."""
_MANY, _BANDS, _SLOWLY = 17, 5, 3
"""Texture asks for this many knots on one axis, more than bands would on every other, and this
many times the splines at the knee."""
_BANDED = 0.6
"""Where bands are expected, the variance left need only fall as this power of the splines."""
_INTERVAL, _LEAST = 70, 4
"""On texture, knots are this many samples apart, and at least this many: more swallow defects."""
_TOUCH = 0.02
"""A knot under a spectrum must let the background touch this much more of it."""
_LUCK, _LEVEL = 2.3, 1e-3
"""A finer spacing must gain this many times log(coefficients/level); noise gains about twice."""
_REVEALS = 1.2
"""If a finer spacing divides the noise by this, it had hidden the background's detail."""
_COARSE_AXIS, _COARSE, _MOST = 2**12, 2**18, 2**22
"""For time and memory: the samples on an axis and in all from which knots are chosen, and the
most samples for a finer spacing."""

Spacing = tuple[int, ...]


class _Trial(NamedTuple):
    """What is kept of a candidate's fit."""

    length: float
    texture: float
    noise: float
    found: int
    peaks: int
    """The side of a curve on which peaks crowd, or 0."""
    anomaly: Array
    residual: Array
    energy: float
    """‖PMθ_a‖²."""
    luck: float
    """The length that noise alone could gain, at `_LEVEL`."""


class Search:
    """The trials on one channel's whitened measurements."""

    def __init__(
        self, bases: Bases, y: Array, sign: int, ignore: Array | None, bands: bool
    ) -> None:
        self.bases, self.y, self.sign, self.ignore, self.bands = bases, y, sign, ignore, bands
        self._trials: dict[tuple[Knots, Spacing], _Trial] = {}

    def choose(self, knots: Knots, spacing: Spacing) -> tuple[Knots, Spacing]:
        """Return the knots and the spacing, each as given unless it is empty."""
        spacings, coarse = [spacing] if spacing else self._spacings(), self._binned()
        stiff = tuple(min(max(round(n / _INTERVAL) + 1, _LEAST), SMOOTH) for n in self.bases.shape)
        first = spacings[0] if coarse is self else coarse._spacings()[0]
        chosen = knots or coarse._knots(first, stiff)
        spacing = self._spacing(chosen, spacings)
        if not knots and coarse is self and spacing != first:
            before, after = (self._trial(chosen, s) for s in (first, spacing))
            if before.noise > _REVEALS * after.noise and not after.peaks:
                ladder = Ladder(self.bases, fine=False)
                best = ladder.least(ladder.cost(self.y - after.anomaly, _CHARGE))
                chosen = tuple(map(max, chosen, self._with_margin(ladder, best, after)))
        return chosen, spacing

    def _trial(self, knots: Knots, spacing: Spacing) -> _Trial:
        if (knots, spacing) not in self._trials:
            self._trials[knots, spacing] = self._fitted(knots, spacing)
            if self.y.size > LARGE:
                gc.collect()  # a model and what was prepared for it refer to each other
        return self._trials[knots, spacing]

    def _fitted(self, knots: Knots, spacing: Spacing) -> _Trial:
        # As in the final refit, a picture's glints are fitted too.
        frame, size = self._frame(knots, spacing, self.sign if len(knots) == 1 else 0), self.y.size
        fit, _, _, sign, envelope = frame.solve()
        return _Trial(
            2 * size * math.log(fit.noise) + _CHARGE * (frame.model.background_rank + fit.count),
            texture(frame, fit),
            fit.noise,
            fit.count,
            sign * envelope,
            frame.model.measure(fit.theta_a),
            fit.residual.reshape(self.y.shape),
            norm(frame.projected - fit.residual) ** 2,
            _LUCK * math.log(fit.theta_a.size / _LEVEL) * size / max(frame.free, 1),
        )

    def _frame(self, knots: Knots, spacing: Spacing, sign: int) -> Frame:
        model, seen = self.bases.model(knots, spacing), None
        if self.ignore is not None:
            sizes = zip(model.signal_shape, model.theta_a_shape, strict=True)
            seen = ~self.ignore[
                np.ix_(*[np.linspace(0.5, n - 0.5, q, dtype=int) for n, q in sizes])
            ]
        return Frame(model, self.y, Options(), seen, 0.0, sign)

    def _knots(self, spacing: Spacing, stiff: Knots) -> Knots:
        ladder = Ladder(self.bases, fine=False)
        knots = ladder.least(ladder.cost(self.y, _CHARGE))
        trial, curve = self._trial(knots, spacing), len(knots) == 1
        crowded = curve and (trial.peaks or trial.texture > TEXTURED)
        if crowded and (side := self._trial((min(5, *knots),), spacing).peaks):
            return self._under_peaks(side, spacing)
        fine = not curve and (max(knots) >= _SWALLOWS or np.equal(knots, ladder.most).any())
        if (trial.found > 1 or fine) and (curve or trial.texture < _PLAINLY):
            stiffer = self._around_defects(ladder, knots, spacing)
            other = self._trial(stiffer, spacing)
            # What the finer background follows whole is a defect only if it is far smaller.
            if trial.found > 1 or _SMALLER * other.found < math.prod(np.add(knots, 2)):
                knots, trial = stiffer, other
        uneven = trial.texture > _UNEVEN
        if not uneven and np.less(knots, ladder.most).all():
            return self._with_margin(ladder, knots, trial)

        # Texture yields to more knots for ever, but slowly; what is smooth collapses at a knee.
        ladder, rest = Ladder(self.bases, fine=True), self.y - trial.anomaly
        slope = 2 if curve else _BANDED if self.bands else 1
        knee = ladder.least(np.log(ladder.left(rest)) + slope * np.log(ladder.rank))
        best = ladder.least(ladder.cost(rest, _CHARGE))
        stiff = tuple(np.maximum(knee, np.minimum(stiff, ladder.most)).tolist())
        surely = not curve and (self.bands or trial.texture > _SURELY)
        uneven = uneven and (max(best) >= _MANY or surely)
        if max(best) < _MANY and max(knots) < _MANY and not curve:
            best = knots  # what the fit has left of a defect must not draw knots to itself
        slowly = math.prod(np.add(best, 2) / np.add(knee, 2)) > _SLOWLY
        if uneven and slowly and min(best) > _BANDS and not curve:
            return stiff
        best = self._with_margin(ladder, best, trial)
        return stiff if uneven and self._trial(best, spacing).texture > _UNEVEN else best

    def _around_defects(self, ladder: Ladder, knots: Knots, spacing: Spacing) -> Knots:
        """Climb from a stiffer background, by what each fit leaves, and keep the better end."""

        def length(knots: Knots) -> float:
            return self._trial(knots, spacing).length

        best, last = min((tuple(min(k, top) for k in knots) for top in _STIFFER), key=length), None
        while best != last:
            rest = self.y - self._trial(best, spacing).anomaly
            costs = (ladder.cost(rest, charge) for charge in (_CHARGE, math.log(rest.size)))
            best, last = min([best, *map(ladder.least, costs)], key=length), best
        return min(knots, best, key=length)

    def _under_peaks(self, side: int, spacing: Spacing) -> Knots:
        """Return the stiffest envelope of a spectrum that a finer one does not touch far more."""

        def cost(knots: Knots) -> float:
            peaks = self._frame(knots, spacing, side).envelope(side).fit.theta_a
            return knots[0] + np.mean(peaks != 0) / _TOUCH

        return min([(k,) for k in KNOTS if k < _MANY], key=cost)

    def _with_margin(self, ladder: Ladder, knots: Knots, trial: _Trial) -> Knots:
        """Go a step finer, as what the best candidate leaves may be many σ² in one place."""
        above = np.minimum(np.add(knots, 1), ladder.most)
        cost = ladder.cost(self.y - trial.anomaly, _LENIENT)
        cost[((ladder.knots < above) | (ladder.knots > 2 * above + 1)).any(axis=-1)] = np.inf
        if trial.found > 1:
            cost[ladder.left(trial.anomaly) < _KEPT * trial.energy] = np.inf
            if self.y.ndim > 1:
                room = np.maximum(knots, np.divide(self.y.shape, _ROOM))
                cost[(ladder.knots > room).any(axis=-1)] = np.inf
        return ladder.least(cost) if np.isfinite(cost).any() else knots

    def _spacings(self) -> list[Spacing]:
        """Return the spacings to try: 4, 2 and 1, after coarser ones if measurements are few."""
        shape = self.bases.shape
        fitted = {s: tuple(min(s, max(n // 8, 1)) for n in shape) for s in (32, 16, 8, 4, 2, 1)}
        count = {s: math.prod(shape) / math.prod(spacing) for s, spacing in fitted.items()}
        steps = [s for s in (32, 16, 8) if count[s // 2] > 4 * self.y.size] + [4]
        steps += [s for s in (2, 1) if count[1] <= _MOST and self.bases.resolves(s)]
        return list(dict.fromkeys(fitted[s] for s in steps))

    def _spacing(self, knots: Knots, spacings: list[Spacing]) -> Spacing:
        """Return the coarsest spacing, unless a finer one describes the anomaly clearly better."""
        if len(spacings) == 1 or (coarse := self._trial(knots, spacings[0])).texture > TEXTURED:
            return spacings[0]
        if coarse.peaks:  # an envelope leaves so little that single samples cannot be judged
            spacings = spacings[:2]
        if (size := self.y.size) > LARGE:  # only a speck earns a finer trial
            adjoint = transposed(without_identities(self.bases.A))
            back = np.abs(mode_products(adjoint, coarse.residual))
            bar = -special.ndtri(_LEVEL / back.size / 2) * math.sqrt(size / back.size)
            spacings = [spacings[0], spacings[-1]][: 1 + (back.max() > bar * coarse.noise)]

        def length(spacing: Spacing) -> float:
            trial = self._trial(knots, spacing)
            return trial.length - trial.found + trial.luck * (spacing != spacings[0])

        return min(spacings, key=length)

    def _binned(self) -> "Search":
        """Return the search on sums of neighbours, along the long axes that are not compressed."""
        A, shape, x = list(self.bases.A), list(self.bases.shape), list(self.bases.x)
        y, ignore = self.y, self.ignore
        most = min(_COARSE ** (1 / max(sum(n > 1 for n in shape), 1)), _COARSE_AXIS)
        for axis, (a, n) in enumerate(zip(without_identities(A), shape, strict=False)):
            if n > most and a is None:
                step = math.ceil(n / most)
                starts, kept = (
                    np.arange(n // step) * step,
                    (*[slice(None)] * axis, slice(n - n % step)),
                )
                y = np.add.reduceat(y[kept], starts, axis)
                if ignore is not None:
                    ignore = np.logical_and.reduceat(ignore[kept], starts, axis)
                x[axis] = None if (at := x[axis]) is None else at[starts + step // 2]
                A[axis], shape[axis] = identity_basis(len(starts)), len(starts)
        if y is self.y:
            return self
        return Search(Bases(A, tuple(shape), tuple(x)), y, self.sign, ignore, self.bands)
