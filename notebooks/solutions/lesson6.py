"""Solutions to lesson 6, your own solver."""

import numpy as np

import cssd_cvx as cssd
from cssd_cvx.testing import explicit_matrices


def finish(N, M, y, lam, rough):
    # With the signs σ fixed the objective is smooth, and its gradient vanishes where
    # KᵀK u = Kᵀy − (λ/2)(0, σ). If the support was wrong, a certificate would show it.
    support, r = np.flatnonzero(rough), N.shape[1]
    K = np.hstack([N, M[:, support]])
    pull = np.concatenate([np.zeros(r), np.sign(rough[support])])
    theta_a = np.zeros(M.shape[1])
    theta_a[support] = np.linalg.solve(K.T @ K, K.T @ y - lam / 2 * pull)[r:]
    return theta_a


def relative_gap(M, y, lam, x):
    # Both values scale as the square of the data's unit, so their ratio has none.
    residual = y - M @ x
    objective = residual @ residual + lam * np.abs(x).sum()
    z = 2 * residual
    z *= lam / max(lam, np.abs(M.T @ z).max())
    return (objective - (z @ y - z @ z / 4)) / objective


def bisection(model, y, *, epsilon):
    # The residual grows with λ. From λ = 2‖MᵀPy‖∞ on, the anomaly is zero.
    N, M = explicit_matrices(model)
    flat = y.ravel()
    low, high = 0, 2 * np.abs(M.T @ (flat - N @ np.linalg.lstsq(N, flat)[0])).max()
    for _ in range(30):
        lam = (low + high) / 2
        found = cssd.solve(model, y, lam=lam, solver="fast")
        low, high = (lam, high) if found.certificate.residual <= epsilon else (low, lam)
    return found.theta, found.theta_a
