"""Seeded sensing matrices.

They are drawn from `numpy.random.RandomState`, whose streams NumPy has frozen, so a seed gives
the same matrix on the sensor and on the server whatever their NumPy versions.
"""

import math
from collections.abc import Sequence

import numpy as np

from ._checks import integer, number
from .bases import refuse_if_huge
from .errors import InputError
from .tensor import Array

KINDS = ("gaussian", "bernoulli", "orthonormal", "subsample")


def random_state(seed: int | Sequence[int]) -> np.random.RandomState:
    """Return the frozen stream of a seed, or of a sequence of seeds."""
    parts = list(seed) if isinstance(seed, list | tuple) else [seed]
    if not parts or any(integer(part, "seed", 0) >= 2**32 for part in parts):
        raise InputError(f"seed must be from 0 to 2**32 - 1, not {seed!r}")
    return np.random.RandomState(seed)


def sensing_matrix(p: int, n: int, kind: str = "gaussian", seed: int | Sequence[int] = 0) -> Array:
    """Return a random matrix that takes ``p`` measurements of ``n`` samples.

    Parameters
    ----------
    p, n : int
        Rows and columns.
    kind : {"gaussian", "bernoulli", "orthonormal", "subsample"}
        Entries N(0, 1/p); entries ±1/√p; uniformly random orthonormal rows, which keep white
        noise white; or distinct rows of the identity, in order.
    seed : int or sequence of int

    Examples
    --------
    >>> A = sensing_matrix(3, 8, kind="orthonormal", seed=1)
    >>> np.allclose(A @ A.T, np.eye(3))
    True
    """
    p, n = integer(p, "p"), integer(n, "n")
    if kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if p > n and kind in ("orthonormal", "subsample"):
        raise InputError(f"kind={kind!r} needs p ≤ n, but p={p} and n={n}")
    refuse_if_huge(p, n, "the sensing matrix", "lower the ratio or split the signal")
    random = random_state(seed)
    if kind == "subsample":
        matrix = np.zeros((p, n))
        matrix[np.arange(p), np.sort(random.permutation(n)[:p])] = 1.0
        return matrix
    if kind == "bernoulli":
        return np.where(random.random_sample((p, n)) < 0.5, -1.0, 1.0) / math.sqrt(p)
    gaussian = random.standard_normal((p, n))
    if kind == "gaussian":
        return gaussian / math.sqrt(p)
    Q, R = np.linalg.qr(gaussian.T)
    # LAPACK leaves each column's sign open; a positive diagonal of R settles it.
    return np.ascontiguousarray((Q * np.sign(np.diag(R))).T)


def measurement_shape(shape: Sequence[int], ratio: float) -> tuple[int, ...]:
    """Return the measurements per axis that keep ``ratio`` of the samples, shared evenly.

    >>> measurement_shape((350, 350), 0.08)
    (99, 99)
    """
    if number(ratio, "ratio", positive=True) > 1:
        raise InputError(f"ratio must be at most 1 (0.08 keeps 8% of the samples), not {ratio:g}")
    share = ratio ** (1 / max(sum(n > 1 for n in shape), 1))
    return tuple(max(1, round(n * share)) for n in shape)


def sensing_matrices(
    sizes: Sequence[int], shape: Sequence[int], kind: str = "gaussian", seed: int = 0
) -> list[Array]:
    """Return independent matrices, one per axis, that measure ``shape`` down to ``sizes``."""
    return [
        sensing_matrix(p, n, kind, (seed, axis))
        for axis, (p, n) in enumerate(zip(sizes, shape, strict=True))
    ]
