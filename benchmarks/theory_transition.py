"""Measure where noise-free recovery starts to succeed, beside `theory.predict_measurements`.

    python benchmarks/theory_transition.py 2d --trials 200

Each trial draws a truth and Gaussian matrices, and finds the fewest leading rows, equal on each
axis, from which the fast solver returns the true coefficients. Nothing here is timed.
"""

import argparse
import math
import warnings

import numpy as np

import cssd_cvx as cssd
import theory
from cssd_cvx.synthetic import workload

CASES = ("1d", "2d", "2d-scattered", "2d-squares", "2d-lines")
PREDICTIONS = 25
"""The prediction shown is the median over this many of the truths."""


def draw(case, seed):
    """Return the bases and true coefficients of one trial."""
    truth = workload(case[:2], seed, noise=0)
    theta_a, random = truth.theta_a, np.random.RandomState([seed, 99])
    if case == "2d-scattered":
        theta_a = random.permutation(theta_a.ravel()).reshape(theta_a.shape)
        theta_a *= random.choice([-1, 1], theta_a.shape)
    elif case != "2d" and case != "1d":
        count, rows, columns = (12, 3, 3) if case == "2d-squares" else (3, 1, 12)
        theta_a = np.zeros(theta_a.shape)
        for i, j in random.randint(1, 75, (count, 2)):
            theta_a[i : i + rows, j : j + columns] = random.uniform(0.1, 0.2)
    return truth.model.B, truth.model.Ba, truth.theta, theta_a


def fewest_rows(B, Ba, theta, theta_a, seed, start):
    """Return the fewest rows an axis that recover the truth; more rows never hurt."""
    n = B[0].shape[0]
    full = [cssd.sensing_matrix(n // 2, n, seed=(seed, axis)) for axis in range(len(B))]

    def recovers(rows):
        model = cssd.Model([A[:rows] for A in full], B, Ba)
        signal = cssd.tensor.mode_products(B, theta) + cssd.tensor.mode_products(Ba, theta_a)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cssd.errors.NotCertifiedWarning)
            solution = cssd.solve(model, model.compress(signal), epsilon=0, solver="fast")
        if not solution.certificate.optimal:
            return theory.recovery_certificate(model.A, B, Ba, theta_a).holds
        return np.linalg.norm(solution.theta_a - theta_a) <= 1e-6 * np.linalg.norm(theta_a)

    rows = start
    while not recovers(rows):
        rows += 4
    while recovers(rows - 1):
        rows -= 1
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    measured, from_s, from_shape = [], [], []
    for seed in range(arguments.trials):
        B, Ba, theta, theta_a = draw(arguments.case, seed)
        if seed < PREDICTIONS:
            from_s.append(theory.predict_measurements(B, Ba, np.count_nonzero(theta_a)))
            from_shape.append(theory.predict_measurements(B, Ba, theta_a=theta_a, seed=seed))
        start = math.ceil(1.15 * np.median(from_shape) ** (1 / len(B)))
        # Success switches on somewhere between this count and the one below it.
        measured.append((fewest_rows(B, Ba, theta, theta_a, seed, start) - 0.5) ** len(B))
    values, counts = np.unique(measured, return_counts=True)
    share = (np.cumsum(counts) - counts / 2) / len(measured)
    half, most = np.interp([0.5, 0.9], share, values)
    print(f"{arguments.case}: {arguments.trials} trials, 50% at {half:.1f}, 90% at {most:.1f}")
    for name, predictions in (("s", from_s), ("theta_a", from_shape)):
        p = np.median(predictions)
        print(f"  predicted from {name}: {p:.1f} ({p / half - 1:+.1%})")


if __name__ == "__main__":
    main()
