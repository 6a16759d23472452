"""`check`: every assumption of the paper, and what can be proved without them, in one table."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ._inputs import (
    Array,
    InputError,
    Matrices,
    TooLargeError,
    flattened,
    fraction,
    integer,
    number,
    parse_axes,
)
from ._system import sensed_background
from .basis import basis_cosine, basis_isometry
from .bounds import Bounds
from .certificate import recovery_certificate
from .constants import at_best_scale, corrected_constants, paper_constants
from .definitions import (
    component_bound,
    eta,
    incoherence,
    incoherence_limit,
    rank,
    support_length,
    unique_sparsity,
)
from .isometry import Isometry
from .measurements import measurement_bound
from .prediction import predict_measurements
from .report import Figure, Quantity, Report, Row, figures
from .sensing import sensing_isometry
from .uniform import certified_sparsity

STATEMENTS = {
    "uniqueness": "Theorem 2.1, one decomposition: μ(B) < n/(2rsl)",
    "background": "The background is determined: rank(AB) = r",
    "identifiability": "Theorem 2.2, Ay determines y: δ of A < 1 (order 2s, norms)",
    "basis_s": "Theorem 2.3: δ of Ba < 1 (order s, squared)",
    "measurements": "Theorem 2.3: p is enough for a random A",
    "basis_2s": "Theorem 2.4: δ of Ba < 1 (order 2s, squared)",
    "c_positive": "Theorem 2.4: c > 0",
    "error_bound": "Theorem 2.4, corrected: δ of A < its limit (order 3s, squared)",
    "every_anomaly": "Every s-sparse anomaly is recovered: s ≤ its limit",
    "this_anomaly": "This anomaly is recovered: ρ < 1",
    "typical_anomaly": "Half of such anomalies are recovered: p ≥ its limit",
}
"""The key and the statement of each row, in order."""


def check(
    A: Matrices | None,
    B: Matrices,
    Ba: Matrices,
    s: int | None = None,
    *,
    theta_a: Array | None = None,
    delta: float = 0.5,
    failure: float = 0.01,
    effort: float = 0.02,
) -> Report:
    """Check each assumption of the paper on these matrices, and say what to change.

    A row holds only if an exact value or a bound on the safe side proves it, and fails only if
    it is refuted. A prediction does neither. The theorems give sufficient conditions, so
    recovery often works where they fail; the last rows speak to that.

    Parameters
    ----------
    A, B, Ba : matrix, or list with one per axis
        A may be None, for no compression.
    s : int
        The most anomaly coefficients expected. By default, as many as ``theta_a`` has.
    theta_a : array, optional
        An anomaly to certify, whose shape also informs the prediction.
    delta, failure : float
        The δ (for norms) and the probability of failure that are asked of Theorem 2.3.
    effort : float
        For `certified_sparsity`. At 1 it may prove more, and take a minute.

    Examples
    --------
    >>> report = check(None, np.ones((400, 1)), np.eye(400), s=1)
    >>> report["error_bound"].status, report.failed
    ('holds', ())
    """
    case = _Case(A, B, Ba, s, theta_a, delta, failure, effort)
    rows = []
    for key, statement in STATEMENTS.items():
        try:
            row = getattr(case, key)()
        except TooLargeError as error:
            row = Row("", "", (), (), "undecided", f"Not computed: {error}.")
        if row is not None:
            advice = "" if row.status == "holds" else row.advice
            rows.append(replace(row, key=key, statement=statement, advice=advice))
    return Report(case.sizes, tuple(rows), tuple(case.quantities))


def _below(value: Bounds, limit: Bounds | float, advice: str) -> Row:
    return Row("", "", figures(value), figures(limit), value.below(limit), advice)


class _Case:
    """One call of `check`. The method named by a key gives its row, or None if it is moot."""

    def __init__(
        self,
        A: Matrices | None,
        B: Matrices,
        Ba: Matrices,
        s: int | None,
        theta_a: Array | None,
        delta: float,
        failure: float,
        effort: float,
    ) -> None:
        self.axes = axes = parse_axes(A, B, Ba)
        self.A, self.B, self.Ba = (list(part) for part in zip(*axes, strict=True))
        self.delta, self.failure = fraction(delta, "delta"), fraction(failure, "failure")
        self.effort, self.theta_a = number(effort, "effort"), theta_a
        self.sizes: dict = {
            "n": [axis.B.shape[0] for axis in axes],
            "p": [(axis.B if axis.A is None else axis.A).shape[0] for axis in axes],
            "r": [rank(axis.B) for axis in axes],
            "q": [axis.Ba.shape[1] for axis in axes],
        }
        self.n, self.p, self.r, q = map(math.prod, self.sizes.values())
        if theta_a is not None:
            count = np.count_nonzero(flattened(theta_a, tuple(self.sizes["q"]), "theta_a"))
            s = max(int(count), 1) if s is None else s
        elif s is None:
            raise InputError("give s, the most anomaly coefficients expected, or theta_a")
        self.s = self.sizes["s"] = integer(s, "s")
        if self.s > q:
            raise InputError(f"s={s} is more than the {q} columns of Ba")
        self.mu, self.length = incoherence(self.B), support_length(self.Ba)
        self.eta = eta(mu=self.mu, r=self.r, s=self.s, length=self.length, n=self.n)
        self.quantities: list[Quantity] = []
        self._note("length", "l(Ba), the support length", self.length)
        self._note("mu", "μ(B), the incoherence", self.mu)
        self._note("eta", "η", self.eta)
        self._note("component_bound", "Lemma 6.2: factor of ‖y‖", component_bound(self.eta))

    def _note(self, key: str, name: str, value: Bounds | Figure | float) -> None:
        shown = (value,) if isinstance(value, Figure) else figures(value)
        self.quantities.append(Quantity(key, name, shown))

    @cached_property
    def _delta_basis(self) -> Bounds:
        return basis_isometry(self.Ba, 2 * self.s).delta("squared")

    def _sensing(self, order: int) -> Isometry:
        if all(A is None for A in self.A):
            return Isometry(Bounds.point(1.0), Bounds.point(1.0))
        return sensing_isometry(self.A, self.B, self.Ba, order * self.s)

    def uniqueness(self) -> Row:
        largest = unique_sparsity(self.B, self.Ba)
        self._note("unique_sparsity", "Theorem 2.1: largest s", largest)
        limit = incoherence_limit(r=self.r, s=self.s, length=self.length, n=self.n)
        advice = f"Keep s at most {largest}, or use" if largest else "Use"
        return _below(Bounds.point(self.mu), limit, f"{advice} fewer knots in B or more in Ba.")

    def background(self) -> Row:
        seen = math.prod(sensed_background(axis)[1].shape[1] for axis in self.axes)
        advice = "Give each axis at least as many independent measurements as B has columns."
        status = Bounds.point(self.r - 1).below(seen)
        return Row("", "", figures(seen), figures(self.r), status, advice)

    def identifiability(self) -> Row:
        row = _below(self._sensing(2).delta("norm"), 1, "Take more measurements, or lower s.")
        if row.status == "undecided":
            advice = "No signal was found that A misses, but there are too many to rule one out."
            return replace(row, advice=advice)
        return row

    def basis_s(self) -> Row:
        delta = basis_isometry(self.Ba, self.s).delta("squared")
        return _below(delta, 1, "Drop empty or dependent columns of Ba, or use fewer knots.")

    def measurements(self) -> Row | None:
        bound = measurement_bound(self.B, self.Ba, self.s)
        best = replace(bound, delta_basis=basis_isometry(self.Ba, self.s).delta("squared").lower)
        self._note("tau_0", "Theorem 2.3: τ₀", Bounds(best.tau_0, bound.tau_0))
        self._note("tau_1", "Theorem 2.3: τ₁, for orthonormal B", bound.tau_1)
        self._note("c_0", f"Theorem 2.3: c₀(δ/2) at δ = {self.delta:g}", bound.c_0(self.delta / 2))
        # The theorem does not cover a Kronecker product, and is idle if its conclusion is known.
        if len(self.axes) > 1 or self._sensing(1).delta("norm").below(self.delta) == "holds":
            return None
        needed = Bounds(
            *(b.measurements(delta=self.delta, failure=self.failure) for b in (best, bound))
        )
        advice = (
            f"That p gives δ ≤ {self.delta:g} (norms) with probability {1 - self.failure:g}. "
            "It is far more than recovery needs; plan by the prediction below."
            if bound.applies
            else "No p is enough until the conditions on μ(B) and on δ of Ba hold."
        )
        status = needed.below(self.p + 1)
        return Row("", "", figures(self.p), figures(needed), status, advice)

    def basis_2s(self) -> Row:
        advice = "Drop empty or dependent columns of Ba, or use fewer knots."
        return _below(self._delta_basis, 1, advice)

    def c_positive(self) -> Row:
        best, worst = (
            paper_constants(eta=self.eta, delta_basis=delta, delta=0.0)
            for delta in (self._delta_basis.lower, self._delta_basis.upper)
        )
        for key, name in (("alpha_1", "α₁"), ("alpha_2", "α₂"), ("gamma", "γ"), ("a", "a")):
            self._note(key, f"Theorem 2.4: {name}", Bounds(getattr(best, key), getattr(worst, key)))
        c = Bounds(worst.c, best.c)
        advice = f"η = {self.eta:.3g} is too large: lower s, or use fewer knots in B or more in Ba."
        return Row("", "", figures(c), figures(0), Bounds.point(0).below(c), advice)

    def error_bound(self) -> Row:
        sensing, kappa, basis = self._sensing(3), basis_cosine(self.Ba, self.s), self._delta_basis
        delta = sensing.delta("squared")
        best = corrected_constants(
            eta=self.eta, delta_basis=basis.lower, delta=0.0, kappa=kappa.lower
        )
        proved = at_best_scale(sensing, eta=self.eta, delta_basis=basis.upper, kappa=kappa.upper)
        printed = [
            paper_constants(eta=self.eta, delta_basis=b, delta=d)
            for b, d in ((basis.lower, delta.lower), (basis.upper, delta.upper))
        ]
        self._note("kappa", "Theorem 2.4: κ, for step (17)", kappa)
        for key in ("C_a", "C_m"):
            as_printed = Bounds(*(getattr(constants, key) for constants in printed))
            self._note(f"{key}_printed", f"Theorem 2.4: {key} as printed, no guarantee", as_printed)
            corrected = Figure(getattr(proved, key), "upper bound")
            self._note(key, f"Theorem 2.4: {key} corrected, error / ε", corrected)
        if best.c <= 0:
            advice = "No A can meet it while c ≤ 0."
        elif best.delta_limit <= 0:
            advice = "No A can meet it: the columns of Ba overlap too much. Use orthogonal ones."
        else:
            advice = "Take more measurements, or lower s."
        limit = Bounds(max(proved.delta_limit, 0.0), max(best.delta_limit, 0.0))
        row = _below(delta, limit, f"{advice} A recovery certificate bounds one anomaly's error.")
        return (
            replace(row, status="undecided")
            if row.status == "holds" and not proved.guarantee
            else row
        )

    def every_anomaly(self) -> Row:
        largest = certified_sparsity(self.A, self.B, self.Ba, effort=self.effort)
        status = Bounds.point(self.s - 1).below(largest)
        advice = "Take more measurements, or lower s."
        if status == "undecided" and self.effort < 1:
            advice += " More effort may prove a larger s."
        return Row("", "", figures(self.s), figures(largest), status, advice)

    def this_anomaly(self) -> Row | None:
        if self.theta_a is None:
            return None
        result = recovery_certificate(self.A, self.B, self.Ba, self.theta_a)
        for key in ("C_a", "C_m"):
            figure = Figure(getattr(result, key), "upper bound")
            self._note(f"{key}_this_anomaly", f"This anomaly: {key}, error / ε", figure)
        advice = f"Take more measurements: {result.reason}."
        rho = figures(result.rho)
        rho = rho if result.rho.lower or result.rho.exact else rho[1:]  # ρ ≥ 0 says nothing
        return Row("", "", rho, figures(1), result.status, advice)

    def typical_anomaly(self) -> Row | None:
        if all(A is None for A in self.A):
            return None
        s = self.s if self.theta_a is None else None
        half = predict_measurements(self.B, self.Ba, s, theta_a=self.theta_a)
        advice = "Likely" if self.p >= half else "Unlikely: take more measurements"
        advice += ". This predicts for Gaussian sensing without noise, and proves nothing."
        if len(self.axes) > 1 and self.theta_a is None:
            advice += " It takes the anomaly as scattered; blobs need more, so give an example."
        return Row("", "", figures(self.p), (Figure(half, "prediction"),), "undecided", advice)
