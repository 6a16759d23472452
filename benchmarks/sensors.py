"""Sensing by a fast transform: an image beside spgl1, and long signals."""

import time
from functools import partial
from typing import Any

import numpy as np
from measuring import alone, duration, peak_megabytes, table, timed, times
from scipy.sparse.linalg import LinearOperator

import cssd_cvx as cssd
from cssd_cvx.synthetic import workload

TIGHTEST = {"opt_tol": 1e-12, "bp_tol": 1e-12, "ls_tol": 1e-12, "iter_lim": 3000}


def ours(matrices: Any, y: Any, epsilon: float) -> Any:
    solution = cssd.solve(cssd.Model(*matrices), y, epsilon=epsilon, solver="fast")
    if not solution.certificate.optimal:
        raise RuntimeError(str(solution.certificate))
    return solution.theta_a.ravel()


def spgl1(matrices: Any, y: Any, epsilon: float) -> Any:
    from spgl1 import spgl1 as run

    A, B, (left, right) = matrices
    Q = np.linalg.qr(A @ np.kron(*B))[0]

    def project(r: Any) -> Any:
        return r - Q @ (Q.T @ r)

    operator = LinearOperator(
        (len(y), left.shape[1] * right.shape[1]),
        matvec=lambda x: project(A @ (left @ x.reshape(left.shape[1], -1) @ right.T).ravel()),
        rmatvec=lambda r: (left.T @ A.rmatvec(r).reshape(len(left), -1) @ right).ravel(),
        dtype=float,
    )
    return run(operator, project(y), sigma=epsilon, **TIGHTEST)[0]


def image_beside_spgl1() -> list[Any]:
    runs = []
    for seed in range(5):
        w = workload("2d", seed, shape=(256, 256), ratio=1)
        A = cssd.sensing_operator(round(0.08 * w.signal.size), w.signal.shape, seed=seed)
        epsilon = np.linalg.norm(A @ (w.signal - w.smooth - w.anomaly).ravel())
        problem = (A, w.model.B, w.model.Ba), A @ w.signal.ravel(), epsilon
        (us, x), (peer, found) = (timed(partial(f, *problem), 0.6) for f in (ours, spgl1))
        runs.append([us, peer, np.linalg.norm(found - x) / np.linalg.norm(x)])
    us, peer, error = np.median(runs, axis=0)
    return [duration(us), duration(peer), times(us / peer), f"{error:.0e}"]


def long_signal(n: int) -> list[Any]:
    random, spikes = np.random.RandomState(0), np.zeros(n)
    spikes[random.choice(n, 50, replace=False)] = random.standard_normal(50)
    A, B = cssd.sensing_operator(n // 20, n), cssd.bspline_basis(n, 10, sparse=True)
    y, start = A @ (B @ random.standard_normal(12) + spikes), time.perf_counter()
    x = ours((A, B, cssd.identity_basis(n)), y, 0.0)
    seconds, exact = time.perf_counter() - start, np.array_equal(x != 0, spikes != 0)
    error = f"{np.abs(x - spikes).max():.0e}"
    return [f"{n:,}", duration(seconds), "yes" if exact else "no", error, f"{peak_megabytes():.0f}"]


def operator() -> str:
    header = ["cssd fast", "spgl1", "Ours ÷ spgl1", "spgl1's error"]
    return table(header, [alone(image_beside_spgl1)])


def length() -> str:
    rows = [alone(long_signal, n) for n in (10**6, 10**7)]
    return table(["Samples", "Whole job", "Exact support", "Largest error", "MB"], rows)


SECTIONS = {"operator": operator, "length": length}
