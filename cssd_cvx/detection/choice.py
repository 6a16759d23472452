"""The choice of both bases from the measurements alone, for the server's side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._checks import integer, squarable
from .._threads import one_thread
from ..errors import InputError
from ..model import Model
from ..tensor import Array, Matrix, mode_products, norm
from .knots import TEXTURED, background, choose_knots, degrees, hat_basis, texture, unit_hats
from .sketch import Sketcher
from .whitening import Whitening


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
) -> ModelChoice:
    """Choose the bases for a signal of which only the measurements are known.

    Parameters
    ----------
    A : matrix, list with one matrix per axis, or None
        The sensing, as in `Model`.
    shape : sequence of int
        The signal's shape.
    y : array
        The measurements.
    knots, spacing : int, or one int per axis, optional
        Use these rather than choosing them; see `ModelChoice`.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("2d")
    >>> choose_model(list(w.model.A), (350, 350), w.y).spacing
    (4, 4)
    """
    if np.ndim(shape) != 1 or len(shape) == 0:
        raise InputError(f"shape must list the samples along each axis, not {shape!r}")
    shape = tuple(integer(n, "shape") for n in shape)
    counts, steps = _per_axis(knots, "knots", shape, 2), _per_axis(spacing, "spacing", shape, 1)
    if counts and any(k > max(n, 2) for k, n in zip(counts, shape, strict=True)):
        raise InputError(f"knots={knots} is more than the samples along an axis of {shape}")
    flat = [np.ones((n, 1)) for n in shape]
    sensing = Model(A, flat, flat)  # checks A, and gives it one matrix per axis
    whitening = Whitening(sensing.A)
    white, y = whitening.A, whitening(squarable(y, sensing.measurement_shape, "y"))

    spacings = [steps] if steps else _spacings(shape, y.size)
    counts = counts or choose_knots(white, y, _sketcher(white, spacings[0]))
    if not steps:
        steps, gain = _choose_spacing(white, background(white, counts), y, spacings)
        if gain > 2 and knots is None:  # the coarse basis's misfit had hidden the background's
            counts = choose_knots(white, y, _sketcher(white, steps))
    B = background(white, counts)
    Ba = [hat_basis(n, step) for n, step in zip(shape, steps, strict=True)]
    return ModelChoice(Model(A, B, Ba), counts, degrees(white, counts), steps)


def _per_axis(value: Any, name: str, shape: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Return one checked value for each axis, or none at all for None."""
    if value is None:
        return ()
    values = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(values) not in (1, len(shape)):
        raise InputError(f"{name} needs one value, or one for each of {len(shape)} axes: {value!r}")
    return tuple(integer(v, name, least) for v in values) * (len(shape) // len(values))


def _spacings(shape: tuple[int, ...], measurements: int) -> list[tuple[int, ...]]:
    """Return the spacings to try, coarsest first: 4, 2 and 1, and more if measurements are few."""

    def fitted(step: int) -> tuple[int, ...]:
        return tuple(min(step, max(n // 8, 1)) for n in shape)

    steps = [4, 2, 1]
    while steps[0] < 32 and math.prod(shape) / math.prod(fitted(steps[0])) > 4 * measurements:
        steps.insert(0, 2 * steps[0])
    return list(dict.fromkeys(map(fitted, steps)))


def _sketcher(A: Sequence[Matrix], spacing: Sequence[int]) -> Sketcher:
    return Sketcher([a @ hat_basis(a.shape[1], s) for a, s in zip(A, spacing, strict=True)])


def _choose_spacing(
    A: Sequence[Matrix], B: Sequence[Array], y: Array, spacings: Sequence[tuple[int, ...]]
) -> tuple[tuple[int, ...], float]:
    """Return the coarsest spacing, unless a finer one fits clearly better or shows a speck.

    The second value is the factor by which the choice lowers the noise that the fit sees.
    """
    Q = [np.linalg.qr(a @ b)[0] for a, b in zip(A, B, strict=True)]
    chosen, best = spacings[0], _sketcher(A, spacings[0])(Q, y)
    if norm(best.residual + best.measured) <= 1e-12 * norm(y):
        return chosen, 1.0
    coarse = best.blur
    white = texture(A, best.residual + best.measured) < TEXTURED
    clearly = 1 - max(0.03, 2 / math.sqrt(y.size))
    for spacing in spacings[1:]:
        z = np.abs(mode_products(unit_hats(A, spacing), best.residual))
        # One speck hardly changes the fit, but noise passes this bound once in 10,000 signals.
        speck = z.max() > -special.ndtri(1e-4 / 2 / z.size) * best.noise
        if not speck and y.size > 10**5:
            continue  # a trial fit is slow here, and nothing stands out for it to gain
        finer = _sketcher(A, spacing)(Q, y)
        if (speck and white) or finer.blur < clearly * best.blur:
            chosen, best = spacing, finer
    return chosen, coarse / max(best.blur, 1e-9 * coarse, 1e-300)
