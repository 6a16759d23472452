"""Solutions to lesson 1, smooth plus sparse."""

import numpy as np


def leverages(B):
    # They are the diagonal of the projector UUᵀ. That depends only on the range of B, so
    # rescaling or mixing the columns changes neither the leverages nor μ.
    U, _ = np.linalg.qr(B)
    return (U**2).sum(axis=1)


def extreme_bases(n, r):
    # The leverages add up to trace(UUᵀ) = r, so the largest is at least r/n; and none is above 1.
    # Columns that are constant on r equal blocks spread them evenly, and spikes concentrate them.
    return np.repeat(np.eye(r), n // r, axis=0), np.eye(n, r)


def ambiguous_signal():
    # A step is four raised samples on a background of 0, or four lowered ones on one of 1.
    return np.repeat([1, 0], 4), 0, 1
