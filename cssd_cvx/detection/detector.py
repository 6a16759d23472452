"""Find defects in measurements."""

import math
from typing import Any

import numpy as np
from scipy import ndimage, special

from .._checks import shaped
from ..model import Model
from ..solvers.gram import Gram
from ..solvers.solve import solve
from ..tensor import norm
from .result import Detection, Region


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
    """Find the defects of a signal from its measurements."""
    y = shaped(y, model.measurement_shape, "y")
    gram = model._prepare(Gram)
    sigma = noise or max(norm(model._project(y)), measurement_error) / math.sqrt(y.size)
    sigma = max(sigma, 1e-9 * norm(y), 1e-100)
    if epsilon is None and lam is None:
        lam = 5 * sigma * math.sqrt(gram.scale)
    solution = solve(model, y, epsilon=epsilon, lam=lam, solver=solver)
    anomaly = solution.anomaly
    threshold = float(-special.ndtri(false_alarm / 2 / gram.size))
    signed = {"both": np.abs(anomaly), "dark": -anomaly, "bright": anomaly}[polarity]
    z = signed * math.sqrt(gram.scale) / sigma
    if ignore is not None:
        z = np.where(ignore, 0.0, z)
    parts, count = ndimage.label(z > threshold / 2)
    index = np.arange(1, count + 1)
    boxes, places = ndimage.find_objects(parts), ndimage.maximum_position(z, parts, index)
    labels, regions = np.zeros_like(parts), []
    for label, i in enumerate(sorted(range(count), key=lambda i: -z[places[i]]), 1):
        inside, at = parts == i + 1, tuple(map(int, places[i]))
        labels[inside] = label
        box = tuple((s.start, s.stop) for s in boxes[i])
        regions.append(Region(label, at, box, int(inside.sum()), float(anomaly[at]), float(z[at])))
    choices = {
        "false_alarm": false_alarm,
        "polarity": polarity,
        "epsilon": epsilon,
        "lam": lam,
        "solver": solution.solver,
        "measurement_error": measurement_error,
    }
    return Detection(
        solution.smooth, anomaly, labels, tuple(regions), float(z.max()), threshold, sigma,
        solution, model, y, choices,
    )  # fmt: skip
