"""The paper's four problems, in CVXPY. With N = AB, M = AB_a and R = y' − Nθ − Mθ_a:

    (1), (3)    minimise ‖θ_a‖₁  subject to ‖R‖₂ ≤ ε
    (2), (4)    minimise ‖R‖₂² + λ‖θ_a‖₁

(3) and (4) are (1) and (2) with one matrix per axis. Everything is flattened in C order, so the
norms are those of vectors: on a matrix, CVXPY's would be operator norms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
from scipy import sparse

from ...tensor import Array, Matrix


@dataclass(frozen=True, eq=False, repr=False)
class Formulation:
    """A CVXPY problem and its unknowns, each of which has a ``.value`` after a solve.

    Attributes
    ----------
    problem : cvxpy.Problem
    theta, theta_a : cvxpy.Expression
        With one axis per axis of the signal.
    fit : cvxpy.Constraint
        The definition of R. Its ``dual_value`` is the dual point that `certify` takes.
    """

    problem: cp.Problem
    theta: cp.Expression
    theta_a: cp.Expression
    fit: cp.Constraint


def program(
    N: Sequence[Matrix], M: Sequence[Matrix], y: Array, constrained: bool, bound: float
) -> Formulation:
    """Write the constrained problem with ε = ``bound``, or the penalised one with λ = ``bound``."""
    theta_shape, theta_a_shape = [n.shape[1] for n in N], [m.shape[1] for m in M]
    theta = cp.Variable(math.prod(theta_shape), name="theta")
    theta_a = cp.Variable(math.prod(theta_a_shape), name="theta_a")
    R = cp.Variable(y.size, name="R")

    links: list[Any] = []
    fit = y.ravel() - _kron_times(N, theta, links) - _kron_times(M, theta_a, links) == R
    if constrained:
        noise = cp.norm2(R) <= bound if bound > 0 else R == 0
        problem = cp.Problem(cp.Minimize(cp.norm1(theta_a)), [fit, noise, *links])
    else:
        objective = cp.norm2(R) ** 2 + bound * cp.norm1(theta_a)
        problem = cp.Problem(cp.Minimize(objective), [fit, *links])
    return Formulation(problem, _shaped(theta, theta_shape), _shaped(theta_a, theta_a_shape), fit)


def _kron_times(matrices: Sequence[Matrix], x: cp.Expression, links: list[Any]) -> cp.Expression:
    """Return ``kron(*matrices) @ x``, one axis at a time.

    Each partial product gets a variable, tied to it in ``links``. Without that, CVXPY would
    multiply the factors out.
    """
    for axis, matrix in enumerate(matrices):
        if axis > 0:
            partial = cp.Variable(x.size)
            links.append(partial == x)
            x = partial
        rows = matrix.shape[1]
        product = sparse.csr_array(matrix) @ cp.reshape(x, (rows, x.size // rows), order="C")
        x = cp.vec(product.T, order="C")  # the new axis goes last, and the next comes first
    return x


def _shaped(x: cp.Variable, shape: list[int]) -> cp.Expression:
    return x if len(shape) == 1 else cp.reshape(x, tuple(shape), order="C")
