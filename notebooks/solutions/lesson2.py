"""Solutions to lesson 2, the problem and its dual."""

import cvxpy as cp
import numpy as np


def feasible_dual(N, M, guess):
    # Project first: scaling keeps Nᵀz = 0, while projecting would spoil the scale.
    z = guess - N @ np.linalg.lstsq(N, guess)[0]
    return z / np.abs(M.T @ z).max()


def matching_lambda(M, residual):
    # At the optimum of Problem (2), 2MᵀR is λ times the sign of θ_a on the support, and at most λ
    # in size elsewhere. So 2R/λ is a dual point of Problem (1), with ε = ‖R‖.
    return 2 * np.abs(M.T @ residual).max()


def solve_bright(N, M, y):
    # Where every coefficient is at least 0, the ℓ1 norm is their sum: a linear program.
    theta, theta_a = cp.Variable(N.shape[1]), cp.Variable(M.shape[1])
    constraints = [N @ theta + M @ theta_a == y, theta_a >= 0]
    cp.Problem(cp.Minimize(cp.sum(theta_a)), constraints).solve(solver="CLARABEL")
    return theta_a.value
