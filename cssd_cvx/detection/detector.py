"""Find defects in measurements: estimate the noise, solve, test, refit, outline."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import number, shaped, squarable
from .._threads import one_thread
from ..errors import InputError
from ..model import Model
from ..solution import Solution
from ..solvers.gram import Gram
from ..solvers.solve import solve
from ..tensor import Array, mode_products, norm
from . import regions
from .refit import refit, smooth_refit
from .result import Detection
from .scan import Scan, connected
from .sketch import Sketcher, cutoff
from .whitening import whitened

POLARITIES = {"both": 0, "dark": -1, "bright": 1}

_ACTIVE = 0.03
"""λ is set so that noise alone would use up this share of the measurements."""


@one_thread
def detect(
    model: Model,
    y: Any,
    *,
    false_alarm: float = 0.01,
    polarity: str = "both",
    noise: float | None = None,
    epsilon: float | None = None,
    lam: float | None = None,
    solver: str = "fast",
    ignore: Any = None,
    measurement_error: float = 0.0,
) -> Detection:
    """Find the defects of a signal from its measurements, with nothing to tune.

    Reuse one model for many frames: what depends on it alone is prepared once.

    Parameters
    ----------
    model : Model
    y : array
        The measurements.
    false_alarm : float
        The accepted probability of flagging anything at all in a smooth signal with white
        Gaussian noise. It does not hold on a textured one.
    polarity : {"both", "dark", "bright"}
        Flag only what lies below, or above, the background.
    noise : float, optional
        The standard deviation of the noise on one sample, before compression. By default it is
        estimated.
    epsilon, lam : float, optional
        At most one. Solve the program as stated on ``y`` with it, and flag only around that
        solution's nonzero coefficients. By default, λ is set from the noise.
    solver : str
        As in `solve`.
    ignore : array of bool, optional
        Shaped as the signal; True on the samples never to flag.
    measurement_error : float
        The norm of a known error in ``y`` itself, such as quantisation. It is added to a given
        ``epsilon``; otherwise it counts as noise, and ε is at least that large.

    Returns
    -------
    Detection

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("2d")  # 11 blobs, and noise of 0.005
    >>> found = detect(w.model, w.y)
    >>> len(found.regions), round(found.noise, 3), found.solution.certificate.optimal
    (11, 0.005, True)
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be a cssd_cvx.Model, not {type(model).__name__}")
    y = squarable(y, model.measurement_shape, "y")
    false_alarm = number(false_alarm, "false_alarm", positive=True)
    if false_alarm >= 1:
        raise InputError(f"false_alarm must be under 1 (0.01 is 1%), not {false_alarm:g}")
    if not isinstance(polarity, str) or polarity not in POLARITIES:
        raise InputError(f"polarity must be one of {', '.join(POLARITIES)}, not {polarity!r}")
    if epsilon is not None and lam is not None:
        raise InputError("give at most one of epsilon (the noise bound) and lam (the penalty)")
    noise = None if noise is None else number(noise, "noise")
    measurement_error = number(measurement_error, "measurement_error")
    allowed = np.ones(model.signal_shape, bool)
    if ignore is not None:
        allowed = shaped(ignore, model.signal_shape, "ignore") == 0

    whitening, white = model._prepare(whitened)
    added = measurement_error * whitening.gain
    sign, scan = POLARITIES[polarity], white._prepare(Scan)
    threshold = scan.threshold(false_alarm, 1 if sign else 2, noise is not None)
    frame = _Frame(white, whitening(y), noise, added, threshold)

    stated = epsilon is not None or lam is not None
    if stated:
        epsilon = None if epsilon is None else number(epsilon, "epsilon") + measurement_error
        solution = solve(model, y, epsilon=epsilon, lam=lam, solver=solver)
        lam = None if lam is None else float(lam)
        fit = frame.settle(solution.theta_a, frame.noise(frame.residual(solution.theta_a), 0))
    else:
        rough = frame.sketch()
        solution, epsilon, lam = frame.solve(rough, solver)
        fit = frame.settle(solution.theta_a, rough.noise)

    theta_a, z = frame.complete(fit, solution.theta_a, confined=stated)
    anomaly = mode_products(white.Ba, theta_a)
    smooth = mode_products(white.B, white._background(frame.y - mode_products(white.M, theta_a)))

    local = regions.roughness(white, frame.residual(theta_a), anomaly)
    centres = white._prepare(regions.centres)
    z = (sign * z if sign else np.abs(z)) * (allowed / local)[np.ix_(*centres)]
    # Only the test on the measurements themselves has a known level, so nothing may outscore it.
    z = np.minimum(z, scan.largest(frame.projected, sign) / fit.noise)
    seeds = np.zeros_like(allowed)
    seeds[tuple(c[i] for c, i in zip(centres, np.nonzero(z > threshold), strict=True))] = True
    mask = regions.outline(anomaly, scan.steps) & allowed & (sign * anomaly >= 0)
    if noise is None:
        mask &= np.abs(anomaly) > _misfit(white, smooth, fit.noise)
    local *= fit.noise / math.sqrt(white.ratio)
    labels, ranked = regions.rank(anomaly, mask, seeds, local, threshold, scan.steps)

    left = max(scan.free - int(np.count_nonzero(fit.theta_a)), 1)
    variance = max(norm(fit.residual) ** 2 / left - added**2, 0.0)
    return Detection(
        smooth=smooth,
        anomaly=anomaly,
        labels=labels,
        regions=ranked,
        score=ranked[0].score if ranked else min(max(float(z.max()), 0.0), threshold),
        threshold=threshold,
        noise=math.sqrt(variance) if noise is None else noise,
        solution=solution,
        model=model,
        y=y.copy(),
        choices={
            "false_alarm": false_alarm,
            "polarity": polarity,
            "noise_given": noise is not None,
            "program": "as stated" if stated or not whitening.needed else "whitened",
            "epsilon": epsilon,
            "lam": lam,
            "solver": solution.solver,
            "measurement_error": measurement_error,
            "ignored_samples": int(allowed.size - allowed.sum()),
        },
    )


def _misfit(model: Model, smooth: Array, noise: float) -> float:
    """Return the contrast under which a region may be no more than the background's misfit.

    A flexible basis fits anything smooth to less noise than cameras have. What it leaves then
    passes for noise, but has far longer tails.
    """
    span = float(np.ptp(smooth))
    return 1e-3 * span if max(model.theta_shape) > 10 and noise < 1e-4 * span else 0.0


class _Fit(NamedTuple):
    theta_a: Array
    residual: Array
    noise: float


class _Frame:
    """One set of whitened measurements, and the steps that find its noise and its anomaly."""

    def __init__(
        self, model: Model, y: Array, noise: float | None, added: float, threshold: float
    ) -> None:
        self.model, self.y, self.threshold, self.added = model, y, threshold, added
        self.gram, self.scan = model._prepare(Gram), model._prepare(Scan)
        self.projected = model._project(y).ravel()
        # Without noise, the least that a solve can still be certified at stands in for it.
        rounding = (1e-5 * norm(self.projected) + 1e-12 * norm(y)) / math.sqrt(y.size)
        self.least = max(math.hypot(noise or 0.0, added), rounding, 1e-150)
        self.known = noise is not None

    def residual(self, theta_a: Array) -> Array:
        return self.projected - self.gram.forward(theta_a)

    def noise(self, residual: Array, fitted: int) -> float:
        estimate = norm(residual) / math.sqrt(max(self.scan.free - fitted, 1))
        return self.least if self.known else max(estimate, self.least)

    def settle(self, theta_a: Array, noise: float) -> _Fit:
        """Refit the significant part of a shrunk fit, and estimate the noise from what is left."""
        height = self.scan(theta_a, self.residual(theta_a), noise, self.threshold).height
        support = np.flatnonzero((height > 0) & (theta_a != 0))
        if len(support) > (most := self.scan.free * 3 // 4):
            support = np.sort(support[np.argsort(-np.abs(theta_a.flat[support]))[:most]])
        theta_a = refit(self.gram, self.projected, support, theta_a)
        residual = self.residual(theta_a)
        return _Fit(theta_a, residual, self.noise(residual, len(support)))

    def complete(self, fit: _Fit, shrunk: Array, confined: bool) -> tuple[Array, Array]:
        """Return the final θ_a and the statistics; ``confined`` keeps it around ``shrunk``."""
        z, height = self.scan(fit.theta_a, fit.residual, fit.noise, self.threshold)
        if confined:
            height *= connected(shrunk != 0, height > 0)
        pilot = np.where(np.abs(z) > self.threshold, shrunk, 0.0)
        theta_a = smooth_refit(
            self.gram, self.scan, self.projected, fit.theta_a, pilot, height, fit.noise
        )
        return theta_a, z

    def sketch(self) -> _Fit:
        """Alternate rough fits and refits for as long as the noise estimate falls."""
        sketcher, start, best = self.model._prepare(_sketcher), None, math.inf
        for _ in range(8):
            rough = sketcher(self.model.Q, self.y, start, share=0.1)
            noise = self.least if self.known else max(rough.noise, self.least)
            fit = self.settle(rough.theta_a, noise)
            if fit.noise > 0.85 * min(best, noise):
                break
            start, best = fit.theta_a, fit.noise
        return fit._replace(theta_a=rough.theta_a, noise=min(fit.noise, noise))

    def solve(self, rough: _Fit, solver: str) -> tuple[Solution, float, float | None]:
        """Return the certified solution at the λ that the noise calls for, with its ε and λ."""
        level = cutoff(self.scan.free, self.gram.size, _ACTIVE)
        # A smaller λ would only slow the solve: the refit makes up the difference.
        noise = max(rough.noise, 1e-3 * norm(self.projected) / math.sqrt(self.y.size))
        lam = 2 * level * noise * math.sqrt(self.gram.scale)
        solution = solve(self.model, self.y, lam=lam, solver=solver)
        least = self.added * math.sqrt(self.y.size)
        if solution.certificate.residual >= least:
            return solution, solution.certificate.residual, lam
        return solve(self.model, self.y, epsilon=least, solver=solver), least, None


def _sketcher(model: Model) -> Sketcher:
    return Sketcher(model.M)
