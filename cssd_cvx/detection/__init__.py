"""From a signal to ranked defects, in stages: prepare, sense, choose, solve, score, outline."""

from .calibration import Calibration, calibrate
from .choice import ModelChoice, choose_model
from .detector import detect
from .misfit import MisfitWarning
from .pipeline import decompose
from .prepare import Prepared, prepare
from .result import Detection, Region
from .sense import DEFAULT_KIND, default_sensing, measure, sensing_kind

__all__ = [
    "DEFAULT_KIND",
    "Calibration",
    "Detection",
    "MisfitWarning",
    "ModelChoice",
    "Prepared",
    "Region",
    "calibrate",
    "choose_model",
    "decompose",
    "default_sensing",
    "detect",
    "measure",
    "prepare",
    "sensing_kind",
]
