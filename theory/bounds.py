"""What is known about a number, and what that decides."""

import math
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

Status: TypeAlias = Literal["holds", "fails", "undecided"]

MARGIN = 1e-9
"""A strict inequality counts as proved only with this relative room, which covers rounding."""


@dataclass(frozen=True)
class Bounds:
    """An interval that is proved to contain a number.

    Attributes
    ----------
    lower, upper : float

    Examples
    --------
    >>> delta = Bounds(0.3, 0.7)
    >>> delta.below(0.2), delta.below(0.5), delta.below(0.8)
    ('fails', 'undecided', 'holds')
    """

    lower: float
    upper: float

    @classmethod
    def point(cls, value: float) -> Self:
        """Return the bounds of a number that is known exactly."""
        return cls(value, value)

    @property
    def exact(self) -> bool:
        """Whether the two bounds agree, to rounding."""
        return math.isclose(self.lower, self.upper, rel_tol=1e-12)

    def below(self, limit: "Bounds | float") -> Status:
        """Decide whether the number is strictly below ``limit``.

        Only the upper bound can establish that, and only the lower bound can refute it.
        Numbers that agree to rounding count as equal, so the inequality fails.
        """
        limits = limit if isinstance(limit, Bounds) else Bounds.point(limit)
        if _below(self.upper, limits.lower):
            return "holds"
        return "undecided" if _below(self.lower, limits.upper) else "fails"


def _below(value: float, limit: float) -> bool:
    return value < limit and not math.isclose(value, limit, rel_tol=MARGIN)
