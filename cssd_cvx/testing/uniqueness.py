"""Whether a certified solution is the only one.

All solutions share one residual and one dual point z. So another solution differs from θ_a by a
direction that PM maps to zero, that uses only columns whose constraint |M_jᵀz| ≤ 1 (or λ) is
tight, and that has the sign of M_jᵀz wherever θ_a is zero. Any such direction gives one.
"""

import numpy as np
from scipy.optimize import linprog

from ..problem import Problem
from ..solution import Solution
from ..solvers.gram import MAX_BLOCK, Gram


def is_unique(problem: Problem, solution: Solution) -> bool:
    """Decide to working precision. With over `MAX_BLOCK` tight columns, the answer is False."""
    if problem.model.background_rank < solution.theta.size:
        return False
    x = solution.theta_a.ravel()
    if not x.any():
        # Whatever room is left inside the ball, θ may use.
        room = problem.bound - solution.certificate.residual
        return not problem.constrained or room <= problem.rounding

    gram = problem.model._prepare(Gram)
    correlation = gram.adjoint(solution.certificate.dual)
    tight = np.flatnonzero(
        (np.abs(correlation) >= (1 - 1e-7) * np.abs(correlation).max()) | (x != 0)
    )
    if len(tight) > MAX_BLOCK:
        return False
    scale = np.sign(correlation[tight]) / gram.lengths[tight]
    values, vectors = np.linalg.eigh(gram.block(tight, tight) * scale * scale[:, None])
    null = vectors[:, values <= 1e-12]
    if null.shape[1] == 0:
        return True
    entering = null[x[tight] == 0]
    if len(entering) < null.shape[1] or np.linalg.matrix_rank(entering, 1e-7) < null.shape[1]:
        return False  # a direction that stays on the support
    search = linprog(-entering.sum(axis=0), -entering, np.zeros(len(entering)), bounds=(-1, 1))
    return bool(search.success and -search.fun <= 1e-6)
