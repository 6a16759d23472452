"""Proof of optimality by weak duality.

Any z with Nᵀz = 0 and ‖Mᵀz‖∞ ≤ 1 proves that the constrained optimum is at least
zᵀy' − ε‖z‖. With ‖Mᵀz‖∞ ≤ λ, the penalised optimum is at least zᵀy' − ‖z‖²/4. A solver only
suggests the direction of z; everything else is recomputed here from the caller's data.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from .problem import Problem
from .tensor import Array, mode_products, norm, transposed


@dataclass(frozen=True, eq=False)
class Certificate:
    """How far an answer can be from the optimum. Neither measure depends on the data's units.

    Attributes
    ----------
    gap : float
        ``|objective - lower_bound|`` over the larger of the two.
    infeasibility : float
        The excess of ‖R‖ over ε and rounding, relative to ε; at ε = 0, relative to the part of
        y' that no background explains. Always 0 in the penalised form.
    tol : float
        The most that either may be for the answer to be called optimal.
    objective, lower_bound : float
        The answer's objective value, and a value that no feasible point can beat.
    residual : float
        ‖R‖ = ‖y' − Nθ − Mθ_a‖.
    dual : array
        The feasible dual point that proves ``lower_bound``, shaped as y'.
    """

    gap: float
    infeasibility: float
    tol: float
    objective: float
    lower_bound: float
    residual: float
    dual: Array = field(repr=False)

    @property
    def optimal(self) -> bool:
        """Whether both the gap and the infeasibility are within ``tol``."""
        return self.gap <= self.tol and self.infeasibility <= self.tol

    def __str__(self) -> str:
        verdict = "certified optimal" if self.optimal else "NOT certified"
        return (
            f"{verdict}: gap {self.gap:.1e}, infeasibility {self.infeasibility:.1e} "
            f"(tolerance {self.tol:g})"
        )

    def to_dict(self) -> dict[str, bool | float]:
        """Return everything but the dual point, ready for JSON."""
        numbers = {name: value for name, value in vars(self).items() if name != "dual"}
        return {"optimal": self.optimal, **numbers}


def evaluate(
    problem: Problem, theta: Array, theta_a: Array, guess: Array | None, tol: float
) -> Certificate:
    """Certify (θ, θ_a) with the dual point along ``guess``, or along the residual if it is None."""
    model, rounding = problem.model, problem.rounding
    R = problem.y - mode_products(model.N, theta) - mode_products(model.M, theta_a)
    residual, l1 = norm(R), float(np.abs(theta_a).sum())
    if problem.constrained and l1 == 0:
        guess = np.zeros_like(R)  # nothing beats 0, and any other bound would be rounding
    dual, lower = _dual_point(problem, R if guess is None else guess)

    if problem.constrained:
        objective, slack = l1, 0.0
        excess = max(residual - problem.bound - rounding, 0.0)
        infeasibility = _ratio(excess, problem.bound or norm(problem.projected) or norm(problem.y))
    else:
        objective, slack = residual * residual + problem.bound * l1, rounding * rounding
        infeasibility = 0.0
    gap = _ratio(max(abs(objective - lower) - slack, 0.0), max(objective, lower))
    return Certificate(gap, infeasibility, tol, objective, lower, residual, dual)


def _dual_point(problem: Problem, guess: Array) -> tuple[Array, float]:
    """Return the best feasible multiple of the projected guess, and its dual value."""
    model = problem.model
    z = model._project(guess / (np.abs(guess).max() or 1.0))
    length = norm(z)
    peak = float(np.abs(mode_products(transposed(model.M), z)).max())
    # zᵀy' = zᵀPy', and the second does not cancel a large background.
    inner = float(np.vdot(z, problem.projected))
    if problem.constrained:
        value = abs(inner) - problem.bound * length
        scale = 1 / peak if value > 0 and peak > 0 else 0.0
        value *= scale
    else:
        scale = min(2 * _ratio(abs(inner), length**2), _ratio(problem.bound, peak))
        value = scale * (abs(inner) - scale * length**2 / 4)
    return math.copysign(scale, inner) * z, abs(value)


def _ratio(top: float, bottom: float) -> float:
    """Return top / bottom for non-negative numbers, with 0/0 = 0."""
    if top == 0:
        return 0.0
    return top / bottom if bottom else math.inf
