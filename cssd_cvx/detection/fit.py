"""Solve: the certified ℓ1 solution at the λ that the noise calls for, and its refit."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, cg

from .._single import single_precision
from ..model import Model
from ..solution import Solution
from ..solvers.gram import Gram
from ..solvers.solve import solve
from ..tensor import Array, Matrix, norm
from .options import Options

_NO_NOISE = 1e-5
"""Noise is taken to be at least this share of Py': a smaller λ is slow to certify."""
_STRAYS, _STRAYS_PER_FIND = 0.3, 0.15
"""λ lets noise make this many coefficients nonzero, and this many more for each one found."""
_SETTLED = 0.8
"""Solving ends when the noise no longer falls below this share of its last value."""
_ROUNDS = 12
"""The most solves; each usually divides the noise by three or more."""
_UNEXPLAINED, _LOPSIDED, _ENVELOPE = 3.0, {True: 1.2, False: 1.7}, 0.3
"""A curve is fitted from one side if its residual is this many times its point-to-point noise, and
has one tail this many times the other (with and without a polarity). λ is then at this many
deviations. Tuned on generated spectra."""
_SAMPLE = 2**13
"""A spread is measured on about this many values, which fixes it to 1.3%."""


class Fit(NamedTuple):
    """θ_a, the residual r that it leaves, Mᵀr, and the noise that r shows."""

    theta_a: Array
    residual: Array
    correlation: Array
    noise: float


class Solved(NamedTuple):
    """A certified solution, its λ and sign, its refit, and whether it is a curve's envelope."""

    fit: Fit
    solution: Solution
    lam: float
    sign: int
    envelope: bool = False


def spread(values: Array, among: Array | None = None) -> float:
    """Return the standard deviation that the median absolute deviation implies for a normal law."""
    step = values.size // _SAMPLE + 1
    while math.gcd(step, values.size) > 1:  # or whole columns would be skipped
        step += 1
    sample = values.ravel()[::step]
    if among is not None:
        sample = sample[among.ravel()[::step]]
    if not (middle := len(sample) // 2):
        return 0.0
    deviations = np.abs(sample - np.partition(sample, middle)[middle])
    return float(np.partition(deviations, middle)[middle] / special.ndtri(0.75))


class Frame:
    """One channel's whitened measurements, and the fits that can be made to them.

    ``seen`` is False at the coefficients of ignored samples, ``least`` is a noise that is known to
    be there, and ``sign`` is that of the defects, or 0.
    """

    def __init__(
        self, model: Model, y: Array, options: Options, seen: Array | None, least: float, sign: int
    ) -> None:
        self.model, self.y, self.options, self.sign = model, y, options, sign
        self.gram = gram = model.prepare(Gram)
        self.seen = np.ones(gram.shape, bool) if seen is None else seen
        self.free = (y.size - model.background_rank) * (1.0 if seen is None else seen.mean())
        self.projected = model.project(y).ravel()
        rounding = (_NO_NOISE * norm(self.projected) + 1e-12 * norm(y)) / math.sqrt(y.size)
        self.least = max(math.hypot(options.noise or 0.0, least), rounding, 1e-150)
        self.empty = self.at(np.zeros(gram.shape), self.projected)

    def at(self, theta_a: Array, residual: Array | None = None) -> Fit:
        """Return the fit with these coefficients. This is the only estimate of the noise."""
        if residual is None:
            residual = self.projected - self.gram.forward(theta_a)
        noise = self.least
        if self.options.noise is None:
            left = max(self.free - np.count_nonzero(theta_a), self.free / 4, 1)
            noise = max(norm(residual) / math.sqrt(left), noise)
        return Fit(theta_a, residual, self.gram.adjoint(residual).reshape(theta_a.shape), noise)

    def solve(self) -> Solved:
        """Solve, refit and lower λ for as long as that removes what had passed for noise."""
        solved, fit, before = None, self.empty, math.inf
        for _ in range(_ROUNDS):
            z = fit.correlation * self.model.prepare(_inverse_norms)
            # The spread of Mᵀr, unlike ‖r‖, takes in texture and leaves out the defects.
            noise = max(spread(z, self.seen & (fit.theta_a == 0)), self.least)
            new = np.count_nonzero(
                (self.sign * z if self.sign else np.abs(z)) > noise * self._level(0)
            )
            if solved is not None and (noise > _SETTLED * before or not new):
                break
            level = self._level(int(new + np.count_nonzero(fit.theta_a)))
            solved, before = self._solve(level * noise, self.sign, solved), noise
            fit = solved.fit
        assert solved is not None
        if self.y.size > 100 and len(self.gram.shape) == 1 and (side := self.side(noise)):
            return self.envelope(side)
        return solved

    def side(self, noise: float) -> int:
        """Return the sign of peaks that cover so much of a curve as to pass for its noise, or 0."""
        low, middle, high = np.quantile(self.projected, [0.1, 0.5, 0.9])
        side = self.sign or (1 if high - middle > middle - low else -1)
        short, long = (middle - low, high - middle)[::side]
        covered = noise > _UNEXPLAINED * math.sqrt(self.y.size / self.gram.size) * self._jitter()
        return side if covered and long > _LOPSIDED[bool(self.sign)] * short else 0

    def envelope(self, side: int) -> Solved:
        """Fit the background to the far side of a curve's peaks."""
        self.least = self._jitter()
        return self._solve(_ENVELOPE * self.least, side, None)._replace(envelope=True)

    def unshrunk(self, theta_a: Array) -> Fit:
        """Return least squares on the support of ``theta_a``."""
        support = np.flatnonzero(theta_a)
        return self.at(self.refit(self.at(theta_a), support)) if len(support) else self.empty

    @single_precision()
    def refit(self, start: Fit, support: Array, penalty: Matrix | None = None) -> Array:
        """Minimise ‖P(y − Mx)‖² + xᵀ·penalty·x over ``support``, which covers ``start``'s."""
        gram, square = self.gram, (len(support), len(support))
        penalty = sparse.csr_array(square) if penalty is None else penalty / gram.scale
        values, product = start.theta_a.ravel()[support], gram.restricted(support)
        # The small ridge keeps each step finite when the chosen columns are dependent.
        system = LinearOperator(
            square, lambda v: product(v.astype(np.float32)) + penalty @ v + 1e-5 * v, dtype=float
        )
        diagonal = np.maximum(gram.diagonal[support] / gram.scale, 1e-3) + penalty.diagonal()
        jacobi = LinearOperator(square, lambda v: v / diagonal, dtype=float)
        pull = start.correlation.ravel()[support] / gram.scale - penalty @ values
        if unit := np.abs(pull).max():
            values = values + unit * cg(system, pull / unit, rtol=1e-4, maxiter=100, M=jacobi)[0]
        return gram.spread(support, values).reshape(gram.shape)

    def _solve(self, cut: float, sign: int, start: Solved | None) -> Solved:
        lam, solver = 2 * cut * math.sqrt(self.gram.scale), self.options.solver
        warm = start.solution if start and solver in ("fast", "admm", "fista") else None
        solution = solve(
            self.model, self.y, lam=lam, solver=solver, sign=sign or None, warm_start=warm
        )
        return Solved(self.unshrunk(solution.theta_a), solution, lam, sign)

    def _level(self, found: int) -> float:
        strays = (_STRAYS + _STRAYS_PER_FIND * found) / (1 if self.sign else 2)
        return float(-special.ndtri(min(strays / self.gram.size, 0.05)))

    def _jitter(self) -> float:
        return max(spread(np.diff(self.projected, 2)) / math.sqrt(6), self.least)


def _inverse_norms(model: Model) -> Array:
    """Return 1/‖PM_j‖ for each column; one that the background hides has only rounding left."""
    gram = model.prepare(Gram)
    return np.maximum(gram.diagonal, 1e-9 * gram.scale).reshape(gram.shape) ** -0.5
