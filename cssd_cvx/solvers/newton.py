"""The quick finish: Newton's method on the optimality conditions, matrix-free.

On the support S the optimum has M_Sᵀr = tσ, where σ holds the signs times the weights, and
elsewhere no column presses harder than t. Each round
solves the equations roughly by conjugate gradients in single precision, drops the coefficients
that change sign, adds the columns that violate, and measures what is left in double precision.
It needs a good start, and gives up when it stops gaining.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from ..penalty import Penalty
from ..problem import Problem
from ..tensor import Array, norm
from .contract import Candidate, Options
from .gram import Gram, Product
from .pivoting import without_dust

_ROUNDS = 30
_PATIENCE = 4
"""Rounds allowed without halving the error."""


def newton(
    problem: Problem, x: Array, t: float, dual: Array | None, options: Options
) -> Iterator[Candidate]:
    """Yield candidates that meet the optimality conditions, starting near the optimum."""
    gram = problem.model.prepare(Gram)
    if not problem.exact_fit:
        r = gram.project(problem.projected.ravel() - gram.forward(x))
        radius = problem.bound if problem.constrained else None
        yield from _rounds(gram, problem.penalty, x.copy(), r, t, radius, options)
        return

    fit = _exact_fit(problem, gram, x, options.tol)
    if fit is None:
        return
    # An exact fit leaves no residual to be the dual point. Any t too small to flip a sign turns
    # the same rounds into the projection of the guess on the dual points that prove the fit.
    support = np.flatnonzero(fit)
    t = 1e-6 * gram.scale * (fit[support] / problem.penalty.slopes(support, fit[support])).min()
    r = np.zeros(problem.y.size)
    if dual is not None:
        guess = gram.project(dual)
        r = guess * (t / (problem.penalty.peak(gram.adjoint(guess)) or 1.0))
    for candidate in _rounds(gram, problem.penalty, fit.copy(), r, t, None, options):
        yield Candidate(fit, candidate.dual)


def _rounds(
    gram: Gram,
    penalty: Penalty,
    x: Array,
    r: Array,
    t: float,
    radius: float | None,
    options: Options,
) -> Iterator[Candidate]:
    """Solve the lasso at t, or, given a ``radius``, at the t that makes ‖r‖ equal to it."""
    support = np.flatnonzero(x)
    signs = penalty.slopes(support, x[support])
    slopes = np.zeros(gram.size)  # G_SS⁻¹σ, the rate at which x falls as t grows
    best, stalled, changed, stale = math.inf, 0, True, len(support)
    for _ in range(_ROUNDS):
        correlation = gram.adjoint(r)
        size = penalty.pressure(correlation)
        size[support] = 0.0
        joining = np.flatnonzero(size > t * (1 + options.tol / 8))
        most = max(20, len(support) // 2)
        if len(joining) > most:
            joining = joining[np.argpartition(size[joining], -most)[-most:]]
        if len(joining):
            support = np.concatenate([support, joining])
            signs = np.concatenate([signs, penalty.slopes(joining, correlation[joining])])
            changed, stale = True, stale + len(joining)
        if not 0 < len(support) <= r.size:
            return

        defect = correlation[support] - t * signs
        error = worst = np.abs(defect / signs).max() / t
        if radius is not None:
            error = max(error, abs(norm(r) - radius) / radius)
        if error <= options.tol / 2:
            yield Candidate(x.copy(), r)
        best, stalled = (error, 0) if error < best / 2 else (best, stalled + 1)
        if stalled > _PATIENCE or options.seconds_left() <= 0:
            return

        if changed:
            product, inverse = gram.restricted(support), gram.preconditioner(support)
        # Accuracy is wasted while the support still moves, and past what the tolerance needs.
        accuracy = min(max(options.tol / 20 / max(error, 1e-300), 3e-2 if changed else 1e-4), 0.1)
        step = conjugate_gradients(product, defect, accuracy, inverse)
        if step is None:
            return
        step /= gram.scale
        if radius is not None and worst < 1:
            if stale > len(support) // 20 or (stale and not changed):
                rest = signs - product(slopes[support].astype(np.float32))
                share = 0.02 * norm(signs) / (norm(rest) or 1)
                more = conjugate_gradients(product, rest, share, inverse)
                if more is None:
                    return
                slopes, stale = gram.spread(support, slopes[support] + more), 0
            slope = slopes[support] / gram.scale
            # After the step, ‖r‖² is a constant plus t²·σᵀG_SS⁻¹σ.
            room = (radius - norm(r)) * (radius + norm(r)) + (defect + 2 * t * signs) @ step
            growth = min(max(1 + float(room / (t * t * (signs @ slope))), 0.25), 4.0)
            change = t * (math.sqrt(growth) - 1)
            step -= change * slope
            t += change

        values = x[support]
        kept = signs * (values + step) > 0
        step = np.where(kept, step, -values)
        x[support] = values + step
        r = r - gram.forward(gram.spread(support, step))
        if norm(step) ** 2 * gram.scale > 1e4 * (r @ r):
            r = gram.project(r)  # the update cancelled, and left its rounding outside P's range
        changed = not kept.all()
        if changed:
            stale += len(kept) - int(kept.sum())
            support, signs = support[kept], signs[kept]


def _exact_fit(problem: Problem, gram: Gram, x: Array, tol: float) -> Array | None:
    """Return the least-squares fit on the support of ``x``, if it leaves no residual."""
    y, previous = problem.projected.ravel(), math.inf
    enough = problem.rounding + tol / 10 * norm(y)
    if not 0 < np.count_nonzero(x) <= y.size:
        return None
    support = np.flatnonzero(x)
    product, inverse = gram.restricted(support), gram.preconditioner(support)
    for _ in range(8):
        r = y - gram.forward(x)
        if norm(r) > previous / 10 or norm(r) <= problem.rounding:
            break
        previous = norm(r)
        step = conjugate_gradients(product, gram.adjoint(r)[support], 1e-4, inverse)
        if step is None:
            return None
        x = x + gram.spread(support, step / gram.scale)
    x = without_dust(problem, x)
    allowed = np.array_equal(x, problem.penalty.allowed(x))
    return x if norm(r) <= enough and x.any() and allowed else None


def conjugate_gradients(
    product: Product, b: Array, accuracy: float, inverse: Product | None = None
) -> Array | None:
    """Solve ``product(x) = b`` to a relative residual of ``accuracy``; None if that is too slow."""
    length = norm(b)
    if length == 0 or accuracy >= 1:
        return np.zeros_like(b)
    residual = (b / length).astype(np.float32)
    direction = residual.copy() if inverse is None else inverse(residual)
    x, energy = np.zeros_like(residual), blas.sdot(residual, direction)
    for _ in range(200):
        image = product(direction)
        curvature = blas.sdot(direction, image)
        if not curvature > 1e-7 * energy:
            return None
        blas.saxpy(direction, x, len(x), energy / curvature)
        blas.saxpy(image, residual, len(x), -energy / curvature)
        square = blas.sdot(residual, residual)
        if square <= accuracy * accuracy:
            return x.astype(np.float64) * length
        if not square < 1e8:
            return None
        eased = residual if inverse is None else inverse(residual)
        previous, energy = energy, square if inverse is None else blas.sdot(residual, eased)
        blas.saxpy(eased, blas.sscal(energy / previous, direction))
    return None
