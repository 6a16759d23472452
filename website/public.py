"""What is public: the names that the reference documents and the tests hold to its standard."""

from importlib import import_module
from typing import Any

# Each module's `__all__` is public. The values title the pages of the reference.
MODULES = {
    "cssd_cvx": "Models, solvers and certificates",
    "cssd_cvx.detection": "Finding defects",
    "cssd_cvx.detection.scores": "Scoring a detection",
    "cssd_cvx.tuning": "Choosing ε, λ and the ratio",
    "cssd_cvx.testing": "Testing a solver",
    "cssd_cvx.io": "Files",
    "cssd_cvx.synthetic": "Generated problems",
    "cssd_cvx.plotting": "Pictures",
    "theory": "The theory",
}


def public_objects() -> dict[str, dict[str, Any]]:
    """Return each module's functions and classes by name, each in the first module that has it."""
    found: dict[str, dict[str, Any]] = {}
    seen = set()
    for path in MODULES:
        module, found[path] = import_module(path), {}
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            if callable(value) and value not in seen:
                seen.add(value)
                found[path][name] = value
    return found
