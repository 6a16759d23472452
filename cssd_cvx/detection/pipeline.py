"""Sensor and server in one call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._checks import real_array
from .._threads import one_thread
from ..bases import identity_basis
from ..errors import InputError
from ..sensing import measurement_shape, sensing_matrices
from ..tensor import Array, mode_products
from .choice import choose_model
from .detector import detect
from .result import Detection

DEFAULT_KIND = "orthonormal"
"""The default sensing. Orthonormal rows keep white noise white."""


def default_sensing(
    shape: Sequence[int], ratio: float, seed: int = 0, kind: str = DEFAULT_KIND
) -> list[Array] | None:
    """Return the sensing matrices that `decompose` uses, or None if ``ratio`` is 1."""
    sizes = measurement_shape(shape, ratio)
    return None if ratio == 1 else sensing_matrices(sizes, shape, kind, seed)


@one_thread
def decompose(
    signal: Any,
    ratio: float = 0.08,
    seed: int = 0,
    *,
    kind: str = DEFAULT_KIND,
    knots: int | Sequence[int] | None = None,
    spacing: int | Sequence[int] | None = None,
    **options: Any,
) -> Detection:
    """Compress a signal, then find its defects from the measurements alone."""
    signal = real_array(signal, "signal")
    if signal.ndim == 0 or signal.size == 0:
        raise InputError(f"signal needs at least one axis and one sample, not shape {signal.shape}")
    A = default_sensing(signal.shape, ratio, seed, kind)
    y = mode_products(A or [identity_basis(n) for n in signal.shape], signal)
    choice = choose_model(A, signal.shape, y, knots=knots, spacing=spacing)
    found = detect(choice.model, y, **options)
    sensing = {"kind": kind if A else None, "seed": int(seed) if A else None}
    return replace(found, choices={**sensing, **choice.to_dict(), **found.choices})
