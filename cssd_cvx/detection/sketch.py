"""A rough square-root lasso, which needs no noise level: its threshold follows its own residual.

It only steers the choice of the bases and of λ. What is returned comes from a certified solve.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._single import single_precision
from ..sensing import random_state
from ..tensor import Array, Matrix, mode_products, norm, transposed


def cutoff(measurements: int, coefficients: int, share: float) -> float:
    """Return the threshold at which noise alone would use up this share of the measurements."""
    return float(-special.ndtri(share / 2 * min(max(measurements, 1) / coefficients, 1.0)))


def project(Q: Sequence[Array], y: Array) -> Array:
    """Return the part of ``y`` that is orthogonal to the range of ⊗Q_i."""
    return y - mode_products(Q, mode_products(transposed(Q), y))


class Sketch(NamedTuple):
    """θ_a, its measurements Mθ_a, the residual, and the measurements left unspent."""

    theta_a: Array
    measured: Array
    residual: Array
    free: float

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        return norm(self.residual) / math.sqrt(self.free)

    @property
    def blur(self) -> float:
        """The noise that each coefficient sees, up to a factor that only the sensing sets."""
        return norm(self.residual) / self.free


class Sketcher:
    """Accelerated proximal gradient steps in single precision, for one whitened M = A·B_a."""

    def __init__(self, M: Sequence[Matrix]) -> None:
        lengths = [math.sqrt((m * m).sum() / m.shape[1]) or 1.0 for m in M]
        self._M = [_compact(m / length) for m, length in zip(M, lengths, strict=True)]
        self._length = math.prod(lengths)
        self._step = 1 / math.prod(map(_squared_norm, self._M))
        self.shape = tuple(m.shape[1] for m in M)

    @single_precision()
    def __call__(
        self,
        Q: Sequence[Array],
        y: Array,
        start: Array | None = None,
        share: float = 0.05,
        relax: bool = False,
    ) -> Sketch:
        """Fit ``y`` apart from the range of ⊗Q_i; ``share`` is as in `cutoff`.

        ``relax`` lifts the shrinkage from the coefficients that are well past the threshold.
        """
        free = y.size - math.prod(q.shape[1] for q in Q)
        y = project(Q, y)
        unit = norm(y) / math.sqrt(y.size)
        if unit == 0 or free < 1:
            return Sketch(np.zeros(self.shape), 0 * y, 0 * y, 1)
        Q, Mt = [q.astype(np.float32) for q in Q], transposed(self._M)
        target = (y / unit).astype(np.float32)
        rate = self._step * cutoff(free, math.prod(self.shape), share) / math.sqrt(free)

        x = np.zeros(self.shape, np.float32)
        if start is not None:
            guess = (start * (self._length / unit)).astype(np.float32)
            if norm(target - project(Q, mode_products(self._M, guess))) < norm(target):
                x = guess
        ahead = x
        weights: Array | float = 1.0
        for step in range(50):
            r = target - project(Q, mode_products(self._M, ahead))
            t = rate * norm(r)
            point = ahead + self._step * mode_products(Mt, r)
            if relax and step % 10 == 0 and t > 0:
                weights = 1 / (1 + (x * (self._step / t)) ** 2)
            point -= point.clip(-t * weights, t * weights)
            change = point - x
            x, ahead = point, point + step / (step + 3) * change
            if (step > 20 or not relax) and norm(change) <= 0.02 * t * math.sqrt(
                np.count_nonzero(x)
            ):
                break
        measured = mode_products(self._M, x).astype(float) * unit
        left = max(free - int(np.count_nonzero(x)), free / 2)
        theta_a = x.astype(float) * (unit / self._length)
        return Sketch(theta_a, measured, y - project(Q, measured), left)

    def strong_part(self, sketch: Sketch, times: float) -> Array:
        """Return the measurements of the coefficients that pass this many times the noise."""
        x = sketch.theta_a * self._length
        return mode_products(self._M, x * (np.abs(x) > times * sketch.noise))


def _compact(M: Matrix) -> Matrix:
    if isinstance(M, np.ndarray) and np.count_nonzero(M) < M.size / 50:
        M = sparse.csr_array(M)
    return M.astype(np.float32)


@single_precision()
def _squared_norm(M: Matrix) -> float:
    """Return ‖M‖², by power iteration and with a margin for what that has not reached."""
    v = random_state(0).standard_normal(M.shape[1]).astype(np.float32)
    for _ in range(20):
        v = M.T @ (M @ (v / (norm(v) or 1.0)))
    return 1.05 * norm(v) or 1.0
