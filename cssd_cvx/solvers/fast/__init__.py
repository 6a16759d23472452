"""Solvers written for this problem's structure, on NumPy and SciPy alone."""

from collections.abc import Iterator
from dataclasses import replace

from ...model import Model
from ...problem import Problem
from ..contract import Candidate, Options, Solver
from ..spectrum import cheap_to_factor
from .admm import admm, refusal
from .fista import fista
from .homotopy import homotopy

SOLVERS: dict[str, Solver] = {"homotopy": homotopy, "admm": admm, "fista": fista}

PATH_STEPS = 120
"""On one axis, the path is followed this far before an iterative solver takes over."""


def fast(problem: Problem, options: Options) -> Iterator[Candidate]:
    """Run the solver that suits the problem."""
    if problem.y.ndim == 1 and options.start is None:
        limited = replace(options, max_iter=min(options.max_iter or PATH_STEPS, PATH_STEPS))
        for candidate in homotopy(problem, limited):
            yield candidate._replace(solver="homotopy")
    name = problem.model._prepare(_iterative)
    for candidate in SOLVERS[name](problem, options):
        yield candidate._replace(solver=name)


def _iterative(model: Model) -> str:
    return "admm" if cheap_to_factor(model) and not refusal(model) else "fista"
