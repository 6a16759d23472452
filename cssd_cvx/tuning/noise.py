"""ε from what is known about the noise."""

import math
from typing import Literal

import numpy as np
from scipy import sparse, special

from .._checks import number
from ..errors import InputError
from ..model import Model
from ..tensor import Matrix, norm

Stage = Literal["signal", "measurements"]


def epsilon_from_noise(
    model: Model, sigma: float, *, on: Stage = "signal", probability: float = 0.95
) -> float:
    """Return the ε that holds white Gaussian noise with the given probability.

    Parameters
    ----------
    model : Model
    sigma : float
        The standard deviation of the noise in one entry.
    on : {"signal", "measurements"}
        Whether the noise is added before compression, so that A colours it, or after.
    probability : float
        How often the true decomposition should be feasible.

    Returns
    -------
    float
        The ``epsilon`` of the paper's Problem (1) or (3).

    Notes
    -----
    ‖Ae‖² is a weighted sum of χ² variables. The quantile is that of the shifted χ² law with the
    same three moments: exact if the measured noise is white, and an approximation otherwise.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> round(epsilon_from_noise(workload("1d").model, 0.001, on="measurements"), 5)
    0.01115
    """
    sigma = number(sigma, "sigma")
    if not 0 < number(probability, "probability") < 1:
        raise InputError(f"probability must be between 0 and 1, not {probability:g}")
    # The k-th cumulant is 2ᵏ⁻¹(k − 1)!·tr (AAᵀ)ᵏ, and traces multiply over axes.
    traces = np.ones(3)
    for A in _colouring(model, on):
        unit = abs(A).max()
        if unit == 0:
            return 0.0
        sigma *= float(unit)
        G = (A / unit) @ (A / unit).T
        traces *= G.trace(), (G * G).sum(), ((G @ G) * G).sum()
    first, second, third = traces
    degrees = second**3 / third**2
    quantile = special.chdtri(degrees, 1 - probability)
    return sigma * math.sqrt(max(first + (quantile - degrees) * third / second, 0.0))


def epsilon_from_bound(model: Model, bound: float, *, on: Stage = "signal") -> float:
    """Return an ε that holds every error whose entries are at most ``bound`` in size.

    This is the worst case. For errors that behave as random ones do, such as rounding,
    `epsilon_from_noise` with ``sigma = bound / √3`` is smaller and nearly always enough.

    Parameters
    ----------
    model : Model
    bound : float
        The largest size of the error in one entry.
    on : {"signal", "measurements"}
        Whether the error arises before compression or after.

    Returns
    -------
    float
        The ``epsilon`` of the paper's Problem (1) or (3).

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> epsilon_from_bound(workload("1d").model, 0.5, on="measurements")
    5.0
    """
    bound = number(bound, "bound")
    matrices = _colouring(model, on)
    # ‖Ae‖ is at most ‖|A|·1‖·max|e| and at most ‖A‖√n·max|e|. Both multiply over axes.
    by_rows = math.prod(norm(abs(A).sum(axis=1)) for A in matrices)
    by_gain = math.prod(_gain(A) * math.sqrt(A.shape[1]) for A in matrices)
    return bound * min(by_rows, by_gain)


def _colouring(model: Model, on: str) -> tuple[Matrix, ...]:
    """Return what the noise passes through on its way to the measurements."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a cssd_cvx.Model, not {type(model).__name__}")
    if on == "signal":
        return model.A
    if on == "measurements":
        return tuple(sparse.eye_array(p, format="csr") for p in model.measurement_shape)
    raise InputError(f'on must be "signal" or "measurements", not {on!r}')


def _gain(A: Matrix) -> float:
    """Return ‖A‖₂, or for a sparse A the upper bound √(‖A‖₁‖A‖∞)."""
    if sparse.issparse(A):
        return math.sqrt(abs(A).sum(axis=0).max() * abs(A).sum(axis=1).max())
    return float(np.linalg.norm(A, 2))
