"""Many values of ε or λ for the same measurements."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import number, real_array
from .._threads import one_thread
from ..errors import InputError
from ..model import Model
from ..problem import Problem
from ..solution import Solution
from .contract import Candidate, Options
from .fast import fast
from .fast.tracking import Tracker
from .feasibility import refuse_if_infeasible
from .solve import EXACT, run, warn_if_uncertified, warn_if_undetermined


def solve_path(
    model: Model, y: Any, *, epsilon: Any = None, lam: Any = None, tol: float = EXACT
) -> list[Solution]:
    """Solve for each of many ``epsilon``, or of many ``lam``, reusing the work between them.

    The values may come in any order, and the solutions come back in the same one, each with its
    own certificate. The arguments are otherwise those of `solve` with ``solver="fast"``.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("1d")
    >>> path = solve_path(w.model, w.y, lam=[100.0, 0.5])
    >>> [int(np.count_nonzero(s.theta_a)) for s in path]
    [0, 4]
    """
    if (epsilon is None) == (lam is None):
        raise InputError("give exactly one of epsilon (the noise bounds) and lam (the penalties)")
    name = "lam" if epsilon is None else "epsilon"
    values = real_array(lam if epsilon is None else epsilon, name)
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name} must be a list of one or more values")
    problem = Problem.checked(model, y, **{name: values.min()})
    options = Options(number(tol, "tol", positive=True))

    descending = np.unique(values)[::-1].tolist()
    solutions = dict(zip(descending, _descend(problem, descending, options.tol), strict=True))
    warn_if_undetermined(model)
    for solution in solutions.values():
        warn_if_uncertified(solution, options)
    return [solutions[value] for value in values.tolist()]


@one_thread
def _descend(tightest: Problem, bounds: list[float], tol: float) -> list[Solution]:
    refuse_if_infeasible(tightest)
    tracker, last = Tracker(tightest), np.zeros(tightest.model.theta_a_shape)

    def method(problem: Problem, options: Options) -> Iterator[Candidate]:
        yield from tracker.follow(problem, last.ravel())
        yield from fast(problem, options)

    solutions = []
    for bound in bounds:
        options = Options(tol, start=last if last.any() else None)
        solutions.append(run(tightest.at(bound), method, "fast", options))
        last = solutions[-1].theta_a
    return solutions
