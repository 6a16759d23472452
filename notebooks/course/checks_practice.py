"""The checks of lessons 5 to 8. Each tests a property, or compares with the library."""

import numpy as np

import cssd_cvx as cssd
from cssd_cvx.testing import cases, judge

from .checking import Answer, array, exercise, require, several
from .checks_basics import small_problem


@exercise
def measure_volume(answer: Answer) -> None:
    random = np.random.RandomState(0)
    for sizes, shape in [((2, 3, 4), (5, 6, 7)), ((3, 3, 3), (4, 4, 4))]:
        A = [random.standard_normal(pair) for pair in zip(sizes, shape, strict=True)]
        Y = random.standard_normal(shape)
        wanted = np.kron(np.kron(A[0], A[1]), A[2]) @ Y.ravel()
        found = array(answer(*A, Y), *sizes)
        require(np.allclose(found.ravel(), wanted), "it differs from (A1 ⊗ A2 ⊗ A3) Y.ravel().")


@exercise
def typical_noise(answer: Answer) -> None:
    random = np.random.RandomState(0)
    A1, A2 = 3 * random.standard_normal((8, 20)), random.standard_normal((6, 15))
    for sigma in (0.1, 2.0):
        draws = A1 @ random.normal(0, sigma, (2000, 20, 15)) @ A2.T
        found, seen = array(answer(A1, A2, sigma)), np.sqrt((draws**2).sum(axis=(1, 2)).mean())
        words = f"2,000 draws of noise give {seen:.3g}, and you {found:.3g}."
        require(np.isclose(found, seen, rtol=0.02), words)


@exercise
def whitener(answer: Answer) -> None:
    for p, n in [(5, 9), (12, 20)]:
        A = cssd.sensing_matrix(p, n)
        rows = array(answer(A), p, p) @ A
        require(np.allclose(rows @ rows.T, np.eye(p)), "the rows of WA are not orthonormal.")


@exercise
def finish(answer: Answer) -> None:
    for sign, lam in [(1, 3.0), (-1, 8.0)]:
        N, M, y = small_problem(5)
        best = cssd.solve(cssd.Model(None, N, M), sign * y, lam=lam, solver="fast").theta_a
        found = array(answer(N, M, sign * y, lam, 1.3 * best), 60)
        require(not found[best == 0].any(), "coefficients off the support should stay zero.")
        require(np.allclose(found, best), "it is not the optimum. Check the signs, and the λ/2.")


@exercise
def relative_gap(answer: Answer) -> None:
    N, M, y = small_problem(6)
    M, y = (x - N @ np.linalg.lstsq(N, x)[0] for x in (M, y))
    lam = 3.0
    best = cssd.solve(cssd.Model(None, N, M), y, lam=lam, solver="fast")
    at_best = array(answer(M, y, lam, best.theta_a))
    require(abs(at_best) < 1e-7, f"at the optimum the gap is 0, and yours is {at_best:.2g}.")
    for x in (0 * best.theta_a, 0.9 * best.theta_a, 1.1 * best.theta_a):
        loss = 1 - best.objective / (np.sum((y - M @ x) ** 2) + lam * np.abs(x).sum())
        gap, small = (array(answer(M, unit * y, unit * lam, unit * x)) for unit in (1, 1e-9))
        require(gap >= loss - 1e-9, f"a gap of {gap:.3g} is under the true loss, {loss:.3g}.")
        require(np.isclose(gap, small), "your gap changes with the units of the data.")


@exercise
def bisection(answer: Answer) -> None:
    for case in cases(name=["constructed-1d-epsilon", "constructed-2d-epsilon"]):
        theta, theta_a = several(answer(case.model, case.y, epsilon=case.epsilon), 2)
        verdict = judge(case, theta, theta_a, tol=1e-4)
        require(verdict.passed, f"on {case.name}: {verdict.reason}")
