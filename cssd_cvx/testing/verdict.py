"""The judgement of one answer to one case."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._checks import number, real_array, shaped
from .._threads import one_thread
from ..errors import InputError
from ..solvers.solve import ROUGH
from .case import Case
from .measures import distance, errors
from .mistakes import diagnose


@dataclass(frozen=True)
class Verdict:
    """Whether an answer is right. A measure that could not be taken is None.

    Attributes
    ----------
    name : str
        The case's name.
    passed : bool
        Whether the infeasibility and the objective error are both within the tolerance.
    infeasibility : float
        The excess of ‖R‖ over ε, relative to ε or, if that is larger, to 1% of the part of y'
        that no background explains. At ε = 0 it is relative to all of that part.
    objective_error : float
        The relative distance of the objective from the certified optimum.
    distance : float
        The relative error of θ_a, where the solution is unique. It is reported, not judged: on
        an ill-conditioned problem, a point far from the solution can be all but optimal.
    seconds : float
        The time that the solver took.
    reason, hint : str
        Why it failed, and the likely mistake if one is recognised.
    """

    name: str
    passed: bool
    infeasibility: float | None = None
    objective_error: float | None = None
    distance: float | None = None
    seconds: float | None = None
    reason: str | None = None
    hint: str | None = None

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        return asdict(self)


@one_thread
def judge(case: Case, theta: Any, theta_a: Any, *, tol: float = ROUGH) -> Verdict:
    """Judge one answer. A NaN or a wrong shape is a failed verdict, not an error.

    Parameters
    ----------
    case : Case
    theta, theta_a : array
        With the model's shapes, or flattened in C order.
    tol : float
        The largest infeasibility and objective error that pass.

    Examples
    --------
    >>> from cssd_cvx.testing import cases
    >>> (case,) = cases(name="square-lam")
    >>> judge(case, case.solution.theta, case.solution.theta_a.T).hint
    'The result is transposed: theta_a.transpose(1, 0) is right.'
    """
    tol, model = number(tol, "tol", positive=True), case.model
    try:
        given = real_array(theta, "theta"), real_array(theta_a, "theta_a")
    except InputError as error:
        return Verdict(case.name, False, reason=str(error))

    def hint() -> str | None:
        with np.errstate(all="ignore"):  # a diverged answer overflows
            return diagnose(case, *given, tol)

    try:
        theta = shaped(given[0], model.theta_shape, "theta")
        theta_a = shaped(given[1], model.theta_a_shape, "theta_a")
    except InputError as error:
        return Verdict(case.name, False, reason=str(error), hint=hint())

    measured = dict(
        zip(("infeasibility", "objective error"), errors(case, theta, theta_a), strict=True)
    )
    over = [f"{name} {value:.1e}" for name, value in measured.items() if not value <= tol]
    return Verdict(
        case.name,
        passed=not over,
        infeasibility=measured["infeasibility"],
        objective_error=measured["objective error"],
        distance=distance(case, theta_a),
        reason=f"{' and '.join(over)}, over the tolerance of {tol:g}" if over else None,
        hint=hint() if over else None,
    )
