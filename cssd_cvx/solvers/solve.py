"""The entry point: check the input, run a solver, and let the certificate decide."""

import math
import time
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._checks import integer, number, shaped
from .._single import single_precision
from .._threads import one_thread
from ..certificate import Certificate, evaluate
from ..errors import CSSDWarning, InputError, NotCertifiedWarning, SolverError
from ..model import Model
from ..problem import Problem
from ..solution import Solution
from ..tensor import mode_products, norm
from . import fast
from .contract import Candidate, Options, Solver
from .feasibility import refuse_if_infeasible

REFERENCE = ("reference", "clarabel", "ecos", "scs")
SOLVERS = (*REFERENCE, "fast", *fast.SOLVERS)

EXACT = 1e-9
"""The default tolerance of a polished solve."""
ROUGH = 1e-6
"""The default tolerance of an unpolished solve, and of other people's answers."""


def solve(
    model: Model,
    y: Any,
    *,
    epsilon: float | None = None,
    lam: float | None = None,
    solver: str = "reference",
    tol: float | None = None,
    polish: bool = True,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Any = None,
    working_set: bool | None = None,
) -> Solution:
    """Split measurements into a smooth background and a sparse anomaly.

    With R = y − A(Bθ + B_a θ_a), it solves min ‖θ_a‖₁ subject to ‖R‖₂ ≤ ``epsilon`` (Problems
    (1) and (3) of the paper), or min ‖R‖₂² + ``lam``·‖θ_a‖₁ (Problems (2) and (4)).

    Parameters
    ----------
    model : Model
    y : array
        The measurements, with ``model.measurement_shape`` or flattened in C order.
    epsilon, lam : float
        Give exactly one: ``epsilon`` ≥ 0, or ``lam`` > 0.
    solver : str
        "reference" (CVXPY, backend chosen for you), "clarabel", "ecos", "scs";
        "fast" (chosen for you), "homotopy", "admm", "fista".
    tol : float, optional
        The gap and infeasibility to certify: 1e-9, or 1e-6 without polish.
    polish : bool
        Finish on the answer's support, for exact zeros. False gives the solver's own answer.
    max_iter : int, optional
    time_limit : float, optional
        In seconds; it is checked between a solver's steps.
    warm_start : Solution or array, optional
        A nearby θ_a for "fast", "admm" or "fista" to start from.
    working_set : bool, optional
        For the CVXPY solvers: False insists on the whole, literal program, and True on a growing
        set of its columns. By default the problem's size decides.

    Returns
    -------
    Solution
        If ``certificate.optimal`` is False, one `NotCertifiedWarning` has said why.

    Raises
    ------
    InfeasibleError
        If nothing fits within ``epsilon``; it gives the least that is feasible.
    InputError
        For any other unusable argument, or a problem too large for the solver.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("1d")
    >>> solve(w.model, w.y, epsilon=w.epsilon, solver="fast").certificate.optimal
    True
    """
    problem = Problem.checked(model, y, epsilon, lam)
    method = _method(solver)
    if warm_start is not None and solver not in ("fast", "admm", "fista"):
        raise InputError(f'warm_start needs solver "fast", "admm" or "fista", not {solver!r}')
    if working_set is not None and solver not in REFERENCE:
        raise InputError(f"working_set is for the CVXPY solvers, not for {solver!r}")
    start = warm_start.theta_a if isinstance(warm_start, Solution) else warm_start
    seconds = math.inf if time_limit is None else number(time_limit, "time_limit")
    options = Options(
        tol=(EXACT if polish else ROUGH) if tol is None else number(tol, "tol", positive=True),
        polish=polish,
        max_iter=None if max_iter is None else integer(max_iter, "max_iter"),
        deadline=time.monotonic() + seconds,
        start=None if start is None else shaped(start, model.theta_a_shape, "warm_start"),
        working_set=working_set,
    )
    with one_thread:
        refuse_if_infeasible(problem)
        solution = run(problem, method, solver, options)
    warn_if_undetermined(model)
    warn_if_uncertified(solution, options)
    return solution


@single_precision()
def run(problem: Problem, method: Solver, name: str, options: Options) -> Solution:
    """Return the first certified candidate of ``method``, or else its best."""
    if _zero_is_best(problem):
        candidates: Iterable[Candidate] = [Candidate(np.zeros(problem.model.theta_a_shape))]
    else:
        candidates = method(problem, options)
    solution = _best(problem, candidates, name, options.tol)
    if solution.certificate.infeasibility > options.tol and options.seconds_left() > 0:
        refuse_if_infeasible(problem, iterate=True)
    return solution


def warn_if_uncertified(solution: Solution, options: Options) -> None:
    """Tell the caller's caller that an answer is not proved optimal, and what to try."""
    if solution.certificate.optimal:
        return
    if options.seconds_left() <= 0:
        remedy = "Raise time_limit."
    elif options.max_iter is not None:
        remedy = "Raise max_iter."
    elif not options.polish:
        remedy = "Set polish=True, or raise tol."
    else:
        remedy = "Try another solver, a larger epsilon or lam, or a looser tol."
    message = f"The answer of {solution.solver!r} is {solution.certificate}. {remedy}"
    warnings.warn(message, NotCertifiedWarning, stacklevel=3)


def warn_if_undetermined(model: Model) -> None:
    """Tell the caller's caller when the measurements do not fix θ."""
    size = math.prod(model.theta_shape)
    if model.background_rank < size:
        warnings.warn(
            f"The background is not determined: A·B has rank {model.background_rank} for {size} "
            "coefficients, so theta is the one of least norm. Give each axis of B independent "
            "columns, and no more of them than that axis has measurements.",
            CSSDWarning,
            stacklevel=3,
        )


def _method(name: str) -> Solver:
    if name not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {name!r}")
    if name not in REFERENCE:
        return fast.SOLVERS.get(name, fast.fast)

    def method(problem: Problem, options: Options) -> Any:
        from .reference import reference  # loads CVXPY

        return reference(problem, options, None if name == "reference" else name)

    return method


def _zero_is_best(problem: Problem) -> bool:
    y = problem.projected
    if norm(y) <= problem.rounding + (problem.bound if problem.constrained else 0.0):
        return True
    return 2 * problem.peak <= (0.0 if problem.constrained else problem.bound)


def _best(problem: Problem, candidates: Iterable[Candidate], name: str, tol: float) -> Solution:
    model, best = problem.model, None
    for candidate in candidates:
        theta_a = candidate.theta_a.reshape(model.theta_a_shape)
        if not np.isfinite(theta_a).all():
            continue
        theta = model._background(problem.y - mode_products(model.M, theta_a))
        dual = candidate.dual
        usable = dual is not None and np.isfinite(dual).all()
        guess = dual.reshape(problem.y.shape) if dual is not None and usable else None
        certificate = evaluate(problem, theta, theta_a, guess, tol)
        if best is None or _error(certificate) <= _error(best.certificate):
            solver = candidate.solver or name
            best = Solution(theta, theta_a, certificate, solver, candidate.iterations, model)
        if certificate.optimal:
            break
    if best is None:
        raise SolverError(f"{name!r} gave no finite answer; try another solver")
    return best


def _error(certificate: Certificate) -> float:
    return max(certificate.gap, certificate.infeasibility)
