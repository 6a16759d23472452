"""Print how tight the proved bounds of `theory` are on the standard workloads.

    python benchmarks/theory_bounds.py 1d --seeds 10
    python benchmarks/theory_bounds.py 2d --seeds 8
    python benchmarks/theory_bounds.py sparsity --seeds 10   # the 2-D workload at p = 61 × 61

Errors are in multiples of ε. "Hurt" is the larger error of the anomaly under two noises chosen to
hurt: along the dual vector, and along the direction that the support amplifies most.
"""

import argparse

import numpy as np
from scipy import linalg

import cssd_cvx as cssd
import theory
from cssd_cvx.synthetic import workload


def errors(name, seed):
    truth = workload(name, seed)
    model, epsilon = truth.model, truth.epsilon
    problem = model.A, model.B, model.Ba, truth.theta_a
    certificate, bars = theory.recovery_certificate(*problem), theory.error_bars(*problem)

    def error(y, epsilon):
        found = cssd.solve(model, y, epsilon=epsilon, solver="fast")
        return np.linalg.norm(found.anomaly - truth.anomaly) / epsilon

    units = np.eye(1, truth.theta_a.size).ravel()
    spikes = [np.roll(units, j).reshape(truth.theta_a.shape) for j in np.flatnonzero(truth.theta_a)]
    sensed, signals = (
        np.array([np.ravel(f(spike)) for spike in spikes]).T for f in (model.measure, model.anomaly)
    )
    weakest = sensed @ linalg.eigh(sensed.T @ sensed, signals.T @ signals)[1][:, 0]
    clean, small = model.compress(truth.smooth + truth.anomaly), epsilon / 100
    hurt = max(
        error(clean + k * small * noise.reshape(clean.shape) / np.linalg.norm(noise), small)
        for noise in (certificate.dual, weakest)
        for k in (1, -1)
    )
    return {
        "C_a": certificate.C_a,
        "C_m": certificate.C_m,
        "Widest bar": bars.bars.max(),
        "Least amplitude": bars.least_amplitude,
        "Hurt": hurt,
        "Random": error(truth.y, epsilon),
        "The anomaly's norm": np.linalg.norm(truth.anomaly) / epsilon,
    }


def sparsity(name, seed):
    model = workload("2d", seed, ratio=0.03).model
    s = theory.certified_sparsity(model.A, model.B, model.Ba)
    return {"Lower": s.lower, "Upper": s.upper}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=["1d", "2d", "sparsity"])
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    measure = sparsity if arguments.name == "sparsity" else errors
    rows = [measure(arguments.name, seed) for seed in range(arguments.seeds)]
    for key in rows[0]:
        print(f"{key:20}", *(f"{row[key]:6.3g}" for row in rows))


if __name__ == "__main__":
    main()
