"""Choosing ε, λ and the compressive ratio, as section 2.5 of the paper advises."""

from .budget import share_budget
from .noise import epsilon_from_bound, epsilon_from_noise
from .ratio import RatioChoice, choose_ratio, knee
from .validation import CrossValidation, cross_validate

__all__ = [
    "CrossValidation",
    "RatioChoice",
    "choose_ratio",
    "cross_validate",
    "epsilon_from_bound",
    "epsilon_from_noise",
    "knee",
    "share_budget",
]
