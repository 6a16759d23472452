"""Restricted isometry constants, in both of the paper's conventions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ._inputs import Array, InputError
from .bounds import Bounds

NULL_GAIN = 1e-13
"""A squared gain this far below the largest is rounding, and counts as 0."""


class Gains(NamedTuple):
    """A least and a greatest value of ‖output‖² / ‖input‖²."""

    low: float
    high: float


def product(gains: Iterable[Gains]) -> Gains:
    """Return the gains of a Kronecker product, whose eigenvalues are those of its factors'."""
    lows, highs = zip(*gains, strict=True)
    return Gains(math.prod(max(low, 0.0) for low in lows), math.prod(highs))


def widest(gains: Iterable[Gains]) -> Gains:
    """Return the extremes of gains that are each attained."""
    lows, highs = zip(*gains, strict=True)
    return Gains(min(lows), max(highs))


def narrowest(gains: Iterable[Gains]) -> Gains:
    """Return the best of bounds that are each proved."""
    lows, highs = zip(*gains, strict=True)
    return Gains(max(lows), min(highs))


@dataclass(frozen=True, eq=False)
class Witness:
    """A smooth-plus-sparse signal of norm 1 that A shrinks or stretches.

    Attributes
    ----------
    signal : ndarray
        It has one axis per matrix.
    theta_a : ndarray
        Its anomaly's coefficients; the rest of it lies in the range of B.
    gain : float
        ‖A·signal‖².
    """

    signal: Array
    theta_a: Array
    gain: float


@dataclass(frozen=True, eq=False)
class Isometry:
    """How far a matrix is from keeping norms on a set of signals.

    Attributes
    ----------
    smallest, largest : Bounds
        The extremes of ‖output‖² / ‖input‖² over the set, at the matrix's own scale.
    shrunk, stretched : Witness or None
        For a sensing matrix, the signals that attain ``smallest.upper`` and ``largest.lower``.

    Examples
    --------
    >>> gains = Isometry(Bounds.point(1.0), Bounds.point(4.0))
    >>> gains.delta("squared").upper, gains.delta("norm", rescale=False).upper
    (0.6, 1.0)
    """

    smallest: Bounds
    largest: Bounds
    shrunk: Witness | None = None
    stretched: Witness | None = None

    @property
    def exact(self) -> bool:
        """Whether both extremes are known exactly."""
        return self.smallest.exact and self.largest.exact

    def delta(self, convention: Literal["squared", "norm"], *, rescale: bool = True) -> Bounds:
        """Return bounds on the restricted isometry constant δ.

        Parameters
        ----------
        convention : {"squared", "norm"}
            Whether 1 ± δ bounds the ratio of squared norms, as in the proof of Theorem 2.4,
            or of norms, as in Definition 2.4.
        rescale : bool
            Multiply the matrix by the number that makes δ least, which changes no recovered
            signal. Then δ ≤ 1, with equality just when a signal is mapped to 0.
        """
        if convention not in ("squared", "norm"):
            raise InputError(f"convention must be 'squared' or 'norm', not {convention!r}")
        power = 1.0 if convention == "squared" else 0.5

        def constant(low: float, high: float) -> float:
            low, high = low**power, high**power
            if not rescale:
                return max(high - 1, 1 - low)
            return max(high - low, 0.0) / (high + low) if low > 0 else 1.0

        return Bounds(
            constant(self.smallest.upper, self.largest.lower),
            constant(self.smallest.lower, self.largest.upper),
        )


def enclose(
    attained: Gains, proved: Gains, shrunk: Witness | None = None, stretched: Witness | None = None
) -> Isometry:
    """Return the extremes that lie between gains that were attained and bounds on all gains."""
    low, high = map(float, attained)
    low = low if low > NULL_GAIN * high else 0.0
    ceiling = max(float(proved.high), high)
    floor = min(float(proved.low), low) if proved.low > NULL_GAIN * ceiling else 0.0
    return Isometry(Bounds(floor, low), Bounds(high, ceiling), shrunk, stretched)
