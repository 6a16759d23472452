"""Recognise the usual mistakes, by undoing each one and seeing whether the answer turns right."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..problem import Problem
from ..tensor import Array, mode_products, norm, transposed
from .case import Case
from .measures import errors

_NEAR = 1e-3
"""An answer this close is right in all but accuracy."""

_Reading = Callable[[Array, tuple[int, ...]], Array]


def diagnose(case: Case, theta: Array, theta_a: Array, tol: float) -> str | None:
    """Name the mistake behind a failed answer, whose finite arrays may have any shape."""
    model, problem = case.model, case._problem
    sizes = math.prod(model.theta_shape), case.size
    if (theta.size, theta_a.size) != sizes:
        swapped = (theta_a.size, theta.size) == sizes
        return "theta and theta_a are swapped: theta comes first." if swapped else None

    def error(x: Array) -> float:
        """Judge θ_a alone, by giving it the best θ."""
        return max(errors(case, model._background(case.y - mode_products(model.M, x)), x))

    x = theta_a.reshape(model.theta_a_shape)
    alone = error(x)
    for read, hint in _misreadings(theta_a.shape, model.theta_a_shape):
        if error(read(theta_a, x.shape)) <= min(max(_NEAR, tol), alone / 100):
            return hint
    if alone <= tol:
        return (
            "theta_a is right, but theta is not. theta must be the least-squares fit of N to "
            "y - M theta_a, with the axes in the model's order."
        )
    if not x.any():
        return "theta_a is all zeros. A penalty far too large does that, as does stopping at once."
    if hint_on_bound := _other_bound(problem, x):
        return hint_on_bound
    if x.ndim > 1 and alone > _NEAR:
        # Reversed Kronecker factors read y' in column-major order, and write θ_a in it.
        scrambled = Problem(model, _column_major(case.y, case.y.shape), False, 1.0)
        if any(_implied(scrambled, each) for each in (x, _column_major(x, x.shape))):
            return (
                "It solves the problem with the axes in the wrong order. With y flattened in C "
                "order, the matrix is kron(M[0], M[1], ...); in column-major order, the reverse."
            )
    if alone <= 0.1:
        return "It is near the optimum. The solver stopped early, or its tolerance is too loose."
    return None


def _column_major(array: Array, shape: tuple[int, ...]) -> Array:
    return array.ravel().reshape(shape, order="F")


def _misreadings(given: tuple[int, ...], shape: tuple[int, ...]) -> Iterator[tuple[_Reading, str]]:
    """Yield the ways in which the entries of a result may have been put out of order."""
    if len(given) == len(shape) <= 5:
        for axes in list(itertools.permutations(range(len(shape))))[1:]:
            if tuple(given[axis] for axis in axes) == shape:
                yield (
                    lambda array, _, axes=axes: array.transpose(axes),  # type: ignore[misc]
                    f"The result is transposed: theta_a.transpose{axes} is right.",
                )
    if len(shape) > 1:
        hint = (
            "The result is in column-major order. Flat arrays are read in C order, so give the "
            "result its full shape, with the same order that flattened it."
        )
        yield _column_major, hint
        yield lambda array, shape: array.ravel(order="F").reshape(shape), hint


def _implied(problem: Problem, x: Array) -> tuple[float, float] | None:
    """Return the ε and the λ for which ``x`` meets the optimality conditions, if there are any."""
    model = problem.model
    residual = model._project(problem.y - mode_products(model.M, x))
    correlation = mode_products(transposed(model.M), residual)
    level = float(np.vdot(x, correlation) / np.abs(x).sum())
    return (norm(residual), 2 * level) if level > 0.99 * np.abs(correlation).max() else None


def _other_bound(problem: Problem, x: Array) -> str | None:
    """Recognise the right answer to another ε or λ."""
    implied = _implied(problem, x)
    if implied is None or problem.exact_fit:
        return None
    p, bound = problem.y.size, problem.bound
    if problem.constrained:
        ratio = implied[0] / bound
        known = [
            (bound**-0.5, "the square root of epsilon"),
            (bound, "epsilon squared"),
            (p**0.5, "epsilon times sqrt(p)"),
        ]
        rule = "epsilon bounds the norm of the whole residual, not its square or its RMS."
    else:
        ratio = implied[1] / bound
        multiples = [(2, "2"), (p, "p"), (2 * p, "2p"), (p / 2, "p/2"), (4, "4")]
        known = [(factor, f"lam times {name}") for factor, name in multiples]
        known += [(1 / factor, f"lam divided by {name}") for factor, name in multiples]
        rule = "The objective is ||R||^2 + lam ||theta_a||_1, with no 1/2 and no 1/p."
    if abs(ratio - 1) < 0.02:
        return None
    for factor, name in known:
        if abs(ratio / factor - 1) < 0.02:
            where = ", where p counts the measurements" if "p" in name.split()[-1] else ""
            return f"It solves the problem for {name}{where}. {rule}"
    keyword = "epsilon" if problem.constrained else "lam"
    return f"It solves the problem for {keyword} times {ratio:.3g}."
