"""Our own growth, the effect of compression and of signs, and paths."""

from functools import partial
from statistics import median
from typing import Any

import numpy as np
from contest import EVENTS, problem
from measuring import alone, duration, peak_megabytes, table, timed

import cssd_cvx as cssd
from cssd_cvx.synthetic import workload


def solver(model: cssd.Model, y: Any, epsilon: float) -> Any:
    """Return the timed call, with the model already prepared."""
    solve = partial(cssd.solve, model, y, epsilon=epsilon, solver="fast")
    if not solve().certificate.optimal:
        raise RuntimeError("not certified")
    return solve


def grown(side: int, blobs: int) -> list[Any]:
    """Time the Large workload at another size, with another number of blobs."""
    times, supports = [], []
    for seed in range(3):
        w = workload("large", seed, shape=(side, side))
        random, extra = np.random.RandomState(seed), np.zeros(w.theta_a.shape)
        for i, j in random.randint(len(extra) - 2, size=(blobs - 40, 2)):
            extra[i : i + 3, j : j + 3] = random.uniform(0.1, 0.2)
        model, y, epsilon = w.model, w.y + w.model.measure(extra), w.epsilon
        del w
        times.append(whole_and_further(model, y, epsilon=epsilon))
        supports.append(np.count_nonzero(solver(model, y, epsilon)().theta_a))
    spent = map(duration, np.median(times, axis=0))
    return [f"{side}²", blobs, median(supports), *spent, f"{peak_megabytes():.0f}"]


def growth() -> str:
    sizes = [(648, 40), (2048, 40), (2048, 400), (2048, 4000)]
    rows = [alone(grown, *size) for size in sizes]
    return table(["Pixels", "Blobs", "Support", "Whole job", "Each further", "MB"], rows)


def whole_and_further(model: cssd.Model, y: Any, **keywords: Any) -> tuple[float, float]:
    """Time a solve with a new model, and one with a model that has been used."""
    matrices, solve = (model.A, model.B, model.Ba), partial(cssd.solve, solver="fast", **keywords)
    if not solve(model, y).certificate.optimal:
        raise RuntimeError("not certified")
    return timed(lambda: solve(cssd.Model(*matrices), y))[0], timed(lambda: solve(model, y))[0]


def compression() -> str:
    rows = []
    for name, title in (("2d", "2-D"), ("large", "Large")):
        for ratio in (1, 0.33, 0.08, 0.04):
            w = workload(name, ratio=ratio)
            spent = whole_and_further(w.model, w.y, epsilon=w.epsilon)
            sensing = duration(timed(partial(w.model.compress, w.signal))[0]) if ratio < 1 else ""
            rows.append([title, f"{ratio:.0%}", *map(duration, spent), sensing])
    return table(["Workload", "Measured", "Whole job", "Each further", "Sensing in software"], rows)


def signs() -> str:
    spent = [
        [whole_and_further(w.model, w.y, epsilon=w.epsilon, sign=sign) for sign in (None, 1)]
        for w in (workload("2d", seed) for seed in range(5))
    ]
    rows = zip(("either", "θ_a ≥ 0"), np.median(spent, axis=0), strict=True)
    return table(["Sign", "Whole job", "Each further"], [[n, *map(duration, t)] for n, t in rows])


def paths() -> str:
    rows = []
    for title in ("1-D", "2-D", "3-D"):
        model, y, epsilon = problem(EVENTS[title], 0)
        lam = 2 * epsilon / np.linalg.norm(solver(model, y, epsilon)().certificate.dual)
        for form, values in (
            ("epsilon", epsilon * np.geomspace(3, 1, 50)),
            ("lam", lam * np.geomspace(30, 1, 50)),
        ):
            together = timed(partial(cssd.solve_path, model, y, **{form: values}), 1)[0]
            each = [partial(cssd.solve, model, y, solver="fast", **{form: v}) for v in values]
            apart = sum(timed(call, 0.02)[0] for call in each)
            rows.append(
                [title, form, duration(together), duration(apart), f"{apart / together:.1f}"]
            )
    return table(["Workload", "50 values of", "Path", "Separate solves", "Gain"], rows)


SECTIONS = {"growth": growth, "compression": compression, "signs": signs, "paths": paths}
