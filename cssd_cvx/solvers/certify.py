"""A certificate for anybody's answer."""

from typing import Any

from .._checks import number, shaped
from .._threads import one_thread
from ..certificate import Certificate, evaluate
from ..errors import InfeasibleError
from ..model import Model
from ..problem import Problem
from .contract import Options
from .fast import fast
from .feasibility import refuse_if_infeasible
from .solve import EXACT, ROUGH, run


@one_thread
def certify(
    model: Model,
    y: Any,
    theta: Any,
    theta_a: Any,
    *,
    epsilon: float | None = None,
    lam: float | None = None,
    dual: Any = None,
    tol: float = ROUGH,
) -> Certificate:
    """Prove how close (``theta``, ``theta_a``) is to the optimum, whoever computed it.

    Parameters
    ----------
    model, y, epsilon, lam
        As in `solve`.
    theta, theta_a : array
        With the model's shapes, or flattened in C order.
    dual : array, optional
        A guess at the dual point, of any scale and sign. Without one, the residual is tried; if
        that proves too little, as it always does at ε = 0, a solve supplies a better guess. A
        guess is never trusted: a bad one can only make the gap look larger than it is.
    tol : float
        The largest gap and infeasibility that count as optimal.

    Examples
    --------
    The truth behind noisy measurements is feasible, but it is not the optimum:

    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("1d")
    >>> certificate = certify(w.model, w.y, w.theta, w.theta_a, epsilon=w.epsilon)
    >>> certificate.infeasibility, certificate.optimal
    (0.0, False)
    """
    problem = Problem.checked(model, y, epsilon, lam)
    theta = shaped(theta, model.theta_shape, "theta")
    theta_a = shaped(theta_a, model.theta_a_shape, "theta_a")
    guess = None if dual is None else shaped(dual, model.measurement_shape, "dual")
    certificate = evaluate(problem, theta, theta_a, guess, number(tol, "tol", positive=True))
    if guess is not None or certificate.gap <= tol:
        return certificate
    try:
        refuse_if_infeasible(problem)
        options = Options(min(tol, EXACT), max_iter=5000)
        guess = run(problem, fast, "fast", options).certificate.dual
    except InfeasibleError:
        return certificate
    better = evaluate(problem, theta, theta_a, guess, certificate.tol)
    return max(certificate, better, key=lambda c: c.lower_bound)
