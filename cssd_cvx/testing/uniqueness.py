"""Whether a certified solution is the only one.

All solutions share one residual and one dual point z. So another solution differs from θ_a by a
direction that PM maps to zero, that uses only columns whose constraint on M_jᵀz is
tight, and that has the sign of M_jᵀz wherever θ_a is zero. Any such direction gives one.
"""

import numpy as np
from scipy.optimize import linprog

from ..solvers.gram import MAX_BLOCK, Gram
from .measures import Yardstick

_TIGHT = 1e-7
"""A constraint within this share of its limit is tight: a hundred times the truth's tolerance."""
_NULL = 1e-12
"""An eigenvalue under this, in a Gram matrix with a unit diagonal, is rounding."""
_MOVED = 1e-6
"""A step under this is the linear program's own tolerance."""


def is_unique(truth: Yardstick) -> bool:
    """Decide to working precision. With over `MAX_BLOCK` tight columns, the answer is False."""
    problem, x = truth.problem, truth.theta_a.ravel()
    if problem.model.background_rank < np.prod(problem.model.theta_shape):
        return False
    if not x.any():
        # Whatever room is left inside the ball, θ may use.
        room = problem.bound - truth.certificate.residual
        return not problem.constrained or room <= problem.rounding

    gram = problem.model.prepare(Gram)
    correlation = problem.model.correlate(truth.dual).ravel()
    pressure = problem.penalty.pressure(correlation)
    tight = np.flatnonzero((pressure >= (1 - _TIGHT) * pressure.max()) | (x != 0))
    if len(tight) > MAX_BLOCK:
        return False
    scale = np.sign(correlation[tight]) / gram.lengths[tight]
    values, vectors = np.linalg.eigh(gram.block(tight, tight) * scale * scale[:, None])
    null = vectors[:, values <= _NULL]
    if null.shape[1] == 0:
        return True
    entering = null[x[tight] == 0]
    if len(entering) < null.shape[1] or np.linalg.matrix_rank(entering, _TIGHT) < null.shape[1]:
        return False  # a direction that stays on the support
    search = linprog(-entering.sum(axis=0), -entering, np.zeros(len(entering)), bounds=(-1, 1))
    return bool(search.success and -search.fun <= _MOVED)
