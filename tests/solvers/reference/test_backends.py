import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import cssd_cvx as cssd
from cssd_cvx.errors import MissingExtraError
from cssd_cvx.solvers import reference
from cssd_cvx.solvers.reference import backends
from cssd_cvx.synthetic import workload
from cssd_cvx.testing import cases

needs_ecos = pytest.mark.skipif(not backends.installed("ecos"), reason="ECOS is not installed")
every_backend = pytest.mark.parametrize(
    "backend", ["clarabel", pytest.param("ecos", marks=needs_ecos), "scs"]
)
both_routes = pytest.mark.parametrize("working_set", [False, True])


def solve(name, **options):
    (case,) = cases(name=name)
    return cssd.solve(case.model, case.y, **case.keywords, **options)


@pytest.fixture
def no_polish(monkeypatch):
    monkeypatch.setattr(reference, "polish", lambda *_: pytest.fail("polish was called"))


@every_backend
@both_routes
@pytest.mark.parametrize(
    ("name", "optimum"),
    [("small-epsilon", 4.4649074), ("small-exact", 4.6441578), ("small-lam", 0.1609238)],
)
def test_a_backends_own_answer_is_certified(backend, working_set, name, optimum, no_polish):
    found = solve(name, solver=backend, working_set=working_set, polish=False)
    assert found.certificate.optimal
    assert found.solver == backend
    assert found.objective == pytest.approx(optimum, rel=2e-6)


@every_backend
def test_the_1d_workload_is_polished_to_exact_zeros(backend):
    w = workload("1d", seed=3)
    run = partial(cssd.solve, w.model, w.y, epsilon=w.epsilon, solver=backend)
    exact, own = run(), run(polish=False)
    assert max(exact.certificate.gap, exact.certificate.infeasibility) <= 1e-9
    assert np.count_nonzero(exact.theta_a) < 40 < np.count_nonzero(own.theta_a)
    np.testing.assert_allclose(own.theta_a, exact.theta_a, atol=1e-5)


@every_backend
@both_routes
@pytest.mark.parametrize("limit", [{"max_iter": 3}, {"time_limit": 0}], ids=str)
def test_a_limit_gives_one_warning_and_no_polish(backend, working_set, limit, no_polish):
    with pytest.warns(cssd.NotCertifiedWarning, match=next(iter(limit))) as caught:
        found = solve("small-epsilon", solver=backend, working_set=working_set, **limit)
    assert len(caught) == 1
    assert not found.certificate.optimal
    assert found.iterations <= 3


def test_polish_is_not_given_a_poor_answer(monkeypatch, no_polish):
    run = backends.run
    monkeypatch.setattr(backends, "run", lambda *a: run(*a)._replace(theta_a=np.ones(40)))
    with pytest.warns(cssd.NotCertifiedWarning):
        assert not solve("small-lam", solver="clarabel", working_set=False).certificate.optimal


def sabotage(monkeypatch, names, effect):
    """Pass the raw result of the named backends through ``effect``."""
    original = SolvingChain.solve_via_data

    def solve_via_data(chain, *args, **kwargs):
        raw = original(chain, *args, **kwargs)
        return effect(raw) if chain.solver.name().lower() in names else raw

    monkeypatch.setattr(SolvingChain, "solve_via_data", solve_via_data)


def crash(_):
    raise ValueError("could not factor")


def test_clarabels_last_iterate_is_kept_when_it_stalls(monkeypatch):
    def stall(raw):
        fields = {name: getattr(raw, name) for name in dir(raw) if not name.startswith("_")}
        return SimpleNamespace(**fields | {"status": "InsufficientProgress"})

    sabotage(monkeypatch, ["clarabel"], stall)
    assert solve("small-lam", solver="clarabel").certificate.optimal


def test_the_reference_moves_on_from_a_failing_backend(monkeypatch):
    sabotage(monkeypatch, ["clarabel", "ecos"], crash)
    found = solve("small-lam")
    assert (found.solver, found.certificate.optimal) == ("scs", True)


@every_backend
def test_a_named_backend_that_fails_gives_our_error(monkeypatch, backend):
    sabotage(monkeypatch, [backend], crash)
    with pytest.raises(cssd.SolverError, match=f"'{backend}' failed: could not factor") as caught:
        solve("small-lam", solver=backend)
    assert str(caught.value).count("could not factor") == 1


@pytest.mark.parametrize(
    "effect",
    [
        lambda raw: raw | {"info": raw["info"] | {"status_val": -2}},
        lambda raw: raw | {"x": raw["x"] * np.nan},
    ],
    ids=["infeasible", "nan"],
)
def test_a_backend_without_an_answer_gives_our_error(monkeypatch, effect):
    sabotage(monkeypatch, ["scs"], effect)
    with pytest.raises(cssd.SolverError, match="no answer"):
        solve("small-lam", solver="scs")


@pytest.mark.parametrize(
    ("backend", "info"),
    [pytest.param("ecos", {"exitFlag": -4}, marks=needs_ecos), ("scs", {"status_val": -5})],
)
def test_ctrl_c_inside_a_backend_stops_the_solve(monkeypatch, backend, info):
    sabotage(monkeypatch, [backend], lambda raw: raw | {"info": raw["info"] | info})
    with pytest.raises(KeyboardInterrupt):
        solve("small-lam", solver=backend)


def test_without_ecos(monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    with pytest.raises(MissingExtraError, match=r'pip install "\.\[ecos\]"'):
        solve("small-lam", solver="ecos")
    sabotage(monkeypatch, ["clarabel"], crash)
    assert solve("small-lam").solver == "scs"
