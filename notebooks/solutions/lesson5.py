"""Solutions to lesson 5, images and tensors."""

import numpy as np


def measure_volume(A1, A2, A3, Y):
    # With `optimize`, NumPy does one axis at a time instead of one six-fold loop.
    return np.einsum("ai,bj,ck,ijk->abc", A1, A2, A3, Y, optimize=True)


def typical_noise(A1, A2, sigma):
    # Each measurement has variance σ² times the squared length of its row of A1 ⊗ A2, and the
    # Frobenius norm of a Kronecker product is the product of its factors' norms.
    return sigma * np.linalg.norm(A1) * np.linalg.norm(A2)


def whitener(A):
    # If AAᵀ = LLᵀ, then (L⁻¹A)(L⁻¹A)ᵀ = I. `cssd.detect` whitens in this sense before it solves.
    return np.linalg.inv(np.linalg.cholesky(A @ A.T))
