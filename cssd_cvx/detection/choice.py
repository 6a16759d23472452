"""Choose the bases from the measurements alone.

Each candidate is fitted, and judged by the length of its description: the logarithm of what it
leaves, plus a charge for every coefficient of either part.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._checks import integer
from .._threads import one_thread
from ..bases import identity_basis
from ..errors import CSSDWarning, InputError
from ..model import Model
from ..tensor import Array, mode_products, norm, transposed, without_identities
from .fit import Fit, Frame, spread
from .knots import KNOTS, SMOOTH, Bases, Knots, Ladder
from .options import Options
from .prepare import flags, positions
from .scan import Filter
from .sense import Whitening, channels, checked

_CHARGE = 4.0
_MARGIN = 1.5
_STIFFER = (3, 5, 9)
_KEPT = 0.75
_REVEALS = 1.2
_TOUCH = 0.02
_LARGE = 2**17
_INTERVAL = 70
_TEXTURED, _STILL_TEXTURED = 1.3, 1.1
_KNEE = 1.0
_COARSE_AXIS, _COARSE = 2**12, 2**18
_MOST_COEFFICIENTS = 2**22
_CLEARLY = 2.3


@dataclass(frozen=True, eq=False)
class ModelChoice:
    """A model, and how its bases were built on each axis.

    Attributes
    ----------
    model : Model
    knots, degree : tuple of int
        The background's B-splines. They are cubic unless an axis has too few measurements.
    spacing : tuple of int
        The samples between the knots of the anomaly's linear B-splines; 1 is the identity.
    """

    model: Model
    knots: tuple[int, ...]
    degree: tuple[int, ...]
    spacing: tuple[int, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what was chosen, ready for JSON."""
        return {name: list(getattr(self, name)) for name in ("knots", "degree", "spacing")}


@one_thread
def choose_model(
    A: Any,
    shape: Sequence[int],
    y: Any,
    *,
    knots: int | Sequence[int] | None = None,
    spacing: int | Sequence[int] | None = None,
    x: Any = None,
    polarity: str = "both",
    ignore: Any = None,
) -> ModelChoice:
    """Choose the bases for a signal of which only the measurements are known.

    Parameters
    ----------
    A : matrix or LinearOperator, list with one matrix per axis, or None
        The sensing, as in `Model`.
    shape : sequence of int
        The signal's shape.
    y : array
        The measurements, as in `detect`. They may be None if both of the next two are given.
    knots, spacing : int, or one int per axis, optional
        Use these rather than choosing them; see `ModelChoice`.
    x : array, or list with an array or None for each axis, optional
        The positions of uneven samples, over which the background's knots are then spread.
    polarity, ignore
        As in `detect`.

    Returns
    -------
    ModelChoice

    Raises
    ------
    InputError
        If the arguments disagree on the shape, or one is out of range.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("2d")
    >>> choose_model(list(w.model.A), (350, 350), w.y).spacing
    (4, 4)
    """
    if np.ndim(shape) != 1 or len(shape) == 0:
        raise InputError(f"shape must list the samples along each axis, not {shape!r}")
    shape, options = tuple(integer(n, "shape") for n in shape), Options(polarity=polarity)
    counts, steps = per_axis(knots, "knots", shape, 2), per_axis(spacing, "spacing", shape, 1)
    if counts and any(k > max(n, 2) for k, n in zip(counts, shape, strict=True)):
        raise InputError(f"knots={knots} is more than the samples along an axis of {shape}")
    sensing, x = bare_model(A, shape), positions(x, shape)
    given = Bases(sensing.A, shape, x)
    if not (counts and steps):
        whitening = Whitening(sensing)
        bases, ignore = (
            Bases(whitening.A, shape, x),
            None if ignore is None else flags(ignore, shape),
        )
        with warnings.catch_warnings(action="ignore", category=CSSDWarning):  # of rejected trials
            picks = [
                _Search(bases, whitening(channel), 0 if k else options.sign, ignore).choose(
                    counts, steps
                )
                for k, channel in enumerate(channels(checked(y, sensing), sensing))
            ]
        counts = max((pick[0] for pick in picks), key=math.prod)
        steps = min((pick[1] for pick in picks), key=math.prod)
    return ModelChoice(given.model(counts, steps), counts, given.degrees(counts), steps)


def bare_model(A: Any, shape: Sequence[int]) -> Model:
    """Return a model with constant bases, which checks the sensing and gives its shapes."""
    flat = [np.ones((n, 1)) for n in shape]
    return Model(A, flat, flat)


def per_axis(value: Any, name: str, shape: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Return one checked value for each axis, or none at all for None."""
    if value is None:
        return ()
    values = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(values) not in (1, len(shape)):
        raise InputError(f"{name} needs one value, or one for each of {len(shape)} axes: {value!r}")
    return tuple(integer(v, name, least) for v in values) * (len(shape) // len(values))


class _Trial(NamedTuple):
    """A candidate's fit, the measurements of its anomaly, and the log-likelihood that it lacks."""

    frame: Frame
    fit: Fit
    anomaly: Array
    found: int
    misfit: float
    peaks: int


class _Search:
    """The trials on one channel's whitened measurements."""

    def __init__(self, bases: Bases, y: Array, sign: int, ignore: Array | None) -> None:
        self.bases, self.y, self.sign, self.ignore = bases, y, sign, ignore
        self.trial = cache(self._trial)

    def choose(self, knots: Knots, spacing: tuple[int, ...]) -> tuple[Knots, tuple[int, ...]]:
        """Return the knots and the spacing, each as given unless it is empty."""
        spacings = [spacing] if spacing else self._spacings()
        coarse = self._binned()
        on_texture = tuple(min(round(n / _INTERVAL) + 1, SMOOTH) for n in self.bases.shape)
        first = spacings[0] if coarse is self else coarse._spacings()[0]
        chosen = knots or coarse._knots(first, on_texture)
        spacing = self._spacing(chosen, spacings)
        before, after = (
            (self.trial(chosen, s).fit.noise for s in (spacings[0], spacing))
            if spacing != spacings[0]
            else (1, 1)
        )
        if not knots and coarse is self and before > _REVEALS * after:
            chosen = self._knots(
                spacing, on_texture
            )  # what the coarse hats missed had hidden the background
        return chosen, spacing

    def _trial(self, knots: Knots, spacing: tuple[int, ...]) -> _Trial:
        model, seen = self.bases.model(knots, spacing), self.ignore
        if seen is not None:
            sizes = zip(model.signal_shape, model.theta_a_shape, strict=True)
            seen = ~seen[np.ix_(*[np.linspace(0, n - 1, q).round().astype(int) for n, q in sizes])]
        # As in the final refit, a picture's glints are fitted too.
        frame = Frame(model, self.y, Options(), seen, 0.0, self.sign if len(knots) == 1 else 0)
        fit, _, _, sign, envelope = frame.solve()
        count, misfit = int(np.count_nonzero(fit.theta_a)), 2 * self.y.size * math.log(fit.noise)
        return _Trial(frame, fit, model.measure(fit.theta_a), count, misfit, sign * envelope)

    def _knots(self, spacing: tuple[int, ...], on_texture: Knots) -> Knots:
        y, ladder = self.y, Ladder(self.bases, fine=False)

        def length(knots: Knots) -> float:
            trial = self.trial(knots, spacing)
            return trial.misfit + _CHARGE * (trial.frame.model.background_rank + trial.found)

        def rest(knots: Knots) -> Array:
            return y - self.trial(knots, spacing).anomaly

        def textured(knots: Knots) -> bool:
            return texture(*self.trial(knots, spacing)[:2]) > _TEXTURED

        # Defects draw knots to themselves, so stiffer backgrounds are tried if any may be there.
        knots = ladder.least(ladder.cost(y, _CHARGE))
        if self.trial(knots, spacing).found > 1 or (len(knots) == 1 and textured(knots)):
            stiffer = (tuple(min(k, most) for k in knots) for most in _STIFFER)
            crowded = len(knots) == 1 and (self.trial(knots, spacing).peaks or textured(knots))
            if crowded and (side := self.trial((min(5, *knots),), spacing).peaks):
                return self._under_peaks(side, spacing)
            best, last = min(stiffer, key=length), None
            while best != last:
                costs = (ladder.cost(rest(best), charge) for charge in (_CHARGE, math.log(y.size)))
                best, last = min([best, *map(ladder.least, costs)], key=length), best
            knots = min(knots, best, key=length)
        if not textured(knots) and np.less(knots, ladder.most).all():
            return self._with_margin(ladder, knots, spacing)

        # Texture yields to more knots for ever, but slowly; what is smooth collapses at a knee.
        ladder, slope = Ladder(self.bases, fine=True), _KNEE * (2 if len(knots) == 1 else 1)
        knee = ladder.least(np.log(ladder.left(rest(knots))) + slope * np.log(ladder.rank))
        finer = knots
        if max(knee) >= max(knots) or not textured(knots):
            finer = ladder.least(ladder.cost(rest(knots), _CHARGE))
        finer = self._with_margin(ladder, finer, spacing)
        if textured(knots) and texture(*self.trial(finer, spacing)[:2]) > _STILL_TEXTURED:
            return tuple(map(max, knee, np.minimum(on_texture, ladder.most).tolist()))
        return finer

    def _under_peaks(self, side: int, spacing: tuple[int, ...]) -> Knots:
        """Return the stiffest envelope of a spectrum that a finer one does not touch far more."""

        def cost(knots: Knots) -> float:
            frame = Frame(self.bases.model(knots, spacing), self.y, Options(), None, 0.0, side)
            return knots[0] + np.mean(frame.envelope(side).fit.theta_a != 0) / _TOUCH

        return min([(k,) for k in KNOTS if k < SMOOTH], key=cost)

    def _with_margin(self, ladder: Ladder, knots: Knots, spacing: tuple[int, ...]) -> Knots:
        """Go a step finer, as what the best candidate leaves may be many σ² in one place."""
        trial = self.trial(knots, spacing)
        cost, above = (
            ladder.cost(self.y - trial.anomaly, _MARGIN),
            np.minimum(np.add(knots, 1), ladder.most),
        )
        cost[((ladder.knots < above) | (ladder.knots > 2 * above + 1)).any(axis=-1)] = np.inf
        if trial.found > 1:
            whole = norm(trial.frame.model.project(trial.anomaly)) ** 2
            cost[ladder.left(trial.anomaly) < _KEPT * whole] = np.inf
        return ladder.least(cost) if np.isfinite(cost).any() else knots

    def _spacings(self) -> list[tuple[int, ...]]:
        """Return the spacings to try: 4, 2 and 1, after coarser ones if measurements are few."""
        shape = self.bases.shape

        def fitted(step: int) -> tuple[int, ...]:
            return tuple(min(step, max(n // 8, 1)) for n in shape)

        steps = [4]
        for step in (2, 1):
            if math.prod(shape) / math.prod(
                fitted(step)
            ) <= _MOST_COEFFICIENTS and self.bases.resolves(step):
                steps.append(step)
        while steps[0] < 32 and math.prod(shape) / math.prod(fitted(steps[0])) > 4 * self.y.size:
            steps.insert(0, 2 * steps[0])
        return list(dict.fromkeys(map(fitted, steps)))

    def _spacing(self, knots: Knots, spacings: list[tuple[int, ...]]) -> tuple[int, ...]:
        """Return the coarsest spacing, unless a finer one describes the anomaly clearly better."""
        if len(spacings) == 1 or texture(*self.trial(knots, spacings[0])[:2]) > _TEXTURED:
            return spacings[0]

        def length(spacing: tuple[int, ...]) -> float:
            trial = self.trial(knots, spacing)
            luck = (
                _CLEARLY
                * math.log(1000 * trial.fit.theta_a.size)
                * self.y.size
                / max(trial.frame.free, 1)
            )
            return trial.misfit + 3 * trial.found + luck * (spacing != spacings[0])

        if self.y.size > _LARGE:  # a trial is slow, and gains little unless a speck stands out
            trial = self.trial(knots, spacings[0])
            back = np.abs(
                mode_products(
                    transposed(without_identities(self.bases.A)),
                    trial.fit.residual.reshape(self.y.shape),
                )
            )
            speck = back.max() > -special.ndtri(1e-4 / back.size) * trial.fit.noise * math.sqrt(
                self.y.size / back.size
            )
            spacings = [spacings[0], spacings[-1]][: 1 + speck]
        return min(spacings, key=length)

    def _binned(self) -> "_Search":
        """Return the search on sums of neighbours, along the long axes that are not compressed."""
        A, shape, y = list(self.bases.A), list(self.bases.shape), self.y
        x, ignore = list(self.bases.x), self.ignore
        most = min(_COARSE ** (1 / max(sum(n > 1 for n in shape), 1)), _COARSE_AXIS)
        for axis, (a, n) in enumerate(zip(A, shape, strict=False)):
            if n > most and without_identities([a])[0] is None:
                step = math.ceil(n / most)
                starts = np.arange(n // step) * step
                kept = (slice(None),) * axis + (slice(n // step * step),)
                y = np.add.reduceat(y[kept], starts, axis)
                ignore = (
                    None if ignore is None else np.logical_and.reduceat(ignore[kept], starts, axis)
                )
                x[axis] = None if (at := x[axis]) is None else at[starts + step // 2]
                A[axis], shape[axis] = identity_basis(len(starts)), len(starts)
        return (
            self if y is self.y else _Search(Bases(A, tuple(shape), tuple(x)), y, self.sign, ignore)
        )


def texture(frame: Frame, fit: Fit) -> float:
    """Return the spread of a residual's patches over that of white noise like it."""
    hats, rest = frame.model.prepare(_patches), frame.seen & (fit.theta_a == 0)
    fine = fit.noise  # filled samples have none, which would drag a median down
    if frame.seen.all():
        fine = max(spread(fit.residual) * math.sqrt(frame.y.size / max(frame.free, 1)), frame.least)
    coarse = hats.spread(hats(fit.correlation) / (hats.norms * fine), rest)
    return coarse / (1 + 4 * math.sqrt(hats.width**rest.ndim / max(np.count_nonzero(rest), 1)))


def _patches(model: Model) -> Filter:
    step = max(n / q for n, q in zip(model.signal_shape, model.theta_a_shape, strict=True))
    return Filter(model, max(round(8 / step), 1))
