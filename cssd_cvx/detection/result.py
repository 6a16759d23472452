"""What a detection returns."""

from dataclasses import dataclass, field
from typing import Any

from ..model import Model
from ..solution import Solution
from ..tensor import Array


@dataclass(frozen=True)
class Region:
    """One group of flagged samples, connected or nearly so.

    Attributes
    ----------
    label : int
        Its value in `Detection.labels`, and its rank: 1 is the strongest.
    position : tuple of int
        The index of one of its samples, in the middle of its strongest part.
    box : tuple of (start, stop)
        Its extent along each axis; ``stop`` is excluded, as in a slice.
    area : int
        Its number of samples.
    peak : float
        The anomaly's extreme value in it, in the signal's units; negative if it is dark.
    score : float
        Its contrast with the noise around it, gathered over its area; above the threshold.
    """

    label: int
    position: tuple[int, ...]
    box: tuple[tuple[int, int], ...]
    area: int
    peak: float
    score: float

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, ready for JSON."""
        return {**vars(self), "position": list(self.position), "box": list(map(list, self.box))}


@dataclass(frozen=True, eq=False)
class Detection:
    """A decomposition, and the regions of its anomaly that stand out from the noise.

    Attributes
    ----------
    smooth, anomaly : array
        The two parts of the signal, refitted without the ℓ1 shrinkage.
    labels : array of int
        0 where nothing is flagged, and elsewhere the label of a region.
    regions : tuple of Region
        Strongest first.
    score : float
        The score of the strongest region; if nothing is flagged, that of the best candidate.
    threshold : float
        The score past which something is flagged, at the chosen false-alarm level.
    noise : float
        The standard deviation of the noise on one sample of the signal, given or estimated.
    solution : Solution
        The certified optimum behind the refit. Unless ``epsilon`` or ``lam`` was given, it
        belongs to the whitened program, whose model is ``solution.model``.
    model : Model
    y : array
        The measurements.
    choices : dict
        Every setting that was given or chosen.
    """

    smooth: Array = field(repr=False)
    anomaly: Array = field(repr=False)
    labels: Array = field(repr=False)
    regions: tuple[Region, ...]
    score: float
    threshold: float
    noise: float
    solution: Solution = field(repr=False)
    model: Model = field(repr=False)
    y: Array = field(repr=False)
    choices: dict[str, Any] = field(repr=False)

    @property
    def mask(self) -> Array:
        """True on the flagged samples."""
        return self.labels > 0

    def to_dict(self) -> dict[str, Any]:
        """Return a report of the findings and of every choice made, ready for JSON."""
        return {
            "signal_shape": list(self.model.signal_shape),
            "measurement_shape": list(self.model.measurement_shape),
            "ratio": self.model.ratio,
            "score": self.score,
            "threshold": self.threshold,
            "noise": self.noise,
            "flagged_share": float(self.mask.mean()),
            "choices": dict(self.choices),
            "certificate": self.solution.certificate.to_dict(),
            "regions": [region.to_dict() for region in self.regions],
        }
