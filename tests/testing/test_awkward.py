from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import cssd_cvx as cssd
from cssd_cvx.testing.awkward import FAMILIES, FEATURES, Awkward, awkward

pytest.importorskip("flint")
from cssd_cvx.testing.audit import Truth, audit


def problem(A, B, Ba, y, **keywords):
    return Awkward(0, "", [A], [B], [Ba], np.asarray(y, float), keywords, ())


def test_a_seed_names_one_problem_and_the_seeds_cover_everything():
    problems = [awkward(seed) for seed in range(100)]
    assert {p.family for p in problems} == set(FAMILIES)
    assert {f for p in problems for f in p.features} == set(FEATURES)
    assert {len(p.B) for p in problems} == {1, 2, 3}
    np.testing.assert_array_equal(awkward(57).y, problems[57].y)


@pytest.mark.parametrize(
    ("solver", "seeds"), [("fast", range(300)), ("reference", range(300, 340))]
)
def test_no_verdict_is_false_and_most_problems_get_one(solver, seeds):
    options = {"max_iter": 500} if solver == "fast" else {}
    audits = {seed: audit(awkward(seed), solver, **options) for seed in seeds}
    assert {seed: found.fault for seed, found in audits.items() if found.fault} == {}
    assert np.mean([found.said in ("optimal", "infeasible") for found in audits.values()]) > 2 / 3


@pytest.mark.parametrize("seed", [11952, 12679, 13143, 20879, 28112, 29932, 45699])
def test_rare_combinations_get_no_false_verdict(seed):
    assert audit(awkward(seed), max_iter=500).fault is None


def test_the_exact_optimum_is_soft_thresholding_without_a_background():
    y, weights = [3, -2, 0.25, -4], np.array([1, 2, 1, 1])
    given = {"lam": 1.0, "weights": weights, "sign": np.array([0, 0, 0, 1])}
    best = Truth(problem(np.eye(4), np.zeros((4, 1)), np.eye(4), y, **given)).optimum()
    assert [float(x) for x in best.theta_a] == [2.5, -1, 0, 0]
    assert float(best.objective) == 0.25 + 1 + 0.0625 + 16 + 4.5


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_optimum_agrees_with_linear_programming_despite_ties(seed):
    random = np.random.RandomState(seed)
    B, Ba, y = np.ones((5, 1)), random.randint(-1, 2, (5, 7)) * 1.0, random.randint(-3, 4, 5)
    best = Truth(problem(np.eye(5), B, Ba, y, epsilon=0.0, sign=1)).optimum()
    bounds = [(None, None)] + [(0, None)] * 7
    program = linprog([0] + [1] * 7, A_eq=np.hstack([B, Ba]), b_eq=y, bounds=bounds)
    assert best.feasible == program.success
    assert not best.feasible or float(best.objective) == pytest.approx(program.fun)


def test_the_judge_catches_each_kind_of_false_statement():
    given = awkward(0, plain=True)
    given = replace(given, keywords={"epsilon": 0.1})
    found, truth = cssd.solve(given.model(), given.y, epsilon=0.1, solver="fast"), Truth(given)
    bound = found.certificate.lower_bound

    def fault(lower_bound=0.0, **changes):
        certificate = replace(found.certificate, lower_bound=lower_bound)
        return truth.fault_in(replace(found, certificate=certificate, **changes))

    assert fault() is None
    assert "lower bound" in fault(bound * (1 + 1e-8))
    assert "infeasible" in fault(theta_a=found.theta_a * (1 - 1e-6))
    tighter = cssd.solve(given.model(), given.y, epsilon=0.0999, solver="fast")
    assert "above the optimum" in fault(theta=tighter.theta, theta_a=tighter.theta_a)
    blind = cssd.Model(given.A, [0 * b for b in given.B], given.Ba)
    assert "rank 0" in fault(model=blind)
    assert "called infeasible" in truth.fault_in_refusal(0.2)


def test_the_judge_knows_the_least_epsilon():
    truth = Truth(problem(np.eye(3), np.eye(3)[:, :1], np.eye(3)[:, 1:2], [5, 4, 3], epsilon=1.0))
    assert truth.fault_in_refusal(3.0) is None
    assert "is under" in truth.fault_in_refusal(3.1)
