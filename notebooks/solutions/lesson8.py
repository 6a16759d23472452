"""Solutions to lesson 8, designing the sensing."""

import math

import numpy as np
from scipy import fft


def matched_rows(Ba, p):
    # U spans the anomalies, and G picks p random orthonormal directions among its columns.
    U, _ = np.linalg.qr(Ba)
    G, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((U.shape[1], p)))
    return (U @ G).T


def transpose_product(z, signs, rows):
    # The three steps transposed, in reverse order. The orthonormal DCT's transpose is its inverse.
    full = np.zeros(len(signs))
    full[rows] = z
    return signs * fft.idct(full, norm="ortho")


def control_limit(scores, level):
    # A new good part exceeds the k-th largest of m scores with chance k/(m + 1). So take the
    # largest k that keeps this within the level; there is none unless m + 1 ≥ 1/level.
    k = math.floor(level * (len(scores) + 1))
    return np.sort(scores)[-k]
