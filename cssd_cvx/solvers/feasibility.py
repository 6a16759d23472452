"""The least residual that any decomposition reaches, and the error when ε is under it."""

from ..errors import InfeasibleError
from ..problem import Problem
from ..tensor import mode_products, norm, transposed
from .gram import Gram
from .spectrum import Spectrum, cheap_to_factor


def refuse_if_infeasible(problem: Problem, *, iterate: bool = False) -> None:
    """Raise `InfeasibleError` if no decomposition fits within ε.

    A model that is dear to factor is passed over unless ``iterate`` is set.
    """
    if not problem.constrained:
        return
    enough = problem.bound * (1 + 1e-12) + 4 * problem.rounding
    if problem.model._prepare(cheap_to_factor):
        least = _by_factoring(problem, enough)
    else:
        least = _by_iterating(problem) if iterate else 0.0
    if least > enough:
        raise InfeasibleError(problem.bound, least)


def _by_factoring(problem: Problem, enough: float) -> float:
    """Return the least residual, or any residual that is reached and at most ``enough``."""
    spectrum = problem.model._prepare(Spectrum)
    if spectrum.spans_all:
        return 0.0
    rest = spectrum.outside(problem.projected)
    # Small angles magnify rounding, so the background is fitted again to what is left.
    for _ in range(3):
        if norm(rest) <= enough:
            break
        rest = spectrum.outside(rest)
        inner = mode_products(transposed(spectrum.Q), rest)
        theta = spectrum.over_sines(spectrum.over_sines(inner))
        rest = spectrum.outside(rest - mode_products(spectrum.Q, theta))
    return norm(rest)


def _by_iterating(problem: Problem) -> float:
    """Return the least residual, or 0 if LSQR does not settle on one."""
    from scipy.sparse.linalg import LinearOperator, lsqr  # slow to import, and rarely needed

    model, y = problem.model, problem.projected
    gram = model._prepare(Gram)
    operator = LinearOperator(
        (y.size, gram.size),
        matvec=gram.forward,
        rmatvec=lambda r: gram.adjoint(gram.project(r)),
        dtype=float,
    )
    _, reason, _, residual, *_ = lsqr(operator, y.ravel(), atol=1e-10, btol=1e-10, iter_lim=500)
    least_squares_solved = (0, 2)
    return float(residual) if reason in least_squares_solved else 0.0
