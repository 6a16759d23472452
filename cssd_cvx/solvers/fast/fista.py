"""Accelerated proximal gradient (FISTA), the method that the paper uses for (2) and (4).

It needs only products with G. The threshold t comes down in stages, each started from the last:
to λ/2, or by the secant rule to where the residual is ε. Momentum restarts when it points uphill.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...problem import Problem
from ...tensor import norm
from ..contract import Candidate, Options
from ..gram import Gram
from .checkpoints import Checkpoints

_EVERY = 10


def fista(problem: Problem, options: Options) -> Iterator[Candidate]:
    """Yield FISTA's iterates, finished exactly once their support settles."""
    gram, y = problem.model._prepare(Gram), problem.projected.ravel()
    correlation, rate = problem.correlation.ravel(), 1 / gram.largest_eigenvalue
    x = np.zeros(gram.size) if options.start is None else options.start.ravel()
    stages = _Stages(problem, float(np.abs(correlation - gram.apply(x)).max()), options.tol)
    checkpoints, ahead, momentum, step = Checkpoints(problem, options), x, 1.0, 0
    for step in options.steps(200_000):
        point = ahead + rate * (correlation - gram.apply(ahead))
        new = point - point.clip(-rate * stages.t, rate * stages.t)
        pull, move = new - ahead, new - x
        if pull @ move < 0:
            momentum = 1.0
        previous, momentum = momentum, 0.5 + math.sqrt(0.25 + momentum * momentum)
        x, ahead = new, new + (previous - 1) / momentum * move

        if step % _EVERY == 0:
            if checkpoints.due(x, step) and (stages.near or step >= 100):
                dual = y - gram.forward(x)
                t = stages.t if problem.constrained else problem.bound / 2
                yield from checkpoints.candidates(x, t, dual, step)
            if np.abs(pull).max() <= stages.accuracy * rate * stages.t:
                stages.advance(norm(y - gram.forward(x)))
    yield Candidate(x, None, step)


class _Stages:
    """The threshold t, and how accurately to solve the lasso before moving it."""

    def __init__(self, problem: Problem, peak: float, tol: float) -> None:
        self.problem = problem
        self.t = peak / 4 if problem.constrained else max(peak / 4, problem.bound / 2)
        self.accuracy, self.near = 0.05, False
        self._lowest = peak * max(tol / 1000, 1e-12)
        self._last: tuple[float, float] | None = None

    def advance(self, residual: float) -> None:
        problem, t = self.problem, self.t
        if not problem.constrained:
            self.t = max(t / 4, problem.bound / 2)
            self.near = self.t == t
            return
        # ‖r‖/t never rises with t, so this step cannot overshoot; the secant is quicker.
        growth = (problem.bound / residual) ** 2 if residual else 16.0
        if self._last is not None and self._last[0] != t and residual:
            slope = (residual**2 - self._last[1] ** 2) / (t * t - self._last[0] ** 2)
            share = min(max(slope * t * t / residual**2, 0.01), 1.0)
            growth = 1 + (growth - 1) / share
        self._last = t, residual
        self.t = max(t * math.sqrt(min(max(growth, 1 / 16), 4.0)), self._lowest)
        change = abs(self.t / t - 1)
        self.accuracy = min(0.05, max(change / 30, self.accuracy / 10))
        self.near = change < 0.1
