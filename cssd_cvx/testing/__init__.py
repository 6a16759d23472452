"""Problems with certified answers, and a validator for any CSSD solver.

See ``docs/test-your-solver.md``.
"""

from .bank import cases
from .case import Case, explicit_matrices
from .construction import construct_case
from .files import load_case, save_case
from .validator import Report, assert_valid, validate
from .verdict import Verdict, judge

__all__ = [
    "Case",
    "Report",
    "Verdict",
    "assert_valid",
    "cases",
    "construct_case",
    "explicit_matrices",
    "judge",
    "load_case",
    "save_case",
    "validate",
]
