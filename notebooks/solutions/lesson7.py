"""Solutions to lesson 7, how wrong can it be."""

import math

import numpy as np


def ball_product(a, b):
    # (x + d)(y + e) − xy = xe + yd + de. A real library also rounds the radius upwards, and adds
    # the rounding error of xy to it.
    (x, r), (y, s) = a, b
    return x * y, abs(x) * s + abs(y) * r + r * s


def surely_present(found, bars, epsilon):
    # A coefficient that is truly zero cannot come out larger than its bar.
    return np.abs(found) > bars * epsilon


def draws_needed(probability, confidence):
    # All k draws fall below the quantile with chance probability^k, which must be at most
    # 1 − confidence. Nothing here depends on the distribution of the error.
    return math.ceil(math.log(1 - confidence) / math.log(probability))
