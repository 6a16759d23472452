import numpy as np
import pytest

import cssd_cvx as cssd
from cssd_cvx.sensing import KINDS, measurement_shape, sensing_matrices


def test_seed_zero_is_the_frozen_mersenne_twister_stream():
    normals = [[1.764052345967664, 0.4001572083672233, 0.9787379841057392]]
    np.testing.assert_allclose(cssd.sensing_matrix(1, 3), normals, rtol=1e-14)
    # Its first uniform numbers are 0.549, 0.715, 0.603, 0.545 and 0.424.
    assert cssd.sensing_matrix(1, 5, "bernoulli").tolist() == [[1, 1, 1, 1, -1]]


def test_orthonormal_rows_are_gram_schmidt_of_the_gaussian_ones():
    rows = []
    for row in cssd.sensing_matrix(5, 9, seed=3):
        for earlier in rows:
            row = row - (row @ earlier) * earlier
        rows.append(row / np.linalg.norm(row))
    np.testing.assert_allclose(cssd.sensing_matrix(5, 9, "orthonormal", seed=3), rows, atol=1e-13)


@pytest.mark.parametrize("kind", ["gaussian", "bernoulli"])
def test_columns_have_unit_length_on_average(kind):
    assert np.sum(cssd.sensing_matrix(100, 1000, kind) ** 2) == pytest.approx(1000, rel=0.02)


def test_subsampling_keeps_distinct_samples_in_order():
    kept = cssd.sensing_matrix(20, 30, "subsample") @ np.arange(30)
    assert (np.diff(kept) >= 1).all()
    assert set(kept) <= set(range(30))


@pytest.mark.parametrize("kind", KINDS)
def test_axes_and_seeds_give_different_matrices(kind):
    first, second = sensing_matrices((8, 8), (40, 40), kind, seed=1)
    assert not np.array_equal(first, second)
    assert not np.array_equal(second, sensing_matrices((8, 8), (40, 40), kind, seed=2)[0])
    np.testing.assert_array_equal(first, sensing_matrices((8, 8), (40, 40), kind, seed=1)[0])


def test_an_axis_of_one_sample_takes_no_share_of_the_ratio():
    assert measurement_shape((1, 1000), 0.1) == (1, 100)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cssd.sensing_matrix(3, 5, "fourier"), "^kind"),
        (lambda: cssd.sensing_matrix(6, 5, "orthonormal"), "p ≤ n"),
        (lambda: cssd.sensing_matrix(3, 5, seed=-1), "^seed"),
        (lambda: cssd.sensing_matrix(3, 5, seed=None), "^seed"),
        (lambda: cssd.sensing_matrix(3, 5, seed=2**32), "^seed"),
        (lambda: cssd.sensing_matrix(10**5, 10**6), "GiB"),
        (lambda: measurement_shape((9, 9), 8), "0.08 keeps 8%"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(cssd.InputError, match=message):
        build()
