"""Say when the residual shows that the signal is not smooth, plus sparse, plus white noise."""

import math

import numpy as np

from ..errors import CSSDWarning
from .fit import Fit, Frame, spread
from .scan import Evidence

_ROUGH = 1.75
"""Patches that vary this many times more than white noise would are texture. Measured: under 1.5
on generated scenes, and 2 to 6 on tiles and steel."""
_FLAT = 0.5
"""A residual whose typical size is under this share of its root mean square is mostly flat."""
_TAIL, _HEAVY = 3.0, 0.012
"""Gaussian noise is this many deviations out 0.27% of the time; this share is a heavy tail."""
_SEVERAL, _SWARM = 3, 200
"""Heavy tails matter once this many regions are flagged, and this many are suspect in any case."""


class MisfitWarning(CSSDWarning):
    """The signal is not of the kind that the model describes, so the regions may be wrong."""


def diagnose(frame: Frame, fit: Fit, evidence: Evidence, regions: int) -> str | None:
    """Return the first cause of misfit that the residual shows, with its remedy."""
    noisy = fit.noise > frame.least and frame.options.noise is None
    rest = frame.seen & (evidence.height == 0)
    count = np.count_nonzero(rest)
    far = np.count_nonzero(rest & (np.abs(evidence.z) > _TAIL))
    if (
        regions >= _SEVERAL
        and noisy
        and frame.seen.all()
        and spread(fit.residual) < _FLAT * fit.noise
    ):
        return (
            "Most samples carry far less noise than the rest, as in a clipped picture or in sparse "
            "counts, so noise may be flagged. Pass clipped or empty areas as ignore, expose for "
            "longer, or set the cut-off from good parts with calibrate."
        )
    if evidence.texture > _ROUGH:
        return (
            "What the background leaves is not white noise: its patches vary "
            f"{evidence.texture:.1f} times as much. Texture, edges or steps may be flagged, and "
            "may hide faint defects. Set the cut-off from good parts with calibrate, or try more "
            "knots, or ignore."
        )
    heavy = far > _HEAVY * count + 3 * math.sqrt(_HEAVY * count)
    if regions >= _SWARM or (regions >= _SEVERAL and heavy):
        return (
            f"Some of the {regions} regions may be noise that is not Gaussian, such as sparse "
            "counts, grain or the edge of a clipped area. Go by their scores, or set the cut-off "
            "from good parts with calibrate."
        )
    return None
