"""The theory of Compressed Smooth Sparse Decomposition, evaluated on your own matrices.

Each function takes plain matrices, dense or sparse, or lists with one matrix per axis; A may also
be complex, or an operator. Start with `check`. docs/theory.md maps the paper's definitions and
theorems to functions. Bad input raises `InputError`, a ValueError and no `cssd_cvx.CSSDError`.
"""

from ._guarantee import ErrorLimits
from ._inputs import InputError, TooLargeError
from .assumptions import check
from .bars import ErrorBars, error_bars
from .basis import basis_cosine, basis_isometry
from .bounds import Bounds
from .certificate import RecoveryCertificate, recovery_certificate
from .constants import Constants, corrected_constants, error_bounds, paper_constants
from .definitions import (
    component_bound,
    eta,
    incoherence,
    incoherence_limit,
    rank,
    support_length,
    unique_sparsity,
)
from .isometry import Isometry, Witness
from .measurements import MeasurementBound, measurement_bound
from .prediction import measurement_range, predict_measurements, predict_recovery
from .report import Report
from .sensing import identifiability, sensing_isometry
from .signals import Membership, membership
from .uniform import certified_sparsity

__all__ = [
    "Bounds",
    "Constants",
    "ErrorBars",
    "ErrorLimits",
    "InputError",
    "Isometry",
    "MeasurementBound",
    "Membership",
    "RecoveryCertificate",
    "Report",
    "TooLargeError",
    "Witness",
    "basis_cosine",
    "basis_isometry",
    "certified_sparsity",
    "check",
    "component_bound",
    "corrected_constants",
    "error_bars",
    "error_bounds",
    "eta",
    "identifiability",
    "incoherence",
    "incoherence_limit",
    "measurement_bound",
    "measurement_range",
    "membership",
    "paper_constants",
    "predict_measurements",
    "predict_recovery",
    "rank",
    "recovery_certificate",
    "sensing_isometry",
    "support_length",
    "unique_sparsity",
]
