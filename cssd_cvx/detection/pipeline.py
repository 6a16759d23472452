"""Sensor and server in one call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._checks import real_array
from .._threads import one_thread
from ..bases import identity_basis
from ..errors import InputError
from ..model import Model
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
    """Compress a signal, then choose the bases and find its defects from the measurements alone.

    Parameters
    ----------
    signal : array
        With any number of axes.
    ratio : float
        The share of the samples to keep; 1 means no compression.
    seed, kind
        Of the sensing matrices, as in `sensing_matrix`.
    knots, spacing : int, or one int per axis, optional
        The background's knots, and the samples between the anomaly's knots. By default they are
        chosen; ``choices`` in the result says how.
    **options
        As in `detect`.

    Returns
    -------
    Detection

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.RandomState(0).normal(np.linspace(0, 1, 150), 0.01, (120, 150))
    >>> image[40:48, 90:98] -= 0.2
    >>> found = decompose(image, ratio=0.2)
    >>> len(found.regions), found.regions[0].box
    (1, ((40, 48), (90, 98)))
    """
    signal = real_array(signal, "signal")
    if signal.ndim == 0 or signal.size == 0:
        raise InputError(f"signal needs at least one axis and one sample, not shape {signal.shape}")
    # A bad option is refused now, before the slow steps.
    shapeless = {name: value for name, value in options.items() if name != "ignore"}
    detect(Model(None, [[1.0]], [[1.0]]), [0.0], **shapeless)
    A = default_sensing(signal.shape, ratio, seed, kind)
    y = mode_products(A or [identity_basis(n) for n in signal.shape], signal)
    choice = choose_model(A, signal.shape, y, knots=knots, spacing=spacing)
    found = detect(choice.model, y, **options)
    sensing = {"kind": kind if A else None, "seed": int(seed) if A else None}
    return replace(found, choices={**sensing, **choice.to_dict(), **found.choices})
