"""From measurements to ranked defects: noise, choice of bases, regions, scores and sequences."""

from .choice import ModelChoice, choose_model
from .detector import detect
from .pipeline import DEFAULT_KIND, decompose, default_sensing
from .result import Detection, Region

__all__ = [
    "DEFAULT_KIND",
    "Detection",
    "ModelChoice",
    "Region",
    "choose_model",
    "decompose",
    "default_sensing",
    "detect",
]
