from functools import reduce

import cvxpy as cp
import numpy as np
import pytest

import cssd_cvx as cssd
from cssd_cvx.synthetic import workload
from cssd_cvx.testing import construct_case

SIZES = {1: (12,), 2: (4, 6), 3: (3, 4, 5), 4: (2, 3, 4, 3)}


def random_model(axes):
    random = np.random.RandomState(axes)
    A = [random.randn(p, p + 2) for p in SIZES[axes]]
    B = [random.randn(p + 2, 1 + axis % 2) for axis, p in enumerate(SIZES[axes])]
    Ba = [random.randn(p + 2, p + 1) / p for p in SIZES[axes]]
    return cssd.Model(A, B, Ba), reduce(np.kron, A), reduce(np.kron, B), reduce(np.kron, Ba)


@pytest.mark.parametrize("axes", SIZES)
@pytest.mark.parametrize("bound", [{"epsilon": 0.5}, {"epsilon": 0}, {"lam": 0.3}], ids=str)
def test_it_is_the_papers_problem_with_explicit_kronecker_products(axes, bound):
    model, A, B, Ba = random_model(axes)
    y = np.random.RandomState(0).randn(*SIZES[axes])
    theta, theta_a = cp.Variable(B.shape[1]), cp.Variable(Ba.shape[1])
    R = y.ravel() - A @ B @ theta - A @ Ba @ theta_a
    if "lam" in bound:
        paper = cp.Problem(cp.Minimize(cp.sum_squares(R) + bound["lam"] * cp.norm1(theta_a)))
    else:
        paper = cp.Problem(cp.Minimize(cp.norm1(theta_a)), [cp.norm2(R) <= bound["epsilon"]])
    paper.solve(solver="CLARABEL")

    f = cssd.formulate(model, y, **bound)
    assert f.problem.solve() == pytest.approx(paper.value, rel=1e-6)
    assert (f.theta.shape, f.theta_a.shape) == (model.theta_shape, model.theta_a_shape)
    np.testing.assert_allclose(f.theta_a.value.ravel(), theta_a.value, atol=5e-3)
    np.testing.assert_allclose(f.theta.value.ravel(), theta.value, atol=5e-3)
    answer = f.theta.value, f.theta_a.value
    assert cssd.certify(model, y, *answer, **bound, dual=f.fit.dual_value, tol=1e-5).optimal


@pytest.mark.parametrize("backend", sorted({"CLARABEL", "ECOS", "SCS"} & {*cp.installed_solvers()}))
def test_every_backend_finds_a_constructed_answer(backend):
    case = construct_case(random_model(2)[0], 3, epsilon=0.1)
    f = cssd.formulate(case.model, case.y, epsilon=0.1)
    f.problem.solve(solver=backend)
    np.testing.assert_allclose(f.theta_a.value, case.solution.theta_a, atol=5e-3)


def test_a_user_can_add_a_constraint():
    model = cssd.Model(None, [np.ones((2, 1)), np.ones((3, 1))], [np.eye(2), np.eye(3)])
    y = np.array([[5.0, 5, 5], [5, 2, 5]])
    f = cssd.formulate(model, y, epsilon=0)
    assert f.problem.solve() == pytest.approx(3)
    cp.Problem(f.problem.objective, [*f.problem.constraints, f.theta_a >= 0]).solve()
    np.testing.assert_allclose(f.theta_a.value, y - 2, atol=1e-6)


def test_a_column_of_measurements_does_not_broadcast():
    model = cssd.Model(None, np.ones((3, 1)), np.eye(3))
    assert cssd.formulate(model, [[1], [1], [4]], epsilon=0).problem.solve() == pytest.approx(3)


def test_bad_or_huge_input_is_refused():
    model = random_model(1)[0]
    with pytest.raises(cssd.InputError, match="exactly one"):
        cssd.formulate(model, np.ones(12))
    w = workload("2d", shape=(1200, 1200))
    with pytest.raises(cssd.TooLargeError, match=r"GB.*solve\(\)"):
        cssd.formulate(w.model, w.y, epsilon=w.epsilon)
