import math

import numpy as np
import pytest
from scipy import fft

import cssd_cvx as cssd


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize(("n", "knots"), [(1, 2), (7, 3), (350, 88), (1000, 500), (49, 50)])
def test_splines_sum_to_one(n, knots, degree):
    B = cssd.bspline_basis(n, knots, degree)
    assert B.shape == (n, knots + degree - 1)
    assert B.min() >= 0
    np.testing.assert_allclose(B.sum(axis=1), 1)
    np.testing.assert_array_equal(cssd.bspline_basis(n, knots, degree, sparse=True).toarray(), B)


def test_two_knots_give_the_bernstein_polynomials():
    x = np.linspace(0, 1, 11)[:, None]
    k = np.arange(4)
    expected = [math.comb(3, i) for i in k] * x**k * (1 - x) ** (3 - k)
    np.testing.assert_allclose(cssd.bspline_basis(11, 2, 3), expected, atol=1e-15)


def test_linear_splines_are_hats_with_exact_zeros():
    hats = np.maximum(1 - np.abs(np.arange(13)[:, None] / 3 - np.arange(5)), 0)
    B = cssd.bspline_basis(13, 5, 1)
    np.testing.assert_allclose(B, hats, atol=1e-15)
    np.testing.assert_array_equal(B != 0, hats > 1e-12)


def test_cosines_are_the_inverse_dct():
    expected = fft.idct(np.eye(9), norm="ortho", axis=0)[:, :4]
    np.testing.assert_allclose(cssd.cosine_basis(9, 4), expected, atol=1e-15)


def test_cosines_at_uneven_positions():
    # 10, 11 and 14 lie where samples 0, 0.5 and 2 of three even ones would.
    second = np.cos(np.pi * np.array([0.5, 1, 2.5]) / 3)
    B = cssd.cosine_basis(3, 2, x=[10, 11, 14])
    np.testing.assert_allclose(B[:, 1], second / np.linalg.norm(second))


def test_gaussian_kernels():
    B = cssd.gaussian_basis(9, 3)
    np.testing.assert_allclose(B[:, 1], np.exp(-((np.arange(9) - 4) ** 2) / 8))
    assert cssd.gaussian_basis(9, 3, width=1)[1, 0] == pytest.approx(math.exp(-0.5))


BASES = [
    lambda n, **x: cssd.bspline_basis(n, 6, 0, **x),
    lambda n, **x: cssd.bspline_basis(n, 7, 3, sparse=True, **x).toarray(),
    lambda n, **x: cssd.gaussian_basis(n, 5, **x),
]


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize(
    "units",
    [
        lambda i: i / 4 - 3,
        lambda i: i + 1_700_000_000_000_000_001,
        lambda i: (6 * i - 120).astype(np.int8),
        lambda i: np.datetime64("2024-02-20") + i,
    ],
)
def test_uneven_positions_pick_rows_of_the_even_basis(basis, units):
    kept = np.array([0, 40, 3, 8, 8, 9, 31, 16, 1])
    np.testing.assert_allclose(basis(9, x=units(kept)), basis(41)[kept], atol=1e-14)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cssd.bspline_basis(10, knots=1), "^knots"),
        (lambda: cssd.bspline_basis(10, degree=-1), "^degree"),
        (lambda: cssd.bspline_basis(10.5), "^n "),
        (lambda: cssd.bspline_basis(10**6, 10**5), "GiB.*sparse=True"),
        (lambda: cssd.cosine_basis(4, 5), "^terms"),
        (lambda: cssd.gaussian_basis(4, 2, width=0), "^width"),
        (lambda: cssd.bspline_basis(4, x=[1, 2, 3]), "^x .*n=4"),
        (lambda: cssd.bspline_basis(2, x=[1, np.nan]), "^x must be finite"),
        (lambda: cssd.cosine_basis(2, 1, x=[7, 7]), "^x .*different"),
        (lambda: cssd.identity_basis(0), "^n "),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(cssd.InputError, match=message):
        build()
