"""One checked instance of the constrained or the penalised program."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ._checks import number, shaped
from .errors import InputError
from .model import Model
from .tensor import Array, mode_products, norm, transposed

ROUNDING = 32 * float(np.finfo(float).eps)
"""A residual under this share of ‖y'‖ cannot be told from zero in double precision."""


@dataclass(frozen=True, eq=False)
class Problem:
    """min ‖θ_a‖₁ subject to ‖R‖ ≤ ε, or min ‖R‖² + λ‖θ_a‖₁, where R = y' − Nθ − Mθ_a.

    Attributes
    ----------
    bound : float
        ε if ``constrained``, else λ.
    """

    model: Model
    y: Array
    constrained: bool
    bound: float

    @classmethod
    def checked(cls, model: Model, y: Any, epsilon: Any = None, lam: Any = None) -> "Problem":
        """Build a problem from a caller's arguments."""
        if not isinstance(model, Model):
            raise InputError(f"model must be a cssd_cvx.Model, not {type(model).__name__}")
        if (epsilon is None) == (lam is None):
            raise InputError("give exactly one of epsilon (the noise bound) and lam (the penalty)")
        y = shaped(y, model.measurement_shape, "y")
        if lam is None:
            return cls(model, y, True, number(epsilon, "epsilon"))
        return cls(model, y, False, number(lam, "lam", positive=True))

    def at(self, bound: float) -> "Problem":
        """Return the same problem at another ε or λ, sharing what does not depend on it."""
        other = replace(self, bound=bound)
        for name in ("projected", "rounding", "correlation", "peak"):
            vars(other)[name] = getattr(self, name)
        return other

    @cached_property
    def projected(self) -> Array:
        """Py', the measurements without the background."""
        return self.model._project(self.y)

    @cached_property
    def correlation(self) -> Array:
        """MᵀPy'."""
        return mode_products(transposed(self.model.M), self.projected)

    @cached_property
    def peak(self) -> float:
        """‖MᵀPy'‖∞, which is half of the least λ that makes θ_a zero."""
        return float(np.abs(self.correlation).max())

    @cached_property
    def rounding(self) -> float:
        """The size of the rounding error in a residual."""
        return ROUNDING * norm(self.y)

    @property
    def exact_fit(self) -> bool:
        """Whether ε is zero, or too small to be told from it."""
        return self.constrained and self.bound <= self.rounding
