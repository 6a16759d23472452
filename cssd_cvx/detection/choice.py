"""The choice of both bases from the measurements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bases import bspline_basis
from ..model import Model


@dataclass(frozen=True, eq=False)
class ModelChoice:
    """A model, with the background's knots and the anomaly's knot spacing on each axis."""

    model: Model
    knots: tuple[int, ...]
    spacing: tuple[int, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what was chosen, ready for JSON."""
        return {"knots": list(self.knots), "spacing": list(self.spacing)}


def choose_model(
    A: Any,
    shape: Sequence[int],
    y: Any,
    *,
    knots: int | Sequence[int] | None = None,
    spacing: int | Sequence[int] | None = None,
) -> ModelChoice:
    """Choose the bases for the measurements ``y`` of a signal of this shape."""
    counts = tuple(np.broadcast_to(4 if knots is None else knots, len(shape)).tolist())
    steps = tuple(np.broadcast_to(4 if spacing is None else spacing, len(shape)).tolist())
    B = [bspline_basis(n, k) for n, k in zip(shape, counts, strict=True)]
    Ba = [bspline_basis(n, max(math.ceil(n / s), 2), 1) for n, s in zip(shape, steps, strict=True)]
    return ModelChoice(Model(A, B, Ba), counts, steps)
