"""Compressed Smooth Sparse Decomposition."""

from .bases import bspline_basis, cosine_basis, gaussian_basis, identity_basis
from .errors import CSSDError
from .sensing import sensing_matrix

__all__ = ["CSSDError", "bspline_basis", "cosine_basis", "gaussian_basis", "identity_basis", "sensing_matrix"]
