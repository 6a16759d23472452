"""How far an answer is from a case's ground truth. No measure depends on the data's units."""

import math

import numpy as np

from ..certificate import evaluate
from ..solvers.gram import Gram
from ..tensor import Array, norm
from .case import Case


def errors(case: Case, theta: Array, theta_a: Array) -> tuple[float, float]:
    """Return the infeasibility and the objective error.

    They are the certificate's infeasibility and gap, with the ground truth's dual point, except
    where those would be relative to almost nothing and fail a sound answer for its rounding.
    """
    problem, truth = case._problem, case.solution
    with np.errstate(all="ignore"):
        found = evaluate(problem, theta, theta_a, truth.certificate.dual, 0.0)
    if not math.isfinite(found.objective + found.residual):
        return math.inf if problem.constrained else 0.0, math.inf

    infeasibility, objective_error = found.infeasibility, found.gap
    if problem.constrained and problem.bound > 0:
        infeasibility *= problem.bound / max(problem.bound, norm(problem.projected) / 100)
    elif problem.constrained and not truth.theta_a.any():
        infeasibility = found.residual / _data_size(case)
    if not truth.theta_a.any():
        scale = _coefficient_size(case) if problem.constrained else _data_size(case) ** 2
        if not problem.constrained and norm(problem.projected) > problem.rounding:
            scale = truth.objective
        objective_error = abs(found.objective - truth.objective) / scale
    return infeasibility, objective_error


def distance(case: Case, theta_a: Array) -> float | None:
    """Return the relative error of θ_a, or None if the solution is not unique."""
    if not case.unique:
        return None
    truth = case.solution.theta_a
    with np.errstate(over="ignore"):
        return norm(theta_a - truth) / (norm(truth) or _coefficient_size(case))


def _data_size(case: Case) -> float:
    return norm(case.y) or case._problem.bound or 1.0


def _coefficient_size(case: Case) -> float:
    """The size of one coefficient that would explain all of y', to compare with in place of 0."""
    return _data_size(case) / math.sqrt(case.model._prepare(Gram).scale)
