import pickle

import numpy as np
import pytest
from scipy import fft, linalg, sparse

import cssd_cvx as cssd
from cssd_cvx.sensing import (
    KINDS,
    OPERATOR_KINDS,
    draw_sensing,
    measurement_shape,
    sensing_matrices,
)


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


def test_large_orthonormal_rows_are_those_of_qr(monkeypatch):
    expected = cssd.sensing_matrix(60, 120, "orthonormal")
    monkeypatch.setattr("cssd_cvx.sensing._CHOLESKY_PAST", 0)
    np.testing.assert_allclose(cssd.sensing_matrix(60, 120, "orthonormal"), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("p", "n", "knots"),
    [(1, 2, 2), (1, 5, 2), (7, 101, 26), (26, 101, 26), (40, 101, 40), (100, 101, 100), (9, 9, 9)],
)
def test_matched_rows_are_orthonormal_splines(p, n, knots):
    A = cssd.sensing_matrix(p, n, "matched")
    U = linalg.orth(cssd.bspline_basis(n, knots, 1))
    np.testing.assert_allclose(A @ A.T, np.eye(p), atol=1e-12)
    np.testing.assert_allclose(A @ U @ U.T, A, atol=1e-12)


def test_matched_rows_are_gram_schmidt_of_the_hats_mixed_by_orthonormal_rows():
    Q, R = np.linalg.qr(cssd.bspline_basis(40, 10, 1))
    expected = cssd.sensing_matrix(6, 10, "orthonormal", 3) @ (Q * np.sign(np.diag(R))).T
    np.testing.assert_allclose(cssd.sensing_matrix(6, 40, "matched", 3), expected, atol=1e-14)


def test_enough_matched_rows_shrink_the_signal():
    A = cssd.sensing_matrix(21, 61, "matched", seed=5)
    np.testing.assert_allclose(A, linalg.polar(cssd.bspline_basis(61, 21, 1))[0].T, atol=1e-14)
    assert A.argmax(axis=1).tolist() == list(range(0, 61, 3))


@pytest.mark.parametrize("kind", OPERATOR_KINDS)
@pytest.mark.parametrize(("p", "n"), [(1, 1), (2, 3), (9, 32), (33, 33), (20, 127), (70, 600)])
def test_operators_equal_their_definition(kind, p, n):
    random = np.random.RandomState(4)
    rows, signs = np.sort(random.permutation(n)[:p]), np.sign(random.random_sample(n) - 0.5)
    if kind == "dct":
        T = fft.dct(np.eye(n), norm="ortho", axis=0)
    else:
        m = 2 ** int(np.log2(n))
        H, rest = linalg.hadamard(m) / m**0.5, np.eye(n - m)
        T = linalg.block_diag(H, rest)[:, np.argsort(random.permutation(n))]
        if m < n:
            T = linalg.block_diag(rest, H * np.sign(random.random_sample(m) - 0.5)) @ T
    expected = T[rows] * signs
    A = pickle.loads(pickle.dumps(cssd.sensing_operator(p, n, kind, seed=4)))
    x, y = random.standard_normal(n), random.standard_normal(p)
    for got, wanted in [
        (A @ np.eye(n, dtype=int), expected),
        (A.matmat(sparse.eye_array(n, format="csr")), expected),
        (A.T @ np.eye(p), expected.T),
        (A @ (1j * x), 1j * expected @ x),
        (A.rmatvec(y), y @ expected),
        (cssd.sensing_matrix(p, n, kind, seed=4), expected),
        (expected @ expected.T, np.eye(p)),
    ]:
        np.testing.assert_allclose(got, wanted, atol=1e-13)
    assert A.orthonormal_rows


@pytest.mark.parametrize("kind", OPERATOR_KINDS)
@pytest.mark.parametrize("n", [512, 513, 1023])
@pytest.mark.parametrize("blobs", [False, True])
def test_operators_recover_spikes_and_blobs(kind, n, blobs):
    Ba = cssd.bspline_basis(n, n // 8, 2) if blobs else np.eye(n)
    model = cssd.Model(cssd.sensing_matrix(90, n, kind), cssd.bspline_basis(n), Ba)
    theta_a = np.zeros(Ba.shape[1])
    theta_a[[16, 17, 18, 19, 40, -9]] = 1, 1, 1, 1, -2, 1
    y = model.compress(np.linspace(5, 9, n) + Ba @ theta_a)
    found = cssd.solve(model, y, epsilon=0, solver="fast")
    np.testing.assert_allclose(found.theta_a, theta_a, atol=1e-7)


def test_a_fast_kind_measures_the_flattened_signal():
    x = np.arange(42.0)
    expected = cssd.sensing_operator(6, 42, "hadamard", 2) @ x
    np.testing.assert_array_equal(draw_sensing((2, 3), (6, 7), "hadamard", 2) @ x, expected)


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
        (lambda: cssd.sensing_matrix(10**5, 10**6), "GiB.*--kind dct"),
        (lambda: cssd.sensing_matrix(6, 5, "matched"), "p ≤ n"),
        (lambda: cssd.sensing_operator(7, (2, 3)), "p ≤ n"),
        (lambda: cssd.sensing_operator(1, (2, 0)), "^n "),
        (lambda: cssd.sensing_operator(1, ()), "^n "),
        (lambda: cssd.sensing_operator(1, 2.5), "^n "),
        (lambda: cssd.sensing_operator(1, (10**6, 10**6)), "limit"),
        (lambda: cssd.sensing_operator(3, 5, "matched"), "sensing_matrix makes"),
        (lambda: measurement_shape((9, 9), 8), "0.08 keeps 8%"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(cssd.InputError, match=message):
        build()
