"""A named problem with its certified solution."""

import math
import warnings
from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._checks import integer
from .._threads import one_thread
from ..certificate import evaluate
from ..errors import CSSDWarning, SolverError, TooLargeError
from ..model import Model
from ..problem import Problem
from ..solution import Solution
from ..solvers.solve import EXACT, solve
from ..tensor import Array, dense
from .uniqueness import is_unique


class Case:
    """One problem to test a solver on. Its solution is computed when it is first needed.

    Parameters
    ----------
    name : str
    model, y, epsilon, lam
        As in `cssd_cvx.solve`.
    tags : iterable of str

    Attributes
    ----------
    name, model, y, epsilon, lam, tags
        As given. One of ``epsilon`` and ``lam`` is None.

    Examples
    --------
    >>> case = Case("step", Model(None, np.ones((3, 1)), np.eye(3)), [1, 1, 4], epsilon=0)
    >>> case.solution.theta_a.round(9), case.unique
    (array([0., 0., 3.]), True)
    """

    def __init__(
        self,
        name: str,
        model: Model,
        y: Any,
        *,
        epsilon: float | None = None,
        lam: float | None = None,
        tags: Iterable[str] = (),
    ) -> None:
        checked = Problem.checked(model, y, epsilon, lam)
        self.name, self.model, self.y = name, model, _frozen(checked.y)
        self.epsilon = checked.bound if checked.constrained else None
        self.lam = None if checked.constrained else checked.bound
        self.tags = frozenset([tags] if isinstance(tags, str) else tags)
        self._problem = Problem(model, self.y, checked.constrained, checked.bound)

    def __repr__(self) -> str:
        return f"Case({self.name!r}, {self.form}={self._problem.bound:g}, {self.model})"

    @property
    def form(self) -> str:
        """The keyword of this problem's form: "epsilon" or "lam"."""
        return "epsilon" if self._problem.constrained else "lam"

    @property
    def keywords(self) -> dict[str, Any]:
        """``{"epsilon": ε}`` or ``{"lam": λ}``, to pass to a solver with ``**``."""
        return {self.form: self._problem.bound}

    @property
    def size(self) -> int:
        """The number of coefficients in θ_a."""
        return math.prod(self.model.theta_a_shape)

    @cached_property
    def solution(self) -> Solution:
        """The ground truth, certified to 1e-9: constructed, or else from the CVXPY reference."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CSSDWarning)
            found = solve(self.model, self.y, solver="reference", **self.keywords)
        if not self._adopt(found.theta, found.theta_a, found.certificate.dual, found.solver):
            raise SolverError(f"{self.name} has no ground truth: the best is {found.certificate}")
        return self.solution

    @cached_property
    def unique(self) -> bool:
        """Whether the solution, θ and θ_a both, is the only one."""
        with one_thread:
            return is_unique(self._problem, self.solution)

    def _adopt(self, theta: Array, theta_a: Array, dual: Array, source: str) -> bool:
        """Take an answer as the ground truth if its certificate holds."""
        certificate = evaluate(self._problem, theta, theta_a, dual, EXACT)
        if certificate.optimal:
            certificate.dual.flags.writeable = False
            self.solution = Solution(
                _frozen(theta), _frozen(theta_a), certificate, source, 0, self.model
            )
        return certificate.optimal


def explicit_matrices(model: Model, *, max_entries: int = 2**25) -> tuple[Array, Array]:
    """Return N = AB and M = AB_a as two dense matrices, for a solver that knows no tensors.

    They act on arrays flattened in C order: R = ``y.ravel() - N @ theta.ravel() - M @
    theta_a.ravel()``.

    Raises
    ------
    TooLargeError
        If they would have more than ``max_entries`` entries (by default, 268 MB of them).

    Examples
    --------
    >>> model = Model(None, [np.ones((4, 1)), np.ones((5, 2))], [np.eye(4), np.eye(5)])
    >>> [matrix.shape for matrix in explicit_matrices(model)]
    [(20, 2), (20, 20)]
    """
    columns = math.prod(model.theta_shape) + math.prod(model.theta_a_shape)
    entries = math.prod(model.measurement_shape) * columns
    if entries > integer(max_entries, "max_entries"):
        raise TooLargeError(
            f"N and M would have {entries:,} entries ({8 * entries / 1e9:.2g} GB), and the limit "
            f"is {max_entries:,}. Raise max_entries, or apply model.N and model.M axis by axis."
        )
    N, M = (np.array(reduce(np.kron, map(dense, part))) for part in (model.N, model.M))
    return N, M


def _frozen(array: Array) -> Array:
    """Return a read-only copy: the bank's cases are shared by everyone who asks for them."""
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array
