"""From measurements to defects: solve, score, cut off and outline, one channel at a time."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._threads import one_thread
from ..errors import InputError
from ..model import Model
from ..solution import Solution
from ..solvers.solve import solve
from ..tensor import Array, Matrix, mode_products, norm, without_identities
from . import regions
from .fit import LARGE, Fit, Frame
from .misfit import MisfitWarning, diagnose
from .options import Options
from .prepare import fill, flags, positions
from .refit import tied_refit
from .result import Detection
from .scan import Evidence, Scan, connected
from .sense import channels, checked, opponents, whitened

_PASSES, _GAIN, _LOSS = 4, 0.9, 1.05
"""The test and the refit repeat, at most this often, until the noise changes by a factor
between these two. It rises when the solution had fitted some of it."""
_CROWDED, _MANY, _MISSED = 0.025, 100, 0.5
"""They repeat once in any case if the solution took this share of the measurements; or this many,
and the refit explained this many σ² more for each one that it added."""
_BELOW = 0.8
"""A candidate that the test does not pass is outlined by a test at this share of its score."""
_HUE_NOISE = 0.5
"""A hue is at least this noisy, relative to the brightness: JPEG flattens it into blocks."""
_UNDER_PEAKS = 0.15
"""Under crowded peaks the background is unsure by about this share of their spread."""
_HUGE, _STRIP = 2**22, 2**19
"""Past this many samples, parts are made in strips of this many, and in colour are float32."""
_STIFF, _QUIET, _RIPPLE = 10, 1e-4, 1e-3
"""If a background of more splines than this leaves noise under this share of its range, what it
leaves is its own ripple, and contrasts under this share of the range are not flagged."""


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
    threshold: float | None = None,
    x: Any = None,
) -> Detection:
    """Find the defects of a signal from its measurements, with nothing to tune.

    Reuse one model for many frames: what depends on it alone is prepared once.

    Parameters
    ----------
    model : Model
    y : array
        The measurements. One more axis, the last, holds the channels of a colour image.
    false_alarm : float
        The accepted probability of flagging anything at all in a smooth signal with white
        Gaussian noise. On texture it does not hold: use `calibrate`.
    polarity : {"both", "dark", "bright"}
        The anomaly lies only below, or above, the background. A change of hue is always flagged.
    noise : float, optional
        The standard deviation of the noise on one sample, before compression. By default it is
        estimated.
    epsilon, lam : float, optional
        At most one. Solve Problem (3) or (4) as stated on ``y`` with it, and flag only around that
        solution's nonzero coefficients. By default, λ is set from the noise.
    solver : str
        As in `solve`.
    ignore : array of bool, optional
        Shaped as the signal; True on the samples never to flag. Compression mixes them with the
        rest, so they stay out of the fit only without it, or if `prepare` filled them beforehand.
    measurement_error : float
        The norm of a known error in ``y`` itself, such as quantisation. It is added to a given
        ``epsilon``; otherwise it counts as noise, and ε is at least that large.
    threshold : float, optional
        Flag the regions that score above this, such as a `Calibration`'s control limit.
    x : array, or list with an array or None for each axis, optional
        The positions of the samples, in whose units the regions are then reported too.

    Returns
    -------
    Detection

    Raises
    ------
    InputError
        If an option is out of range, or ``y`` does not suit the model.

    Warns
    -----
    MisfitWarning
        If the residual shows that the model does not fit; the result's ``misfit`` says the same.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("2d")  # 11 blobs, and noise of 0.005
    >>> found = detect(w.model, w.y)
    >>> len(found.regions), round(found.noise, 3), found.solution.certificate.optimal
    (11, 0.005, True)
    """
    options = Options(
        false_alarm, polarity, noise, epsilon, lam, solver, measurement_error, threshold
    )
    return announced(examine(model, y, options, ignore, x))


def announced(found: Detection) -> Detection:
    """Warn the caller's caller of a misfit."""
    if found.misfit is not None:
        warnings.warn(found.misfit, MisfitWarning, stacklevel=4)
    return found


@one_thread
def examine(
    model: Model, y: Any, options: Options, ignore: Any, x: Any, filled: bool = False
) -> Detection:
    """Do the work of `detect`, without its warning."""
    found = _examine(model, y, options, ignore, x, filled, math.inf)
    if found.passed and found.score > found.threshold:
        # A control limit may lie under the test's own, yet a part's score must not depend on it.
        lower = _examine(model, y, options, ignore, x, filled, _BELOW * found.score)
        top = tuple(replace(region, score=found.score) for region in lower.regions[:1])
        return replace(
            lower, labels=lower.labels * (lower.labels == 1), regions=top, score=found.score
        )
    return found


def _examine(
    model: Model, y: Any, options: Options, ignore: Any, x: Any, filled: bool, most: float
) -> Detection:
    if not isinstance(model, Model):
        raise InputError(f"model must be a cssd_cvx.Model, not {type(model).__name__}")
    y, x = checked(y, model), positions(x, model.signal_shape)
    whitening, white = model.prepare(whitened)
    scan, seen, used = model.prepare(Scan), None, y
    if ignore is not None:
        ignore = flags(ignore, model.signal_shape)
        seen = ~ignore[np.ix_(*scan.centres)]
        if (
            not filled
            and ignore.any()
            and not ignore.all()
            and all(A is None for A in without_identities(model.A))
        ):
            used = fill(y, ignore, x)

    ys = channels(used, model)
    freedom = (
        math.prod(white.measurement_shape) - white.background_rank - 1
        if options.noise is None
        else None
    )
    sides = 2 * len(ys) - abs(options.sign)
    gate = min(scan.threshold(options.false_alarm / sides, freedom), most)
    limit = gate if options.threshold is None else options.threshold
    added = options.measurement_error * whitening.gain / math.sqrt(len(ys))

    solved: list[_Channel] = []
    for raw in ys:
        least = max(added, _HUE_NOISE * solved[0].fit.noise) if solved else added
        frame = Frame(white, whitening(raw), options, seen, least, 0 if solved else options.sign)
        solved.append(_channel(model, raw, frame, gate, added))
    first = solved[0]
    smooth, anomaly, mask = _pictures(white, scan, solved, options)
    if ignore is not None:
        mask &= ~ignore

    seeds = reduce(np.logical_or, [c.evidence.seeds for c in solved])
    z = reduce(np.maximum, [c.strength for c in solved])
    labels, ranked, score = regions.rank(
        anomaly, mask, seeds, z, gate, limit if most == math.inf else 0.0, scan, x
    )
    solution = min((c.solution for c in solved), key=lambda s: s.certificate.optimal)
    return Detection(
        smooth=smooth,
        anomaly=anomaly,
        labels=labels,
        regions=ranked,
        score=score or min(max(c.evidence.best for c in solved), gate),
        threshold=limit,
        noise=math.sqrt(max(first.fit.noise**2 - added**2, 0))
        if options.noise is None
        else options.noise,
        solution=solution,
        model=model,
        y=y.copy(),
        choices={
            "false_alarm": options.false_alarm,
            "polarity": options.polarity,
            "noise_given": options.noise is not None,
            "program": "as stated" if options.stated or not whitening.needed else "whitened",
            **first.program,
            "solver": solution.solver,
            "measurement_error": options.measurement_error,
            "ignored_samples": 0 if ignore is None else int(np.count_nonzero(ignore)),
        },
        misfit=diagnose(first.frame, first.fit, first.evidence, len(ranked), None if x else smooth)
        if options.threshold is None and not first.program["envelope"]
        else None,
    )


class _Channel(NamedTuple):
    frame: Frame
    solution: Solution
    program: dict[str, Any]
    fit: Fit
    evidence: Evidence

    @property
    def strength(self) -> Array:
        z, sign = self.evidence.z, self.frame.sign
        return np.maximum(sign * z, 0.0) if sign else np.abs(z)


def _channel(model: Model, y: Array, frame: Frame, gate: float, added: float) -> _Channel:
    """Solve one channel, then test and refit it."""
    options, scan = frame.options, model.prepare(Scan)
    epsilon, lam, sign, envelope = options.epsilon, options.lam, frame.sign, False
    if options.stated:
        epsilon = None if epsilon is None else epsilon + options.measurement_error
        solution = solve(
            model, y, epsilon=epsilon, lam=lam, solver=options.solver, sign=sign or None
        )
        fit = Fit(frame, solution.theta_a)
    else:
        fit, solution, lam, sign, envelope = frame.solve()
        epsilon = solution.certificate.residual
        if epsilon < (least := added * math.sqrt(frame.y.size)):
            epsilon, lam = least, None
            solution = solve(
                frame.model, frame.y, epsilon=least, solver=options.solver, sign=sign or None
            )

    pilot = solution.theta_a
    for passes in range(_PASSES):
        # Both signs are refitted, so that a glint neither bends the background nor adds crosstalk.
        before, evidence = fit, scan(frame, fit, gate)
        if options.stated:
            around = connected(solution.theta_a != 0, evidence.height > 0)
            evidence = evidence._replace(height=evidence.height * around)
        fit = tied_refit(frame, scan, fit, pilot, evidence, gate)
        gain = (norm(before.residual) ** 2 - norm(fit.residual) ** 2) / fit.noise**2
        missed = before.count > _MANY and gain > _MISSED * abs(fit.count - before.count)
        crowded = (
            not passes
            and frame.y.size <= LARGE
            and (missed or before.count > _CROWDED * frame.y.size)
        )
        if not fit.count or (not crowded and _GAIN < fit.noise / before.noise < _LOSS):
            break
        pilot = fit.theta_a
    return _Channel(
        frame,
        solution,
        {"epsilon": epsilon, "lam": lam, "sign": sign, "envelope": envelope},
        fit,
        evidence,
    )


def _pictures(
    model: Model, scan: Scan, solved: list[_Channel], options: Options
) -> tuple[Array, Array, Array]:
    """Return the background and the anomaly, sample by sample, and the anomaly's outline."""
    thetas, thetas_a, mask = [], [], np.zeros(model.signal_shape, bool)
    for frame, _, program, fit, evidence in solved:
        thetas.append(model.background(frame.y - model.measure(fit.theta_a)))
        thetas_a.append(np.where(frame.sign * fit.theta_a < 0, 0.0, fit.theta_a))
        if evidence.seeds.any():
            anomaly, floor = _picture(model.Ba, thetas_a[-1:], len(solved) > 1), 0.0
            if program["envelope"]:
                floor = _UNDER_PEAKS * anomaly.std()
            elif options.noise is None and max(model.theta_shape) > _STIFF:
                quiet = fit.noise < _QUIET * np.ptp(thetas[-1])
                floor = _RIPPLE * np.ptp(mode_products(model.B, thetas[-1])) if quiet else 0.0
            mask |= regions.outline(anomaly, scan.steps, floor)
            del anomaly
    return _picture(model.B, thetas), _picture(model.Ba, thetas_a), mask


def _picture(basis: Sequence[Matrix], thetas: Sequence[Array], colour: bool = False) -> Array:
    """Return Bθ, in colour if θ has several channels."""
    shape, basis = [B.shape[0] for B in basis], list(basis)
    if len(thetas) == 1 and math.prod(shape) <= _HUGE:
        return np.ascontiguousarray(mode_products(without_identities(basis), thetas[0]))
    mixed = np.tensordot(opponents(len(thetas)), thetas, 1)
    single = (colour or len(thetas) > 1) and math.prod(shape) > _HUGE and np.abs(mixed).max() < 1e30
    picture = np.zeros((*shape, len(mixed)), np.float32 if single else float)
    # A strip at a time, and only where it is not zero: memory that is never written is never used.
    for start in range(0, shape[0], rows := max(shape[0] * _STRIP // math.prod(shape), 1)):
        for k, theta in enumerate(mixed):
            strip = mode_products([basis[0][start : start + rows], *[None] * len(shape[1:])], theta)
            if strip.any():
                part = mode_products([None, *basis[1:]], strip)
                np.copyto(picture[start : start + rows, ..., k], part, where=part != 0)
    return picture if len(mixed) > 1 else picture[..., 0]
