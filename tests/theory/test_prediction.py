"""Predictions against measured transitions. benchmarks/theory_transition.py has the full sizes."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import theory
from cssd_cvx import bspline_basis, sensing_matrix
from cssd_cvx.synthetic import workload


def test_one_axis_gives_the_statistical_dimension(example):
    def distance(t):
        tail = integrate.quad(lambda u: 2 * (u - t) ** 2 * stats.norm.pdf(u), t, np.inf)[0]
        return 4 * (1 + t**2) + 496 * tail

    predicted = theory.predict_measurements(*example[1:], s=4)
    assert predicted == pytest.approx(5 + optimize.minimize_scalar(distance, (1, 3)).fun)
    assert predicted == pytest.approx(30.7, abs=0.05)
    assert theory.predict_measurements(*example[1:], theta_a=np.arange(500) < 4) == predicted


def test_the_one_dimensional_workload_crosses_a_half_within_ten_percent(example):
    _, B, Ba = example
    anomalies = [workload("1d", seed).theta_a for seed in range(100)]

    def share(p):
        matrices = (sensing_matrix(round(p), 1000, seed=seed) for seed in range(100))
        trials = zip(matrices, anomalies, strict=True)
        return np.mean([theory.recovery_certificate(A, B, Ba, x).holds for A, x in trials])

    half = theory.predict_measurements(B, Ba, 4)
    shares = [share(28), share(32), share(50)]
    assert half / 1.1 < 28
    assert shares[0] < 0.5 < shares[1]
    assert half / 0.9 > 32
    # An independent run's shares, to three standard errors of a difference.
    assert shares == pytest.approx([0.33, 0.68, 1], abs=0.2)
    assert share(theory.predict_measurements(B, Ba, 4, probability=0.9)) == pytest.approx(
        0.9, abs=0.08
    )


def test_a_line_needs_more_than_its_sparsity_says():
    B, Ba = [bspline_basis(60, 2, 1)] * 2, [bspline_basis(60, 30, 1)] * 2
    theta_a = np.zeros((30, 30))
    theta_a[10, 8:14] = 1

    def share(p):
        rows = round(p**0.5)
        pairs = ([sensing_matrix(rows, 60, seed=(seed, i)) for i in (0, 1)] for seed in range(30))
        return np.mean([theory.recovery_certificate(A, B, Ba, theta_a).holds for A in pairs])

    scattered = theory.predict_measurements(B, Ba, 6)
    line = theory.predict_measurements(B, Ba, theta_a=theta_a)
    assert share(scattered) < 0.2
    assert share(0.8 * line) < 0.5 < share(1.2 * line)


@pytest.mark.parametrize("shape", [(40,), (20, 30), (8, 9, 10), (1, 40)])
def test_predictions_rise_with_sparsity_and_probability(shape):
    B, Ba, n = [np.ones((n, 1)) for n in shape], [np.eye(n) for n in shape], np.prod(shape)
    by_s = [theory.predict_measurements(B, Ba, s) for s in (0, 1, 3, 10, int(n))]
    assert by_s == sorted(set(by_s))
    assert (by_s[0], by_s[-1]) == pytest.approx((1, n))
    block = np.zeros(shape)
    block[(slice(0, 2),) * len(shape)] = 1
    chances = [theory.predict_measurements(B, Ba, theta_a=block, probability=x) for x in (0.2, 0.9)]
    assert block.sum() < chances[0] < chances[1] <= n
