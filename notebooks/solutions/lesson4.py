"""Solutions to lesson 4, how many measurements."""

import math

import numpy as np
from scipy import stats


def statistical_dimension(s, q):
    # For s = 4 it grows only from 26 to 39 as q goes from 500 to 5000: about 2s·ln(q/s) for large
    # q. The longer the signal, the better it compresses.
    g = np.linspace(0, 10, 2001)
    density = 2 * stats.norm.pdf(g)  # of |g|
    return min(
        s * (1 + t**2) + (q - s) * np.trapezoid((g - t).clip(0) ** 2 * density, g)
        for t in np.linspace(0, 5, 101)
    )


def chance_of_missing(n, p, length):
    # All p samples must come from the other n − length. For 60 of 1000 and a length of 4 that
    # happens 78% of the time, whereas every random mixture sees every spike.
    return math.comb(n - length, p) / math.comb(n, p)


def hard_anomaly():
    # An anomaly x within one row gives the measurements (a column of A1)·(A2 x)ᵀ. Those 196
    # numbers say no more about x than the 14 of A2 x, too few for 10 nonzeros among 40.
    anomaly = np.zeros((40, 40))
    anomaly[20, ::4] = [1, -1] * 5
    return anomaly
